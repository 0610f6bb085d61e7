"""Derivatives of log Z from where LinESS arcs end, with no matrix inverse.

Moving a wall out adds the density on that wall. Arc ends, weighted by one over the arc's length,
sample it. Moving two walls adds the density on their common edge, which a second arc, drawn
within the first wall, samples in the same way. docs/method.md has the derivation.
"""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga.gaussian.liness import Arc, current_arc
from es_linconga.gaussian.moves import Move, disperse
from es_linconga.gaussian.randomness import normal, uniform
from es_linconga.gaussian.walls import Walls, flat_rows, take_rows

_STEPS_PER_TRAJECTORY = 8
_PARALLEL = 1e-12  # walls whose squared sine is below this have no common edge


class WallDerivatives(NamedTuple):
    """Derivatives of Z by the offsets of the walls, divided by Z."""

    first: Tensor  # K x M
    second_times_rows: Tensor  # K x M x D: the M x M second derivatives, never formed, times rows
    noise: Tensor  # K: the standard error of the whitened gradient by the mean, over its length

    def by_mean(self, rows: Tensor) -> Tensor:
        """The `K x D` gradient of log Z by the mean."""
        return (self.first[:, None] @ rows)[:, 0]

    def by_covariance(self, rows: Tensor) -> Tensor:
        """The symmetric `K x D x D` gradient by the covariance: half the Hessian of Z, over Z."""
        hessian = rows.mT @ self.second_times_rows
        return (hessian + hessian.mT) / 4


def wall_derivatives(
    walls: Walls, rows: Tensor, points: Tensor, num_steps: int, generator: Generator
) -> WallDerivatives:
    """Run `num_steps` steps from `K x C x r` points that are spread over the polytopes.

    `rows`, `K x M x D`, is the derivative of each wall's offset by the Gaussian's mean.
    """
    points, rate = disperse(walls, points, generator)
    shift = torch.zeros_like(rate)
    by_chain = points.new_zeros(*points.shape[:2], walls.num_walls)
    diagonal, second = torch.zeros_like(rows[..., 0]), torch.zeros_like(rows)
    move = Move(bounces=32)
    for step in range(num_steps):
        if step and step % _STEPS_PER_TRAJECTORY == 0:
            points, _ = move.sweep(walls, shift, points, rate, generator)
        velocity, second_velocity = normal(generator, 2, *points.shape)
        p, q = walls.project(points), walls.project(velocity)
        second_q = walls.project(second_velocity)
        arc = current_arc(p, q, walls.offsets)
        density = _density(arc)
        for angle, wall in zip(arc.angles[..., None], arc.walls, strict=True):
            by_chain.scatter_add_(-1, wall[..., None], density[..., None])
            end = (p * angle.cos()).addcmul_(q, angle.sin())
            _add_edges(walls, rows, wall, end, second_q, density, diagonal, second)
        angle = torch.lerp(*arc.angles, uniform(generator, *density.shape))[..., None]
        points = velocity.mul_(angle.sin()).addcmul_(points, angle.cos())

    num_chains = points.shape[1]
    first = by_chain.mean(1) / num_steps
    second = (second + diagonal[..., None] * rows) / (num_steps * num_chains)
    second -= (walls.offsets[:, 0] * first)[..., None] * rows
    whitened = by_chain @ walls.normals / num_steps
    stderr = (whitened.var(1).sum(-1) / num_chains).sqrt()
    # A gradient below one per standard deviation is judged by its absolute error.
    return WallDerivatives(first, second, stderr / whitened.mean(1).norm(dim=-1).clamp_min(1))


def _density(arc: Arc) -> Tensor:
    """What each end of an arc adds to the density on its wall: `K x C`.

    The exact weight is 1 / (speed x length). The speed at a wall is Rayleigh distributed and
    independent of the place, so its inverse is replaced by its mean, which removes a heavy tail.
    """
    length = (arc.angles[0] - arc.angles[1]).clamp_min(1e-100)
    return math.sqrt(math.pi / 2) * arc.is_bounded / length


def _add_edges(
    walls: Walls,
    rows: Tensor,
    wall: Tensor,
    p: Tensor,
    q: Tensor,
    density: Tensor,
    diagonal: Tensor,
    second: Tensor,
) -> None:
    """Draw an arc within each chain's `wall`, and add its ends to `diagonal` and `second`."""
    cosines = walls.directions(wall)[..., : walls.num_walls]
    own_offset = walls.offsets[:, 0].gather(-1, wall)[..., None]
    squared_sines = 1 - cosines.square()
    # Within the wall the Gaussian is centred on the wall's nearest point to the origin.
    to_centre = cosines * own_offset
    offsets = (walls.offsets - to_centre).add_(squared_sines < _PARALLEL)
    arc = current_arc(
        p + to_centre, torch.addcmul(q, cosines, q.gather(-1, wall[..., None]), value=-1), offsets
    )
    density = density * _density(arc)
    for other in arc.walls:
        sine = squared_sines.gather(-1, other[..., None])[..., 0].clamp_min(_PARALLEL).sqrt()
        edge = density / sine
        diagonal.scatter_add_(-1, wall, -edge * cosines.gather(-1, other[..., None])[..., 0])
        added = take_rows(rows, other).mul_(edge[..., None])
        second.flatten(0, 1).index_add_(0, flat_rows(second, wall), added.flatten(0, 1))
