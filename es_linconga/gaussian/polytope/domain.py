"""One problem in whitened coordinates, without the constraints that say nothing."""

from functools import cached_property

import torch
from torch import Tensor

from es_linconga._core.arrays import EPSILON
from es_linconga._core.randomness import make_generator, normal
from es_linconga._core.reporting import warn_unreliable
from es_linconga.gaussian.polytope.covariance import looks_single
from es_linconga.gaussian.polytope.frame import CoordinateFrame
from es_linconga.gaussian.polytope.geometry import has_interior
from es_linconga.gaussian.polytope.problem import Problem
from es_linconga.gaussian.polytope.root import Root, covariance_root, is_diagonal
from es_linconga.gaussian.polytope.walls import Walls

_PARALLEL = 1e-13  # unit normals this close are one direction
# A narrower slab is widened to this, since whitened coordinates cannot resolve it. The density
# across it is flat, unless it lies very far out.
PINNED_WIDTH = 1e-8
FURTHEST_RESOLVED = 1e5
_SINGLE_RESOLUTION = 5e-4  # of a deviation, when the covariance has the digits of float32


class Domain:
    """The slabs `lower <= normals @ u <= upper`, for standard normal u, that a problem comes to.

    Constant and unbounded rows are dropped, and parallel rows merge into one slab, so a slab's two
    bounds may come from different rows of A. u spans only what the constraints can see.

    Attributes:
        root: The root of the covariance. Its coordinates are `basis @ u`, or u if that is `None`.
        normals: `S x r`, rows of unit length.
        lower, upper, width: `S`. The width is kept apart so that a narrow slab loses no digits.
        is_pinned: `S`, the slabs that were widened. They include equalities.
        true_width: `S`, the widths before that.
        source: `M`, the row of A behind each of the `walls`.
        scale: `M`, the signed factor from that row to the wall's normal.
        slab: `M`, the slab that each wall bounds.
        is_contradictory: Whether a single row or slab can never hold.
    """

    normals: Tensor

    def __init__(self, problem: Problem, root: Root | None = None) -> None:
        self.problem = problem
        mean, covariance, lower, upper, A = problem
        self.root = root = covariance_root(covariance) if root is None else root
        whitened = A * root.matrix.diagonal() if is_diagonal(root.matrix) else A @ root.matrix
        centre = A @ mean
        deviation = whitened.norm(dim=1)
        rounding = 4 * EPSILON * (A.abs() @ mean.abs())
        # A row is constant if rounding alone could have made each of its entries.
        constant = (whitened.abs() <= (A * root.scale).norm(dim=1)[:, None] * root.blur).all(1)
        violated = (centre + rounding < lower) | (centre - rounding > upper)
        unreachable = (lower > upper) | (lower == torch.inf) | (upper == -torch.inf)
        impossible = torch.where(constant, violated, unreachable)
        self._warn_if_rounding_decides(centre, deviation, constant)

        is_bounded = lower.isfinite() | upper.isfinite()
        self.rows = rows = (~constant & ~unreachable & is_bounded).nonzero()[:, 0]
        normals = whitened[rows] / deviation[rows, None]
        slab, sign = _group_parallel(normals)
        self._merge(
            slab, normals * sign[:, None], sign / deviation[rows], centre[rows], rounding[rows]
        )
        self.is_contradictory = bool(impossible.any() or (self.true_width < 0).any())

        self.basis = None
        if 0 < len(self.normals) < self.normals.shape[1]:
            self.basis, triangle = torch.linalg.qr(self.normals.T)
            self.normals = triangle.T.contiguous()
        elif len(self.normals):
            self._drop_unseen_coordinates()

    def _drop_unseen_coordinates(self) -> None:
        is_seen = self.normals.any(0)
        if not is_seen.all():
            self.basis = is_seen.diag()[:, is_seen].double()
            self.normals = self.normals[:, is_seen]

    def _warn_if_rounding_decides(
        self, centre: Tensor, deviation: Tensor, constant: Tensor
    ) -> None:
        """Warn of a bound within the spread that rounding could have hidden, or made up."""
        _, covariance, lower, upper, A = self.problem
        doubt = (A * self.root.resolution).norm(dim=1) * constant
        of_single = _SINGLE_RESOLUTION * (A * covariance.diagonal().abs().sqrt()).norm(dim=1)
        if (deviation < of_single).any() and looks_single(covariance):
            doubt = torch.where(deviation < of_single, doubt.maximum(of_single), doubt)
        near_lower, near_upper = ((bound - centre).abs() < 4 * doubt for bound in (lower, upper))
        # Bounds on both sides of a constant only restate the Gaussian's support.
        suspects = ((near_lower | near_upper) & ~(near_lower & near_upper & constant)).nonzero()[
            :, 0
        ]
        suspects = suspects[(A[suspects] @ covariance).any(1)]
        if len(suspects):
            warn_unreliable(
                f"rounding in the covariance decides whether {len(suspects)} of the constraints "
                "hold: their variance is too small for its digits. Pass it with more digits, or "
                "state the problem in the constrained quantities themselves."
            )

    def _merge(
        self, slab: Tensor, normals: Tensor, scale: Tensor, centre: Tensor, rounding: Tensor
    ) -> None:
        """Keep the tightest lower and upper bound among the rows of each slab."""
        bounds = torch.stack([self.problem.lower[self.rows], self.problem.upper[self.rows]])
        # A row that points against its slab's normal has its bounds swapped.
        bounds = torch.where(scale > 0, bounds, bounds.flip(0))
        low, high = (bounds - centre) * scale
        low_row = _argmax_by_group(low, slab)
        high_row = _argmax_by_group(-high, slab)
        self.normals = normals[low_row]

        # Between two rows, the bounds and the centres are compared apart, to keep a narrow gap.
        gap = _gap(bounds[0] * scale, bounds[1] * scale, low_row, high_row)
        drift = (centre * scale)[high_row] - (centre * scale)[low_row]
        drift_rounding = (rounding * scale.abs())[high_row] + (rounding * scale.abs())[low_row]
        gap = gap - drift * (drift.abs() > 2 * drift_rounding)
        own_width = ((bounds[1] - bounds[0]) * scale)[low_row]
        self.true_width = torch.where(low_row == high_row, own_width, gap)
        is_flat = (low[low_row].abs() < FURTHEST_RESOLVED) | (self.true_width == 0)
        self.is_pinned = (self.true_width < PINNED_WIDTH) & is_flat
        extra = torch.where(self.is_pinned, PINNED_WIDTH - self.true_width, 0.0)
        self.lower = low[low_row] - extra / 2
        self.upper = high[high_row] + extra / 2
        self.width = self.true_width + extra

        has_lower = self.lower.isfinite().nonzero()[:, 0]
        has_upper = self.upper.isfinite().nonzero()[:, 0]
        self.slab = torch.cat([has_lower, has_upper])
        self.source = self.rows[torch.cat([low_row[has_lower], high_row[has_upper]])]
        self.scale = torch.cat([scale[low_row[has_lower]], -scale[high_row[has_upper]]])

    @property
    def is_unconstrained(self) -> bool:
        return len(self.normals) == 0

    @property
    def has_equality(self) -> bool:
        return bool((self.true_width == 0).any())

    @property
    def is_lower_wall(self) -> Tensor:
        """`M`: whether each wall is its slab's lower bound."""
        return torch.arange(len(self.slab), device=self.slab.device) < self.lower.isfinite().sum()

    @cached_property
    def walls(self) -> Walls:
        """The finite bounds as one polytope: first the lower ones, then the upper ones."""
        is_lower = self.is_lower_wall
        normals = self.normals[self.slab] * (2 * is_lower[:, None] - 1)
        offsets = torch.where(is_lower, -self.lower[self.slab], self.upper[self.slab])[None, None]
        return Walls(normals[None], offsets, torch.ones_like(offsets))

    @property
    def wall_rows(self) -> Tensor:
        """`1 x M x D`: the derivative of each wall's offset by the Gaussian's mean."""
        return (self.problem.A[self.source] * self.scale[:, None])[None]

    @cached_property
    def frame(self) -> CoordinateFrame:
        """The coordinates for chains. The domain must have an interior."""
        frame = self._with_wide_slabs()
        frame.stretch_between_walls()
        return frame

    def _with_wide_slabs(self) -> CoordinateFrame:
        frame = CoordinateFrame(self.walls)
        frame.stretch(self.width[self.slab].where(self.is_lower_wall, torch.inf))
        return frame

    def is_empty(self) -> bool:
        """Whether the domain has no interior, once its pinned slabs are widened."""
        if self.is_contradictory or self.is_unconstrained:
            return self.is_contradictory
        if len(self.normals) == self.normals.shape[1]:
            factor, failed = torch.linalg.cholesky_ex(self.normals @ self.normals.T)
            if not failed and factor.diagonal().min() > 1e-6:
                return False  # independent slabs always meet
        walls = self._with_wide_slabs().walls
        return not has_interior(walls.normals[0], walls.offsets[0, 0])


