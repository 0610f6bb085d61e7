"""How much of the true front the advised one may miss.

Shapes: N posterior paths, A advised points, k objectives, and S searches on each path. The v
objectives that have not been constant are compared.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.dominance import is_unbeaten, shortfalls
from es_linconga._core.randomness import make_generator, open_uniform
from es_linconga.acquisition.questions.question import Question
from es_linconga.optimize.answers.best_trial import probability_of_best
from es_linconga.optimize.answers.doubts import find_doubts
from es_linconga.optimize.answers.findings import is_infeasible, share_within, starting_pools
from es_linconga.optimize.answers.front_advice import FrontPoint, advise_front
from es_linconga.optimize.answers.optima import search_from
from es_linconga.optimize.answers.paths import NUM_PATHS, JointPaths
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import SAME_POINT, Params, distance_to

_NEVER = 1e30  # the loss of an advised point on a path where it is not feasible, in units
# A bound may allow one objective this many times the others' share of their ranges. Without that,
# doubt about one end of the front would loosen the bound on every objective.
_LENIENCY = 6.0
# Each path's gap is multiplied by this. The searches stop a little short of the worst gap, and
# beyond the front's ends the models are often too sure. With 1.2, the bound fails more than twice
# as often as it says. Wider paths loosen it as much, and mend less.
_UNSEEN = 1.8
_BLENDS = 4  # for each advised point


def proportions(size: int) -> np.ndarray:
    """`(v + 1) x v`: the shares that a bound may have. The first are even."""
    return np.concatenate([np.ones((1, size)), 1 + (_LENIENCY - 1) * np.eye(size)])


class FrontFindings(NamedTuple):
    """Losses are in the objectives' own units."""

    front: list[FrontPoint]
    signs: dict[str, int]  # by objective. They make a loss of a value
    is_constrained: bool
    units: np.ndarray  # k: about the front's ranges, and 0 for an objective that is constant
    advised: np.ndarray  # N x A x k losses, which are infinite where a point is not feasible
    true_fronts: list[np.ndarray]  # on each path, the losses of the front
    reported: np.ndarray  # the losses of the trials' own front, as they were told
    trial_losses: np.ndarray  # k for each trial, by its number. NaN unless it is complete
    p_front: np.ndarray  # by the trials' numbers
    doubts: tuple[str, ...]

    def gaps(
        self,
        fronts: Sequence[np.ndarray] | np.ndarray,
        units: np.ndarray,
        tolerances: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """On each path, by how many `units` some losses miss the true front, beyond tolerances."""
        varies = units > 0
        gaps = np.full(len(fronts), np.inf)
        for path, (own, true) in enumerate(zip(fronts, self.true_fronts, strict=True)):
            own = own[np.isfinite(own).all(1)]
            if len(own):
                pair = (
                    one[:, varies] / units[varies] for one in (own - tolerances / _UNSEEN, true)
                )
                gaps[path] = _UNSEEN * shortfalls(*pair).max()
        return gaps

    def chance_within(self, tolerances: np.ndarray) -> float:
        """That the advised front is within `k` tolerances, or the trials' own if that is less."""
        both = (self.advised, [self.reported] * len(self.advised))
        return min(share_within(self.gaps(own, self.units, tolerances), 0.0) for own in both)

    def renamed(self, advised: Callable[[Params], Params], _: object) -> "FrontFindings":
        return self._replace(front=[replace(one, params=advised(one.params)) for one in self.front])


def examine_front(
    study: Study, seed: int | None, num_trials: int, caveats: Callable[[Params], Iterable[str]]
) -> FrontFindings:
    """As `examine`, for several objectives."""
    generator = make_generator(seed)
    history, task = study.history, study.task
    points, _, front = advise_front(study, lambda params: not any(caveats(params)))
    reasons = dict.fromkeys(reason for one in front for reason in caveats(one.params))
    units = points.new_zeros(len(task.objectives))
    advised = np.full((NUM_PATHS, 1, len(units)), np.inf)
    true_fronts = [np.empty((0, len(units)))] * NUM_PATHS
    if any(model.measurements.has_contrast for model in study.objectives.values()):
        units[study.frame.columns] = study.frame.units
        advised, true_fronts = _on_paths(study, points, generator)

    trial_losses = np.full((num_trials, len(units)), np.nan)
    for position in history.is_complete.nonzero()[:, 0]:
        trial_losses[history.trials[position].number] = history.objective_losses[position]
    return FrontFindings(
        front,
        signs={name: task.outputs[name].sign for name in task.objectives},
        is_constrained=study.is_constrained,
        units=units.numpy(),
        advised=advised,
        true_fronts=true_fronts,
        reported=history.objective_losses[history.on_the_front].numpy(),
        trial_losses=trial_losses,
        p_front=probability_of_best(study, num_trials, generator),
        doubts=(*find_doubts(study, front), *reasons),
    )


def _losses(study: Study, values: Tensor) -> Tensor:
    """`(b) x k` in the objectives' units, for `(b) x m` values of the paths."""
    columns = [
        model.unwarped(values[..., column])
        if model.measurements.has_contrast
        else model.measurements.values[0].expand(values.shape[:-1])
        for column, model in enumerate(study.objectives.values())
    ]
    return torch.stack(columns, -1)


def _on_paths(
    study: Study, points: Tensor, generator: Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """`FrontFindings.advised` and `true_fronts`, for the `A x d` advised points.

    A pool shows each path's front roughly. Searches then find the parts that are missed most.
    """
    space, question = study.task.target, study.question
    paths = JointPaths(study.models, question, generator, is_listed=space.grid is not None)
    values = paths.at_shared(points)
    advised, is_feasible = _losses(study, values), ~is_infeasible(study, points, values)
    seen = [(advised, is_feasible)]
    missed = _Missed(study, advised, is_feasible)
    starts = []
    pools = starting_pools(study, points, generator)
    if space.grid is None:
        pools[-1] = torch.cat([pools[-1], _between(study, points, generator)])
    for pool in pools:
        if len(pool):
            values = paths.at_shared(pool)
            seen.append((_losses(study, values), question.violation(values) == 0))
            if space.grid is None:
                starts.append(pool[missed.worst(values)])
    if starts:
        # Of the starts anywhere, only one is kept. The others are near the advice.
        first = torch.cat([starts[0][:, :1], starts[-1]], 1)
        ends, _ = search_from(paths.asking(missed), first, space, study.history.failed, generator)
        values = paths.at_own(ends)
        seen.append((_losses(study, values), question.violation(values) == 0))

    losses, are_feasible = (torch.cat(parts, 1) for parts in zip(*seen, strict=True))
    feasible = (own[flags] for own, flags in zip(losses, are_feasible, strict=True))
    return (
        advised.masked_fill(~is_feasible[..., None], torch.inf).numpy(),
        [own[is_unbeaten(own)].numpy() for own in feasible],
    )


def _between(study: Study, points: Tensor, generator: Generator) -> Tensor:
    """Blends of `A x d` advised points that are neighbours on the front. Its gaps lie there."""
    places = study.frame.place(study.models.marginals(points)[0])
    nearest = torch.cdist(places, places).argsort(1)[:, : places.shape[1] + 1].repeat(_BLENDS, 1)
    weights = -open_uniform(generator, *nearest.shape, 1).log()
    blends = study.task.target.snap((weights * points[nearest]).sum(1) / weights.sum(1))
    return distinct(blends[distance_to(blends, study.history.failed) > SAME_POINT])


class _Missed(Question):
    """Which point of each path are the `N x A x k` advised losses furthest from matching?

    It has a search for each of the `proportions`, and a second one for the even ones.
    """

    def __init__(self, study: Study, advised: Tensor, is_feasible: Tensor) -> None:
        self._study = study
        self._advised = self._in_units(advised).masked_fill(~is_feasible[..., None], _NEVER)
        weights = 1 / torch.from_numpy(proportions(self._advised.shape[-1]))
        self._weights = torch.cat([weights[:1], weights])

    def _in_units(self, losses: Tensor) -> Tensor:
        return losses[..., self._study.frame.columns] / self._study.frame.units

    def loss(self, values: Tensor) -> Tensor:
        own = self._in_units(_losses(self._study, values))
        gaps = (self._advised[:, None] - own[:, :, None]) * self._weights[:, None]
        return -gaps.amax(-1).amin(-1)

    def excesses(self, values: Tensor) -> list[Tensor]:
        return self._study.question.excesses(values)

    def worst(self, values: Tensor) -> Tensor:
        """`N x (v + 1)` positions among `N x n x m` values: where each weighting should start."""
        places = self._in_units(_losses(self._study, values))
        violations = self.violation(values)
        weightings = self._weights[1:].numpy()
        found = []
        for advised, own, violation in zip(self._advised.numpy(), places, violations, strict=True):
            (kept,) = (violation == violation.min()).nonzero().T
            kept = kept[is_unbeaten(own[kept])]
            front = own[kept].numpy()
            found.append(kept[[shortfalls(advised * w, front * w).argmax() for w in weightings]])
        return torch.stack(found)
