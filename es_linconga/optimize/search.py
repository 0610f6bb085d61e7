"""Maximise a score over a space, among the points that have not been tried."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga.acquisition.feasible import distinct
from es_linconga.gaussian.randomness import uniform
from es_linconga.optimize.lbfgs import lbfgs
from es_linconga.optimize.space import Space

Score = Callable[[Tensor], Tensor]  # from `n x d` points to `n` values

_DISCRETE_ROUNDS = 5


def candidates(space: Space, centres: Tensor, count: int, generator: Generator) -> Tensor:
    """The whole space if it is small; else `count` spread points and as many near `centres`."""
    if space.grid is not None:
        return space.grid
    found = [space.feasible.sample(count, generator), centres]
    if len(centres):
        scales = 0.3 * 300 ** -uniform(generator, count)
        around = centres[torch.arange(count) % len(centres)]
        found.append(space.feasible.perturb(around, scales, generator))
    return distinct(space.snap(torch.cat(found)))


def distance_to(points: Tensor, others: Tensor) -> Tensor:
    """For `n x d` points, the largest coordinate difference from the nearest of `others`."""
    if not len(others):
        return points.new_full((len(points),), torch.inf)
    return torch.cdist(points, others, p=torch.inf).amin(1)


def ascend(score: Score, starts: Tensor, is_free: Tensor, max_evaluations: int) -> Tensor:
    """Move the free coordinates of `n x d` starts uphill, all in one run of L-BFGS-B."""
    if not is_free.any():
        return starts
    # L-BFGS-B's first step has unit length, which is far too long in the unit cube.
    stretch = 20.0

    def place(free: Tensor) -> Tensor:
        return starts.masked_scatter(is_free.expand_as(starts), free / stretch)

    def loss_and_gradient(array: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.enable_grad():
            free = torch.tensor(array, requires_grad=True)
            loss = -score(place(free)).sum()
            return loss.item(), torch.autograd.grad(loss, free)[0].nan_to_num(0, 0, 0).numpy()

    first = stretch * starts[:, is_free].flatten().numpy()
    bounds = [(0, stretch)] * len(first)
    last = lbfgs(
        loss_and_gradient, first, bounds, maxfun=max_evaluations, ftol=1e-7, gtol=1e-7, maxls=10
    )
    return place(torch.from_numpy(last)).clamp_min(0)


def maximise(
    score: Score,
    space: Space,
    pool: Tensor,
    is_allowed: Callable[[Tensor], Tensor],
    num_starts: int,
    max_evaluations: int,
) -> Tensor:
    """The best allowed `1 x d` point that a local search from the best of `pool` finds."""

    def best_of(points: Tensor, count: int) -> Tensor:
        allowed = is_allowed(points)
        points = points[allowed] if allowed.any() else points
        return points[score(points).nan_to_num(-torch.inf).topk(min(count, len(points))).indices]

    starts = best_of(pool, num_starts)
    if space.grid is not None:
        return starts[:1]
    is_number = torch.tensor([not parameter.is_categorical for parameter in space.parameters])
    reached = space.snap(ascend(score, starts, is_number, max_evaluations))
    best = best_of(torch.cat([starts, space.neighbours(reached)]), 1)
    for _ in range(0 if space.is_continuous.all() else _DISCRETE_ROUNDS):
        previous, best = best, best_of(space.neighbours(best), 1)
        if torch.equal(previous, best):
            break
    return best