def _gap(low: Tensor, high: Tensor, low_row: Tensor, high_row: Tensor) -> Tensor:
    """`high - low` between pairs of rows. Rows that meet exactly may miss by their rounding."""
    gap = high[high_row] - low[low_row]
    is_rounding = gap.abs() < 4 * EPSILON * (high[high_row].abs() + low[low_row].abs())
    return gap.masked_fill(is_rounding, 0.0)


def _group_parallel(normals: Tensor) -> tuple[Tensor, Tensor]:
    """For `N x r` unit normals: `N` group numbers, and `N` signs that align each group."""
    # Parallel rows end up next to each other when sorted along one generic direction.
    key = normals @ normal(make_generator(0, normals.device), normals.shape[1])
    sign = torch.ones_like(key).copysign(key)
    order = key.abs().argsort()
    aligned = (normals * sign[:, None])[order]
    starts_group = (aligned - aligned.roll(1, 0)).norm(dim=1) > _PARALLEL
    starts_group[:1] = True
    return (starts_group.cumsum(0) - 1)[order.argsort()], sign


def _argmax_by_group(values: Tensor, group: Tensor) -> Tensor:
    """For each group in turn, the position of its largest value."""
    order = values.argsort(stable=True)
    order = order[group[order].argsort(stable=True)]
    return order[group.bincount().cumsum(0) - 1]
