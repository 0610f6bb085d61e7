"""Coordinates in which a thin polytope is not thin, so that chains can move in it.

The prior is multiplied by a wide Gaussian bump across each thin direction, as if that direction
had been observed. The product is again a Gaussian, and is whitened afresh. Inside the polytope the
bumps are nearly flat, and weights undo what is left of them. See "Thin domains" in docs/method.md.
"""

import math

import torch
from torch import Tensor

from es_linconga.gaussian.polytope.geometry import slack_bounds
from es_linconga.gaussian.polytope.walls import Walls

THIN = 0.05  # standard deviations
_BUMP_WIDTH = 3.0  # a bump's deviation, in widths of the thin direction
_LEAST_WIDTH = 1e-10  # in one step; the walls' normals would otherwise lose their digits


class CoordinateFrame:
    """One polytope in coordinates v, where the prior's coordinates are `u = centre + axes @ v`.

    Its probability is `exp(log_evidence)`, times that of `walls`, times their mean weight.

    Attributes:
        walls: The polytope, for standard normal v.
        wall_scale: `M`, each wall's slack in u for a unit of slack in v.
        max_log_weight: A bound on `log_weight` inside the polytope.
    """

    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self.centre = walls.normals.new_zeros(walls.rank)
        self.axes: Tensor | None = None  # r x r; None while v is u
        self.wall_scale = torch.ones_like(walls.offsets[0, 0])
        self.log_evidence = 0.0
        self.max_log_weight = 0.0
        self._bumps = walls.normals.new_zeros(0, walls.rank)
        self._bump_offsets = walls.normals.new_zeros(0)

    def stretch(self, widths: Tensor) -> bool:
        """Stretch across the walls whose `M` greatest slacks are small. Says if there were any."""
        is_thin = widths < THIN
        if not is_thin.any():
            return False
        normals = self.walls.normals[0]
        offsets = self.walls.offsets[0, 0]
        widths = widths[is_thin].clamp_min(_LEAST_WIDTH)
        # Many bumps must each be flatter, to keep the weights even.
        flatness = max(_BUMP_WIDTH, math.sqrt(len(widths)) / 3)
        bumps = normals[is_thin] / (flatness * widths[:, None])
        bump_offsets = (offsets[is_thin] / widths - 0.5) / flatness
        left, strength, right = torch.linalg.svd(bumps, full_matrices=False)
        precision = 1 + strength.square()
        centre = -(bump_offsets @ left * strength / precision) @ right
        identity = torch.eye(len(centre), dtype=centre.dtype, device=centre.device)
        axes = identity - right.T * (1 - precision.rsqrt()) @ right
        misfit = centre.square().sum() + (bumps @ centre + bump_offsets).square().sum()
        self.log_evidence -= float(precision.log().sum() + misfit) / 2
        self.max_log_weight += len(widths) / (8 * flatness**2)

        bumps = torch.cat([self._bumps, bumps])
        self._bump_offsets = torch.cat([self._bump_offsets, bump_offsets]) + bumps @ centre
        self._bumps = bumps @ axes
        stretched = normals @ axes
        scale = stretched.norm(dim=1)
        offsets = ((offsets + normals @ centre) / scale)[None, None]
        self.walls = Walls((stretched / scale[:, None])[None], offsets, torch.ones_like(offsets))
        self.wall_scale = self.wall_scale * scale
        self.centre = self.to_prior(centre)
        self.axes = axes if self.axes is None else self.axes @ axes
        return True

    def stretch_between_walls(self) -> None:
        """Also stretch what is thin without being a slab, such as a sharp wedge."""
        for _ in range(self.walls.rank):
            if not self.stretch(
                slack_bounds(self.walls.normals[0], self.walls.offsets[0, 0], THIN)
            ):
                return

    def to_prior(self, points: Tensor) -> Tensor:
        """`... x r` points v as points u."""
        return points if self.axes is None else self.centre + points @ self.axes.T

    def from_prior(self, points: Tensor) -> Tensor:
        """`... x r` points u as points v."""
        return points if self.axes is None else (points - self.centre) @ self.axes.inverse().T

    def log_weight(self, points: Tensor) -> Tensor:
        """The log weights of `... x r` points v."""
        return (points @ self._bumps.T + self._bump_offsets).square().sum(-1) / 2
