"""Which points `minimize` evaluates next, and which it recommends."""

import math
from typing import Any

import torch
from torch import Tensor

from es_linconga.gaussian.randomness import make_generator, sobol
from es_linconga.optimize.history import History
from es_linconga.optimize.model import FittedModel, fit_model
from es_linconga.optimize.search import distance_to
from es_linconga.optimize.space import SAME_POINT, Parameter, Space
from es_linconga.optimize.suggestion import (
    explore,
    recommend,
    seeks_information,
    suggest,
)


class Planner:
    """Chooses points from the history alone, so that a resumed run goes on as it would have."""

    def __init__(
        self, low: Tensor, high: Tensor, policy: str, num_initial: int | None, seed: int
    ) -> None:
        self._low, self._is_free, self._policy, self._seed = low, low < high, policy, seed
        ranges = torch.stack([low, high], 1)[self._is_free].tolist()
        self._space = Space([Parameter(*pair) for pair in ranges])
        self._design = sobol(make_generator(seed), num_initial or 2 * len(ranges) + 1, len(ranges))

    def _encode(self, points: Tensor) -> Tensor:
        return self._space.encode(points[:, self._is_free])

    def _decode(self, points: Tensor) -> Tensor:
        full = self._low.repeat(len(points), 1)
        full[:, self._is_free] = self._space.decode(points)
        return full

    def _fit(self, history: History) -> tuple[FittedModel, Tensor]:
        """The model, in which a failure counts as the worst value, and the failed points."""
        X, values = self._encode(history.points), history.values
        is_finite = values.isfinite()
        return fit_model(X, values.where(is_finite, values[is_finite].max()), {}), X[~is_finite]

    def fill(self, batch: Tensor, size: int, history: History, remaining: int) -> Tensor:
        """Extend `batch` to `size x d`, each new point treating the earlier ones as pending."""
        model = None
        while len(batch) < size:
            step, pending = len(history) + len(batch), self._encode(batch)
            taken = torch.cat([self._encode(history.points), pending])
            generator = make_generator(self._seed * 2**20 + step)
            unused = self._design[distance_to(self._design, taken) > SAME_POINT]
            if step < len(self._design) and len(unused):
                point = unused[:1]
            elif not history.values.isfinite().any():
                point = explore(self._space, taken, generator)
            else:
                model = model or self._fit(history)
                by_information = seeks_information(
                    self._policy, step, len(batch), remaining - len(batch)
                )
                point = suggest(self._space, *model, pending, by_information, generator)
            batch = torch.cat([batch, self._decode(point)])
        return batch

    def recommendation(self, history: History) -> dict[str, Any]:
        """The result's fields that come from the model."""
        point, value, error = torch.full_like(self._design[:1], math.nan), math.nan, math.nan
        if history.values.isfinite().any():
            point, value, error = recommend(self._space, *self._fit(history))
        return {
            "x_recommended": self._decode(point)[0].numpy(),
            "fun_recommended": value,
            "fun_recommended_std": error,
        }
