"""The points of each posterior path that beat the advice by most.

Shapes: N paths of m outputs, k losses, A advised points, and W `proportions` of a bound.
"""

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.randomness import open_uniform, stratified
from es_linconga.acquisition.maximiser import candidates
from es_linconga.acquisition.questions.frame import extent
from es_linconga.acquisition.questions.question import Question
from es_linconga.acquisition.representers import most_promising
from es_linconga.optimize.answers.optima import PathSearch
from es_linconga.optimize.answers.proposals import promising_trials
from es_linconga.optimize.answers.recommendation import Advice, draw_paths, reliability
from es_linconga.optimize.answers.regret import Regret, misses, proportions
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import MAX_LISTED, SAME_POINT, distance_to

_NUM_PATHS = 512  # so a bound can be stated up to 99.8%
_POOL = 256  # spread points, and half as many near the best trials
_POOL_WITH_LIMITS = 1024  # since many of them are not feasible
_BLENDS = 4  # for each advised point
_KEPT = 800  # numbers for each path, which keeps a pickle under 2 MB


def find_regret(study: Study, advice: Advice, generator: Generator) -> tuple[Regret, Tensor]:
    """Also the `N x d` points that the advice misses most, which for one objective are the optima.

    Pools show each path roughly. Searches then start from the points of those that are missed most.
    """
    history, question = study.history, study.question
    paths = draw_paths(study, _NUM_PATHS, generator)
    at_the_advice = paths(advice.points)
    is_feasible = stratified(generator, _NUM_PATHS)[:, None] < reliability(study, advice.points)
    is_feasible &= question.violation(at_the_advice) == 0
    missed = _Missed(question, advice.losses[0], _units(study, advice), at_the_advice, is_feasible)
    optimal, starts = [], []
    for pool in filter(len, _pools(study, advice, generator)):
        losses, positions = missed.best_of(paths(pool))
        optimal.append(losses)
        starts.append(pool[positions.gather(1, missed.gaps(losses).argmax(2).T)])
    # One search starts anywhere, and one for each of the proportions starts near the advice.
    first = torch.cat([starts[0][:, :1], starts[-1]], 1)
    search = PathSearch(paths, missed, study.task.target, history.failed, first)
    search.run(generator)
    losses = torch.cat([*optimal, missed.best_of(paths(search.points))[0]], 1)

    size = _KEPT // len(missed.units) - len(advice.points) if question.breadth > 1 else 1
    gaps = missed.gaps(losses)
    merit = (gaps / gaps.amax(2, keepdim=True).abs().clamp_min(1e-30)).amax(0)
    kept = merit.topk(min(size, merit.shape[1])).indices
    advised = missed.in_units(at_the_advice).masked_fill(~is_feasible[..., None], torch.inf)
    best = losses.take_along_dim(kept[..., None], 1)
    reported = missed.in_units(history.values_of(study.models)[history.on_the_front])
    if history.has_offsets:  # a told value may then be far worse than its setting is
        reported = reported.fmin(missed.in_units(paths(history.points[history.on_the_front])))
    first_two = (advised.float().numpy(), best.float().numpy())
    regret = Regret(missed.units.numpy(), *first_two, reported.float().numpy())
    return regret, search.points[torch.arange(_NUM_PATHS), search.values[:, :2].argmin(1)]


def _units(study: Study, advice: Advice) -> Tensor:
    """`k`: the advised front's ranges, or else a share of the trials' spread."""
    told = study.history.values_of(study.models)
    told = study.question.losses(told.where(told.isfinite(), told.nanmedian(0).values).nan_to_num())
    losses = torch.cat([advice.losses, told]) / 4  # so that no difference overflows
    ranges = extent(losses, torch.arange(len(losses)) < len(advice.losses))[1]
    varies = torch.tensor([name not in study.constant for name in study.task.objectives])
    return (4 * ranges.where(ranges > 0, 1.0) * varies).nan_to_num()


