"""Derivatives of log Z from where the chains' ellipses meet the walls.

Moving a wall out adds the Gaussian's density on that wall, and reflecting chains sample it: it is
their pressure on the wall. Second derivatives come in two ways, weighted by their measured noise.
The mean position on each wall gives them through an inverse. The density on each edge between two
walls, sampled by a LinESS arc within the first, gives them with none. See docs/method.md.
"""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga.gaussian.liness import current_arc
from es_linconga.gaussian.moves import Move, disperse
from es_linconga.gaussian.reflection import reflect
from es_linconga.gaussian.walls import Walls, flat_rows, take_rows

_PARALLEL = 1e-12  # walls whose squared sine is below this have no common edge


class WallDerivatives(NamedTuple):
    """Derivatives of Z by the offsets of the walls, divided by Z."""

    first: Tensor  # K x M
    second_times_rows: Tensor  # K x M x D: the M x M second derivatives, never formed, times rows
    noise: Tensor  # K: the standard error of `first`, over its length or 1 if that is more

    def by_mean(self, rows: Tensor) -> Tensor:
        """The `K x D` gradient of log Z by the mean."""
        return (self.first[:, None] @ rows)[:, 0]

    def by_covariance(self, rows: Tensor) -> Tensor:
        """The symmetric `K x D x D` gradient by the covariance: half the Hessian of Z, over Z."""
        hessian = rows.mT @ self.second_times_rows
        return (hessian + hessian.mT) / 4


def wall_derivatives(
    walls: Walls, rows: Tensor, points: Tensor, flights_per_chain: int, generator: Generator
) -> WallDerivatives:
    """Run an even number of chains from `K x C x r` points that are spread over the polytopes.

    `rows`, `K x M x D`, is the derivative of each wall's offset by the Gaussian's mean.
    """
    points, rate = disperse(walls, points, generator)
    move, tally, time = Move(), _Pressure(walls, rows, points.shape[1]), torch.zeros_like(rate)
    for _ in range(math.ceil(flights_per_chain / move.states_per_sweep(rate).mean())):
        duration = move.duration(rate, generator)
        points, _ = reflect(
            walls, walls.offsets, points, duration, move.max_bounces, generator, on_bounce=tally
        )
        time += duration
    return tally.derivatives(time)


class _Pressure:
    """Sums over bounces, weighted by impulse. Even and odd chains are summed apart."""

    def __init__(self, walls: Walls, rows: Tensor, num_chains: int) -> None:
        self.walls, self.rows = walls, rows
        size, num_walls = rows.shape[:2]
        self.half = torch.arange(num_chains, device=rows.device) % 2 * num_walls
        self.by_chain = rows.new_zeros(size, num_chains, num_walls)
        self.positions = rows.new_zeros(size, 2 * num_walls, walls.rank)
        self.edges = rows.new_zeros(size, 2 * num_walls, rows.shape[2])
        self.diagonal = rows.new_zeros(size, 2 * num_walls)

    def __call__(
        self, position: Tensor, velocity: Tensor, wall: Tensor, direction: Tensor, impulse: Tensor
    ) -> None:
        num_walls = self.walls.num_walls
        p, q, cosines = (tensor[..., :num_walls] for tensor in (position, velocity, direction))
        slot = wall[..., 0] + self.half
        flat_slot = flat_rows(self.edges, slot)
        self.by_chain.scatter_add_(-1, wall, impulse)
        weighted = position[..., num_walls:] * impulse
        self.positions.flatten(0, 1).index_add_(0, flat_slot, weighted.flatten(0, 1))

        # Within the wall the Gaussian is centred on the wall's nearest point to the origin, and
        # the chain's own velocity along the wall is a fair draw.
        to_centre = cosines * self.walls.offsets[:, 0].gather(-1, wall[..., 0])[..., None]
        squared_sines = 1 - cosines.square()
        offsets = (self.walls.offsets - to_centre).add_(squared_sines < _PARALLEL)
        along_wall = torch.addcmul(q, cosines, q.gather(-1, wall), value=-1)
        arc = current_arc(p + to_centre, along_wall, offsets)
        # An end's exact weight is 1 / (speed x length). The speed there is Rayleigh distributed
        # and independent of the place, so its inverse is replaced by its mean.
        density = math.sqrt(math.pi / 2) * impulse[..., 0] * arc.is_bounded / arc.length
        edge = density[..., None] * squared_sines.gather(-1, arc.walls).clamp_min(_PARALLEL).rsqrt()
        self.diagonal.scatter_add_(-1, slot, -(edge * cosines.gather(-1, arc.walls)).sum(-1))
        added = take_rows(self.rows, arc.walls[..., 0]).mul_(edge[..., :1])
        added.addcmul_(take_rows(self.rows, arc.walls[..., 1]), edge[..., 1:])
        self.edges.flatten(0, 1).index_add_(0, flat_slot, added.flatten(0, 1))

    def derivatives(self, time: Tensor) -> WallDerivatives:
        """The estimates, after each chain has run for `K` lengths of time."""
        normals, rows = self.walls.normals, self.rows
        by_chain = self.by_chain / time[:, None, None]
        first, num_chains = by_chain.mean(1), by_chain.shape[1]
        whitened = by_chain @ normals
        noise = (whitened.var(1).sum(-1) / num_chains).sqrt() / (
            whitened.mean(1).norm(dim=-1).clamp_min(1)
        )

        def halves(sums: Tensor) -> Tensor:
            return sums.unflatten(1, (2, -1)) / (time[:, None, None, None] * num_chains / 2)

        own = halves(self.diagonal[..., None]) - (self.walls.offsets * first[:, None])[..., None]
        from_edges = halves(self.edges) + own * rows[:, None]
        inverse = torch.linalg.pinv(normals, rtol=1e-6) @ rows
        from_positions = halves(self.positions) @ inverse[:, None]
        edge_noise, position_noise = (
            (rows.mT @ (both[:, 0] - both[:, 1])).square().sum((1, 2))
            for both in (from_edges, from_positions)
        )
        # Positions say nothing about directions in which a singular Gaussian does not vary.
        is_complete = (normals @ inverse - rows).norm(dim=(1, 2)) <= 1e-8 * rows.norm(dim=(1, 2))
        weight = (edge_noise / (edge_noise + position_noise)).nan_to_num(0.0) * is_complete
        second = from_edges.mean(1).lerp(from_positions.mean(1), weight[:, None, None])
        return WallDerivatives(first, second, noise)
