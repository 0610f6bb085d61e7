"""Maximise a score over a space: rank a pool of candidates, then search near the best of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.bfgs import Effort
from es_linconga._core.randomness import log_uniform
from es_linconga.acquisition.ascent import Score, ascend, ascend_within
from es_linconga.space.space import MAX_LISTED, SAME_POINT, Space

_NEIGHBOUR_DISTANCES = (1e-3, 0.3)  # from refining a point to leaving its basin
_DISCRETE_ROUNDS = 5  # of single steps. Fewer stop short, and more cost time
_FIRST_STEP = 0.03  # of a range: less than the gaps in a pool
_PENALTY = 1e3  # for each unit by which a margin is negative


class Search(NamedTuple):
    """What to maximise, where to start, and how hard to try."""

    score: Score
    pool: Tensor  # n x d
    num_starts: int
    max_evaluations: int  # of the gradient, for all starts at once
    margins: Sequence[Score] = ()  # to be kept at zero or above, if they can be
    tolerance: float = 1e-3  # smaller gains are not worth a step. It suits a logarithm


def candidates(space: Space, generator: Generator, *, count: int, near: Tensor | None) -> Tensor:
    """The whole space if it is small. Otherwise `count` spread points, and as many `near` some."""
    if space.grid is not None:
        return space.grid
    found = [space.sample(count, generator)]
    if near is not None:
        centres = near[torch.arange(count) % len(near)]
        distances = log_uniform(generator, count, *_NEIGHBOUR_DISTANCES)
        found += [space.snap(near), space.perturb(centres, distances, generator)]
    return distinct(torch.cat(found))


def maximise(
    search: Search, space: Space, is_allowed: Callable[[Tensor], Tensor] | None = None
) -> Tensor:
    """The best point that the search finds, as `d` coordinates. It is allowed, if any point is."""

    def penalised(points: Tensor) -> Tensor:
        shortfall = sum(margin(points).clamp_max(0) for margin in search.margins)
        return (search.score(points) + _PENALTY * shortfall).nan_to_num(-torch.inf)

    def best_of(points: Tensor, count: int) -> Tensor:
        if is_allowed is not None and (allowed := is_allowed(points)).any():
            points = points[allowed]
        scores = torch.cat([penalised(part) for part in points.split(MAX_LISTED)])
        return points[scores.topk(min(count, len(points))).indices]

    starts = best_of(search.pool, search.num_starts)
    if space.grid is not None or (space.is_continuous and not search.max_evaluations):
        return starts[0]
    reached = space.snap(_ascend(search, starts, space))
    best = best_of(torch.cat([starts, space.neighbours(reached)]), count=1)
    for _ in range(_DISCRETE_ROUNDS):
        neighbours = space.neighbours(best)
        if len(neighbours) == 1:
            break
        previous = best
        best = best_of(neighbours, count=1)
        if (best - previous).abs().max() <= SAME_POINT:
            break
    return best[0]


def _ascend(search: Search, starts: Tensor, space: Space) -> Tensor:
    is_free = space.is_smooth(starts)
    if not is_free.any() or not search.max_evaluations:
        return starts
    if not search.margins and space.region is None:
        effort = Effort(search.max_evaluations, _FIRST_STEP, search.tolerance)
        return ascend(search.score, starts, is_free, effort)
    reached = [
        ascend_within(search.score, *own, search.max_evaluations, search.margins, space)
        for own in zip(starts.split(1), is_free.split(1), strict=True)
    ]
    return torch.cat(reached)
