"""The points that meet some known linear constraints. Nothing else in the package enforces those.

Shapes: d coordinates, k constraints or walls.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import null_space
from scipy.optimize import linprog
from torch import Tensor

from es_linconga._core.arrays import EPSILON
from es_linconga._core.randomness import make_generator, uniform
from es_linconga.space.axes import NumberAxis
from es_linconga.space.lattice import lattice_points

_MARGIN = 1e-11  # by which points stay inside, so that the user's own rounding cannot matter
_EQUALITY_TOLERANCE = 1e-9  # as a share of the size of the sum's terms
_USERS_ROUNDING = 0.005  # of each range: two decimal places of a share
_THIN = 1e-7  # the linear program's own tolerance
_NUM_FALLBACKS = 2048


class NoPointError(ValueError):
    """The region is empty."""

    def __init__(self) -> None:
        super().__init__("no point meets the linear constraints, the bounds and any fixed values")


class Walls(NamedTuple):
    """Linear limits on a move from `(b) x d` points: `excess + slopes @ move <= 0`."""

    excess: Tensor  # (b) x k
    slopes: Tensor  # (b) x k x d

    def joined(self, other: "Walls") -> "Walls":
        excess = torch.cat([self.excess, other.excess], -1)
        return Walls(excess, torch.cat([self.slopes, other.slopes], -2))

    def nearest_move(self, points: Tensor, wanted: Tensor, is_free: Tensor, sweeps: int) -> Tensor:
        """The move nearest to `wanted` within the walls and the unit cube, by Hildreth's method."""
        lowest = -points * is_free
        highest = (1 - points) * is_free
        slopes = self.slopes * is_free[..., None, :]
        sizes = slopes.square().sum(-1).clamp_min(1e-12)
        pushes = torch.zeros_like(self.excess)  # how hard each wall pushes the move back
        for _ in range(sweeps):
            for wall, slope in enumerate(slopes.unbind(-2)):
                passed = self.excess[..., wall] + (slope * wanted.clamp(lowest, highest)).sum(-1)
                change = (passed / sizes[..., wall]).maximum(-pushes[..., wall])
                pushes[..., wall] += change
                wanted = wanted - change[..., None] * slope
        return wanted.clamp(lowest, highest)


