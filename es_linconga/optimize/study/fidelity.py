"""A parameter whose lower values give a cheap proxy of the outputs, or the lack of one."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from es_linconga.models.cost import CostModel
from es_linconga.models.gp.embedding import Embedding, FidelityEmbedding
from es_linconga.models.gp.subset import evenly_spaced
from es_linconga.space.parameters import Categorical
from es_linconga.space.space import Params, Space

_NUM_LEVELS = 6  # each is one more action to score
_MAX_LISTED_LEVELS = 10  # a parameter with so few values offers them all
_LEAST_SIZE = 0.05  # of a fidelity whose range does not start above zero


class Fidelity:
    """The base case of a task with no cheap proxy: one level, at which all points cost the same.

    Attributes:
        name: The fidelity parameter's name.
        levels: The values to hold fixed at each level that trials choose from. The last is full.
        embedding: How the GPs of the outputs see a point.
        plain: The same, with no special place for the fidelity.
    """

    def __init__(self, space: Space) -> None:
        self.name: str | None = None
        self.levels: list[Params] = [{}]
        self.embedding = self.plain = Embedding(space.dimension, space.known_codes)

    def level_of(self, points: Tensor) -> Tensor:
        """The fidelities of `n x d` points, from about 0 to about 1."""
        return points.new_ones(len(points))

    def fit_costs(self, points: Tensor, costs: Tensor) -> Callable[[Tensor], Tensor]:
        """From `n x d` points and their `n` costs, a map from points to their costs."""
        return lambda points: points.new_ones(len(points))


class FidelityParameter(Fidelity):
    def __init__(self, space: Space, name: str) -> None:
        parameter: Any = space.parameters.get(name) if isinstance(name, str) else None
        if parameter is None:
            raise ValueError(f"fidelity is {name!r}, but the space has {list(space.parameters)}")
        if isinstance(parameter, Categorical) or parameter.num_values < 2:
            raise ValueError(f"fidelity is {name!r}, which must be a range of numbers")
        is_tied = name in space.conditions or any(name in one for one in space.conditions.values())
        if is_tied or any(name in one.weights for one in space.sums):
            raise ValueError(f"fidelity is {name!r}, which must be in no condition or linear sum")
        if space.dimension < 2:
            raise ValueError(f"fidelity is {name!r}, but no other parameter can vary")
        super().__init__(space)
        self.name = name
        self.levels = [{name: value} for value in _levels(parameter, space.listed_values(name))]
        self._dim = space.dim_of(name)
        self._axis = space.axes[self._dim]
        self._widest_gap = float(-self._log_size(space.bounds[:1]))
        self.embedding = FidelityEmbedding(self.plain, self._dim, self._gap)

    def _gap(self, points: Tensor) -> Tensor:
        """On a log scale, since results change most between the lowest fidelities."""
        return (-self._log_size(points) / self._widest_gap).clamp_min(0)

    def level_of(self, points: Tensor) -> Tensor:
        return 1 - self._gap(points)

    def fit_costs(self, points: Tensor, costs: Tensor) -> CostModel:
        return CostModel(points, costs, self._log_size, self.plain)

    def _log_size(self, points: Tensor) -> Tensor:
        """The logarithm of the fidelity of `(b) x d` points, as a share of the full one."""
        numbers = self._axis.decode(points[..., self._dim].detach())
        low, high = self._axis.first, self._axis.last
        if low > 0:
            return numbers.log() - math.log(high)
        return (_LEAST_SIZE + (1 - _LEAST_SIZE) * (numbers - low) / (high - low)).log()


def _levels(parameter: Any, listed: list[float]) -> list[float]:
    """All of a few values, or else some that are evenly spaced on a log scale, if there is one.

    If a list of candidates gives the fidelity some values, the levels are among those.
    """
    if listed:
        if listed[-1] != parameter.from_number(parameter.high):
            raise ValueError(f"candidates has no row at the full fidelity, {parameter.high}")
        return [listed[n] for n in evenly_spaced(len(listed), _MAX_LISTED_LEVELS)]
    count = parameter.num_values if parameter.num_values <= _MAX_LISTED_LEVELS else _NUM_LEVELS
    low, high = parameter.low, parameter.from_number(parameter.high)
    shares = torch.linspace(0, 1, count, dtype=torch.float64)[1:-1].tolist()
    if low > 0 and count != parameter.num_values:
        between = [low * (high / low) ** share for share in shares]
    else:
        between = [low + (high - low) * share for share in shares]
    return sorted({low, *map(parameter.from_number, between), high})