def _pools(study: Study, advice: Advice, generator: Generator) -> list[Tensor]:
    """Where searches start: anywhere, since a path may surprise, and near the best points."""
    space, advised = study.task.target, advice.points
    count = _POOL_WITH_LIMITS if study.models.limited else _POOL
    pools = [candidates(space, generator, count=count, near=None)]
    if space.grid is None:
        best = torch.cat([advised, promising_trials(study, advice.on_the_fits)])
        centres = best[: len(advised) + 15]
        near = candidates(space, generator, count=max(count // 4, 3 * len(centres)), near=centres)
        pools.append(distinct(torch.cat([best, near, space.snap(_between(advice, generator))])))
    elif len(space.grid) > MAX_LISTED:  # too many to evaluate every path at
        outputs = list(study.models.values())
        promising = most_promising(outputs, advice.on_the_fits, space.grid, MAX_LISTED)
        pools = [space.sample(MAX_LISTED, generator), torch.cat([advised, promising])]
    return [pool[distance_to(pool, study.history.failed) > SAME_POINT] for pool in pools]


def _between(advice: Advice, generator: Generator) -> Tensor:
    """Blends of advised points that are neighbours on a front. Its gaps lie there."""
    ranks = advice.losses.argsort(0).argsort(0).double()
    nearest = torch.cdist(ranks, ranks).argsort(1)[:, : ranks.shape[1] + 1].repeat(_BLENDS, 1)
    weights = -open_uniform(generator, *nearest.shape, 1).log()
    return (weights * advice.points[nearest]).sum(1) / weights.sum(1)


class _Missed(Question):
    """Which point of each path is the advice furthest from matching?

    The advice has `N x A x m` values. There are 1 + W searches, the first in even proportions.
    """

    def __init__(
        self, question: Question, origin: Tensor, units: Tensor, values: Tensor, is_feasible: Tensor
    ) -> None:
        self._question, self._origin, self.units = question, origin, units
        # A path on which no advised point is feasible still has an optimum to find.
        is_out = ~is_feasible & is_feasible.any(1, keepdim=True)
        self._advised = self.in_units(values).masked_fill(is_out[..., None], torch.inf)
        self._shares = torch.from_numpy(proportions(units.numpy()))
        self._varies = (units > 0) | (units == 0).all()

    def in_units(self, values: Tensor) -> Tensor:
        units = self.units.where(self.units > 0, 1.0)
        found = (self._question.losses(values) / 2 - self._origin / 2) / units
        return (2 * found).clamp(-1e30, 1e30)

    def loss(self, values: Tensor) -> Tensor:
        shares = torch.cat([self._shares[:1], self._shares])[:, None]
        gaps = (self._advised[:, None] - self.in_units(values)[:, :, None]) / shares
        return -gaps[..., self._varies].amax(-1).amin(-1)

    def excesses(self, values: Tensor) -> list[Tensor]:
        return self._question.excesses(values)

    def best_of(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The `N x J x k` losses and `N x J` positions of the best of `N x n x m` values.

        A path with fewer than J repeats one. If it has none, it takes the nearest to feasible,
        with losses that beat nothing.
        """
        flags = self._question.are_best(values)
        counts = flags.sum(1, keepdim=True)
        order = flags.byte().topk(max(int(counts.max()), 1)).indices
        positions = order.where(torch.arange(order.shape[1]) < counts, order[:, :1])
        positions = positions.where(counts > 0, self.violation(values).argmin(1, keepdim=True))
        losses = self.in_units(values.take_along_dim(positions[..., None], 1))
        return losses.masked_fill(counts[..., None] == 0, 1e30), positions

    def gaps(self, losses: Tensor) -> Tensor:
        """`W x N x J`: by how much the advice misses `N x J x k` losses."""
        pairs = ((self._advised / shares, losses / shares) for shares in self._shares)
        found = [
            misses(*(one[..., self._varies].float().numpy() for one in pair)) for pair in pairs
        ]
        return torch.from_numpy(np.stack(found))
