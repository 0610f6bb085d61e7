"""Start chains again from earlier samples, after constraints or variables have been added."""

import torch
from torch import Generator, Tensor

from es_linconga.gaussian.chains.moves import repeat_points
from es_linconga.gaussian.polytope.frame import CoordinateFrame
from es_linconga.gaussian.polytope.walls import Walls
from es_linconga.gaussian.splitting.estimation import PILOT_CHAINS, descend, find_interior
from es_linconga.gaussian.splitting.subset import (
    LEVEL_RATIO,
    Start,
    check_reachable,
)

_LEAST_SHARE = 0.1  # of the samples. Fewer survivors would be too alike to start from
_HELD = 1e-6  # the rate at which a wall that no sample crosses moves with a level


def restart(frame: CoordinateFrame, earlier: Tensor, generator: Generator) -> Tensor:
    """`1 x C x r` points inside the frame's polytope, from `n x r` in the prior's coordinates.

    Samples that meet the new constraints are samples under them. If too few do, subset simulation
    moves in only the walls that they cross, which takes a level for each 1.4 nats of surprise.
    """
    walls, points = frame.walls, frame.from_prior(earlier)[None]
    is_crossed = walls.project(points) + walls.offsets <= 0
    is_inside = ~is_crossed[0].any(1)
    if is_inside.double().mean() >= _LEAST_SHARE:
        return points[:, is_inside]
    if frame.axes is not None:  # in its stretched coordinates, the samples lie absurdly far out
        return find_interior(walls, generator)
    check_reachable(walls, LEVEL_RATIO)
    rates = torch.ones_like(walls.shift_rate).masked_fill(~is_crossed.any(1, keepdim=True), _HELD)
    walls = Walls(walls.normals, walls.offsets, rates)
    needed, order = walls.shift_needed(walls.project(points))[0].sort()
    count = int(LEVEL_RATIO * len(order)) + 1
    nearest = repeat_points(points[:, order[:count]], PILOT_CHAINS)
    start = Start(nearest, needed[count - 1, None] + _HELD)
    return descend(walls, start, generator)