class Region:
    """Where each of `weights @ (origin + coordinates * scale)` lies within its `limits`.

    `weights` is `k x d`, and `limits` is `k x 2`. The `2 x d` `bounds` of the weighted coordinates
    lie in the unit cube, and are equal for a fixed one. Those in `steps` take only some values.

    Attributes:
        is_weighted: `d`, the coordinates that some constraint weighs.
        is_equality: For each of the `walls`, whether it is one of an equality's two.
        is_in_an_equality: `d`, those of the weighted coordinates that an equality weighs.
        has_room: Whether there is more to the region than a face or a point.
    """

    def __init__(
        self,
        weights: Tensor,
        limits: Tensor,
        *,
        origin: Tensor,
        scale: Tensor,
        bounds: Tensor,
        steps: Mapping[int, NumberAxis],
    ) -> None:
        self._bounds = bounds
        self.is_weighted = weights.any(0)
        self._is_free = self.is_weighted & (bounds[0] < bounds[1])
        self._steps = {dim: own for dim, own in steps.items() if self._is_free[dim]}
        self._is_continuous = self._is_free.clone()
        self._is_continuous[list(self._steps)] = False

        # Each finite limit becomes a wall, `row @ coordinates <= level`, with a row of unit length.
        levels = torch.cat([limits[:, 1], -limits[:, 0]])
        is_wall = levels.isfinite()
        self.is_equality = (limits[:, 0] == limits[:, 1]).repeat(2)[is_wall]
        weights = torch.cat([weights, -weights])[is_wall]
        self.is_in_an_equality = weights[self.is_equality].any(0)
        lengths = (weights * scale * self._is_free).norm(dim=1)
        lengths = lengths.where(lengths > 0, 1.0)
        self._rows = weights * scale / lengths[:, None]
        self._levels = (levels[is_wall] - weights @ origin) / lengths
        sizes = weights.abs() @ (origin.abs() + scale) / lengths
        self._slack = sizes * torch.where(self.is_equality, _EQUALITY_TOLERANCE, 16 * EPSILON)
        has_margin = ~self.is_equality & self._rows[:, self._is_continuous].any(1)
        self._inner_levels = self._levels - has_margin * (_MARGIN + self._slack)
        self._find_centre()
        self.snap(bounds)  # this raises if steps leave no point

    def _find_centre(self) -> None:
        """That of the largest ball that fits, within the equalities."""
        is_free = self._is_free.cpu().numpy()
        low, high = self._bounds.cpu().numpy()
        rows = self._rows.cpu().numpy()
        levels = self._inner_levels.cpu().numpy() - rows[:, ~is_free] @ low[~is_free]
        rows = rows[:, is_free]
        is_equality = self.is_equality.cpu().numpy()
        identity = np.eye(rows.shape[1])
        directions = null_space(rows[is_equality]) if rows[is_equality].size else identity
        is_wall = ~is_equality & rows.any(1)
        walls = np.concatenate([rows[is_wall], identity, -identity])
        gaps = np.concatenate([levels[is_wall], high[is_free], -low[is_free]])
        found = linprog(
            [0] * len(identity) + [-1],
            A_ub=np.column_stack([walls, np.linalg.norm(walls @ directions, axis=1)]),
            b_ub=gaps,
            A_eq=np.pad(rows[is_equality], ((0, 0), (0, 1))),
            b_eq=levels[is_equality],
            bounds=(0, 1),
        )
        if not found.success:
            raise NoPointError
        centre = found.x[:-1]
        # The program meets the equalities only to its tolerance.
        centre += np.linalg.pinv(rows[is_equality]) @ (levels - rows @ centre)[is_equality]
        self.has_room = bool(found.x[-1] > _THIN and directions.size)
        self._centre = self._rows.new_tensor(centre)
        self._projection = self._rows.new_tensor(directions @ directions.T)
        clearance = np.maximum(gaps - walls @ centre, _THIN)
        self._scaled_walls = self._rows.new_tensor(walls / clearance[:, None])

    def walls(self, points: Tensor, exists: Tensor | None = None) -> Walls:
        """At `(b) x d` points. A wall applies only where each coordinate that it weighs exists."""
        excess = points @ self._rows.T - self._inner_levels
        if exists is not None:
            excess = excess.masked_fill((~exists).to(points) @ self._rows.abs().T > 0, -torch.inf)
        return Walls(excess, self._rows.expand(*points.shape[:-1], -1, -1))

    def holds(
        self, points: Tensor, exists: Tensor | None = None, *, may_be_rounded: bool = False
    ) -> Tensor:
        """Which of `(b) x d` points meet the constraints.

        If the user may have rounded their values, an equality need only nearly hold.
        """
        allowance = self._levels - self._inner_levels + self._slack
        if may_be_rounded:
            reach = self._rows[:, self._is_continuous].abs().sum(1)
            allowance = allowance + _USERS_ROUNDING * reach * self.is_equality
        return (self.walls(points, exists).excess <= allowance).all(-1)

    def snap(self, points: Tensor) -> Tensor:
        """Points of the region near `(b) x d` points within the bounds."""
        points = self._repaired(points)
        is_outside = ~self.holds(points)
        if is_outside.any():
            fallbacks = self._fallbacks * self._is_free
            nearest = torch.cdist(points[is_outside] * self._is_free, fallbacks).argmin(1)
            points[is_outside] = fallbacks[nearest].where(self._is_free, points[is_outside])
        return points

    def spread(self, points: Tensor) -> Tensor:
        """`n x d` points that fill the cube, shrunk along rays so that they fill the region."""
        if not self.has_room:
            return points
        offsets = 2 * points[:, self._is_free] - 1
        rays = offsets @ self._projection
        shares = offsets.abs().amax(-1, keepdim=True)
        return self._placed(points, rays * shares / self._reach(rays).clamp_min(1e-300))

    def _reach(self, rays: Tensor) -> Tensor:
        """How far each ray from the centre goes, as a share of the way to the boundary."""
        return (rays @ self._scaled_walls.T).amax(-1, keepdim=True)

    def _placed(self, points: Tensor, rays: Tensor) -> Tensor:
        points = points.clone()
        points[..., self._is_free] = (self._centre + rays).clamp(0, 1)
        return points

    def _repaired(self, points: Tensor) -> Tensor:
        """Outside points move towards the centre, and then onto steps. A few may stay outside."""
        if self.has_room:
            rays = (points[..., self._is_free] - self._centre) @ self._projection
            points = self._placed(points, rays / self._reach(rays).clamp_min(1))
            if not self._steps:
                return points
        points = self._on_steps(points)
        if self._is_continuous.any() and not self.holds(points).all():
            stay = torch.zeros_like(points)
            points += self.walls(points).nearest_move(points, stay, self._is_continuous, sweeps=64)
        return points

    def _on_steps(self, points: Tensor) -> Tensor:
        """Round one coordinate at a time, so that the others can still meet each constraint."""
        points = points.clone()
        is_open = self._is_free.clone()
        for dim, axis in self._steps.items():
            is_open[dim] = False
            column = self._rows[:, dim]
            least = (self._rows * is_open * self._bounds[:, None]).amin(0).sum(1)
            room = self._levels + self._slack - least - (points * ~is_open) @ self._rows.T
            rise = (room / column).masked_fill(column <= 0, torch.inf).amin(-1)
            fall = (room / column).masked_fill(column >= 0, -torch.inf).amax(-1)
            moves = torch.zeros_like(rise).clamp(fall, rise)
            options = axis.steps(points[..., dim] + moves)
            moves = options - points[..., dim, None]
            misses = (moves - moves.clamp(fall[..., None], rise[..., None])).abs()
            points[..., dim] = options.gather(-1, misses.argmin(-1, keepdim=True))[..., 0]
        return points

    @cached_property
    def _fallbacks(self) -> Tensor:
        """Some points that are known to be inside."""
        generator = make_generator(0, self._rows.device)
        low, high = self._bounds
        points = torch.lerp(low, high, uniform(generator, _NUM_FALLBACKS, len(self._is_free)))
        points[0, self._is_free] = self._centre
        points = self._repaired(self.spread(points))
        if not self.holds(points).any():
            exact = lattice_points(self._rows, self._inner_levels, self._bounds, self._steps)
            points = self._repaired(torch.stack([low, *exact]))
        if not self.holds(points).any():
            raise NoPointError
        return points[self.holds(points)]
