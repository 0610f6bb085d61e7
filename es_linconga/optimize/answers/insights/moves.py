"""Settings that differ from others in one parameter. Shapes: n points of d coordinates."""

import torch
from torch import Tensor

from es_linconga.space.space import Space


def moved(space: Space, points: Tensor, dims: list[int], targets: Tensor) -> Tensor:
    """The points, with their coordinates at `dims` taken from `n x d` targets.

    The points have a value also for each parameter that does not exist, in case the move brings it
    into existence. A parameter in an equality cannot move alone, so the others make up for it.
    The result may be off a list of candidates, and may violate an inequality.
    """
    points = points.clone()
    points[:, dims] = targets[:, dims]
    points = space.canonical(points)
    if space.region is None or not space.region.is_in_an_equality[dims].any():
        return points
    may_move = space.region.is_weighted & space.exists(points) & ~space.is_fixed
    may_move[:, dims] = False
    shift = space.walls(points).nearest_move(points, torch.zeros_like(points), may_move, sweeps=64)
    return space.unlisted.snap(points + shift)
