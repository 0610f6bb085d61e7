"""The one description of a tuning problem, and the regret of a result on it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import moocore
import numpy as np

from es_linconga import Categorical, Integer, Real

Params = dict[str, Any]
Outputs = dict[str, float]
Source = np.random.Generator

OBJECTIVE = "objective"
FIDELITY = "epochs"
NUM_EPOCHS = 50
# The least regret on a function, in `units`. Optima are published to about this precision.
PRECISION = 1e-5
_LEAST_MISSED = 1e-3  # of a hypervolume, since the true front of a function is itself an estimate


@dataclass(frozen=True)
class Problem:
    """Every objective is minimised, and a constraint is met where its value is at most zero.

    Attributes:
        truth: The noise-free objectives and constraints, by name. A constraint that `options` does
            not declare is hidden, and a trial that violates it fails.
        front: The `k x m` Pareto front. With one objective it is `1 x 1`, and holds the minimum.
        units: The `m` scales of a regret: the gap from the minimum to the median feasible value,
            or the front's ranges.
        options: The arguments that tell `Optimizer` what kind of study this is.
        noise: Turns the true outputs of a setting into those that a trial sees.
        ranked: On a table, the sorted losses of all the feasible rows.
        optima: All the best settings, if they are known.
        curve: The `NUM_EPOCHS` losses of a training run, if runs can be pruned.
        related: The settings and losses of earlier studies on related problems.
    """

    space: Mapping[str, Any]
    truth: Callable[[Params], Outputs]
    front: np.ndarray
    units: np.ndarray
    options: Mapping[str, Any] = field(default_factory=dict)
    noise: Callable[[Params, Outputs, Source], Outputs] | None = None
    ranked: np.ndarray | None = None
    optima: Sequence[Params] = ()
    curve: Callable[[Params], np.ndarray] | None = None
    related: Sequence[Sequence[tuple[Params, float]]] = ()

    @property
    def objectives(self) -> list[str]:
        return list(self.options.get("objectives", [OBJECTIVE]))

    @property
    def outputs(self) -> list[str]:
        return [*self.objectives, *self.options.get("constraints", ())]

    @property
    def rows(self) -> Sequence[Params]:
        """The only settings that exist, or none if the whole space does."""
        return self.options.get("candidates", ())

    @property
    def target(self) -> Params:
        """The values at which a setting is judged."""
        return {FIDELITY: NUM_EPOCHS} if "fidelity" in self.options else {}

    def exists(self, name: str, params: Params) -> bool:
        """Whether a parameter exists, given the values of those before it."""
        parents = self.options.get("conditions", {}).get(name, {})
        return all(params.get(parent) in values for parent, values in parents.items())

    def random_setting(self, source: Source) -> Params:
        """Of the whole space, less the fidelity."""
        params: Params = {}
        for name, parameter in self.space.items():
            if name in self.target or not self.exists(name, params):
                continue
            if isinstance(parameter, Categorical):
                params[name] = parameter.choices[source.integers(len(parameter.choices))]
            elif isinstance(parameter, Integer):
                params[name] = int(source.integers(parameter.low, parameter.high + 1))
            else:
                params[name] = source.uniform(parameter.low, parameter.high)
        return params

    def encoded(self, settings: Sequence[Params]) -> np.ndarray:
        """`n x d` points in the unit cube, with a column for each choice, less any fidelity."""
        return encoded({n: one for n, one in self.space.items() if n not in self.target}, settings)

    def feasible_losses(self, settings: Sequence[Params]) -> np.ndarray:
        """The `k x m` true objectives of those settings that are truly feasible."""
        count = len(self.objectives)
        truths = [list(self.truth(params | self.target).values()) for params in settings]
        losses = [one[:count] for one in truths if max(one[count:], default=0) <= 0]
        return np.reshape([one for one in losses if np.isfinite(one).all()], (-1, count))

    def shortfall(self, settings: Sequence[Params], units: np.ndarray | None = None) -> float:
        """How far the optimum is ahead of the best of some settings (the epsilon indicator).

        This is what a regret bound is about. It is infinite if no setting is feasible.
        """
        losses, units = self.feasible_losses(settings), self.units if units is None else units
        if not len(losses):
            return math.inf
        return max(float(((losses[:, None] - self.front) / units).max(2).min(0).max()), 0.0)

    def regret(self, settings: Sequence[Params]) -> float:
        """What a search is scored by. It is above 0, so that it has a logarithm, and at most 1.

        On a table it is the share of rows that are better, or half a row's. On a function it is the
        shortfall. With several objectives it is the share of the hypervolume that is missed.
        """
        losses = self.feasible_losses(settings)
        if not len(losses):
            return 1.0
        if len(self.objectives) > 1:
            return max(1 - self._volume(losses) / self._whole_volume, _LEAST_MISSED)
        if self.ranked is not None:
            return max(int(self.ranked.searchsorted(losses.min())), 0.5) / len(self.ranked)
        return min(max(self.shortfall(settings), PRECISION), 1.0)

    @property
    def reference(self) -> np.ndarray:
        """A tenth of the front's range beyond its worst values, as BoTorch's own mostly are."""
        return self.front.max(0) + 0.1 * self.units

    def _volume(self, losses: np.ndarray) -> float:
        return moocore.hypervolume((losses - self.reference) / self.units, ref=0.0)

    @cached_property
    def _whole_volume(self) -> float:
        return self._volume(self.front)


Maker = Callable[..., Problem]  # takes the keywords `seed` and `data`


def scales(losses: np.ndarray, lowest: float) -> dict[str, np.ndarray]:
    """The `front` and `units` of one objective, from the losses of typical feasible settings."""
    return {"front": np.array([[lowest]]), "units": np.array([np.median(losses) - lowest])}


def constraints(*names: str) -> dict[str, Any]:
    """The `options` that declare these constraints."""
    return {"constraints": dict.fromkeys(names, (None, 0))} if names else {}


def cube(dimension: int) -> dict[str, Real]:
    """The unit cube, whose parameters are "x0", "x1" and so on."""
    return {f"x{dim}": Real(0, 1) for dim in range(dimension)}


def cube_settings(points: np.ndarray) -> list[Params]:
    """The params of `n x d` points of a `cube`."""
    names = list(cube(points.shape[1]))
    return [dict(zip(names, point, strict=True)) for point in points.tolist()]


def cube_point(params: Params) -> np.ndarray:
    """The `1 x d` point of a setting of a `cube`."""
    names = sorted((name for name in params if name.startswith("x")), key=lambda n: (len(n), n))
    return np.array([[params[name] for name in names]])


def encoded(space: dict[str, Any], settings: Sequence[Params]) -> np.ndarray:
    """`n x d` points in the unit cube, with a column for each choice."""
    columns = []
    for name, parameter in space.items():
        values = np.array([params[name] for params in settings])
        if isinstance(parameter, Categorical):
            columns += [values == choice for choice in parameter.choices]
        else:
            columns.append((values - parameter.low) / (parameter.high - parameter.low))
    return np.array(columns, dtype=float).T
