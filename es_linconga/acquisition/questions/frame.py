"""The part of the objectives' values in which a front is sought, and units for comparing them.

Shapes: k objectives among m outputs, and D directions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga._core.dominance import is_nondominated
from es_linconga._core.randomness import sobol
from es_linconga.models.gp.warps import Warp

# From the front's worst value to the reference, in ranges of the front. With less, its ends count
# for nothing. With more, they take trials from its middle.
_MARGIN = 0.15
# Of the gap from the best value to the median. It is the range of a front that is one point.
_LEAST_RANGE = 0.1


class Frame(NamedTuple):
    """In it the `reference` is at 0 for each objective, and the best value so far is near -1."""

    columns: list[int]  # the k objectives' positions among the outputs
    warps: Sequence[Warp]  # k: from each one's loss, in its own units, to the outputs' values
    reference: Tensor  # k losses
    units: Tensor  # k
    floors: Tensor | float = -math.inf  # k losses, below which nothing counts as a gain

    @classmethod
    def around(
        cls,
        values: Tensor,
        is_feasible: Tensor,
        columns: list[int],
        warps: Sequence[Warp],
        widening: float,
    ) -> "Frame":
        """For the front of `n x m` values.

        `widening` moves the reference further out, in spreads of all the values.
        """
        losses = cls(columns, warps, values.new_zeros(()), values.new_ones(())).place(values)
        best, ranges, spread = extent(losses, is_feasible)
        ranges = ranges.where(ranges > 0, 1.0)
        units = (1 + _MARGIN) * ranges + widening * ranges.maximum(spread)
        return cls(columns, warps, best + units, units)

    def from_reference(self, reference: Tensor) -> "Frame":
        """The frame with another reference. The best values stay at -1, if it is beyond them."""
        units = self.units + reference - self.reference
        return self._replace(reference=reference, units=units.maximum(_LEAST_RANGE * self.units))

    def place(self, values: Tensor) -> Tensor:
        """The `(b) x k` places of `(b) x m` values."""
        pairs = zip(self.columns, self.warps, strict=True)
        losses = torch.stack([warp.inverse(values[..., column]) for column, warp in pairs])
        # Each objective stays contiguous, which makes picking one out fast.
        return (losses.movedim(0, -1) - self.reference) / self.units

    def values_at(self, places: Tensor) -> Tensor:
        """The `n x k` values of the objectives at `n x k` places."""
        losses = (self.reference + self.units * places).unbind(1)
        return torch.stack([w.forward(own) for w, own in zip(self.warps, losses, strict=True)], 1)


def extent(losses: Tensor, is_feasible: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For `n x k` losses: the `k` best values and ranges of their front, and the spread of all."""
    feasible = losses[is_feasible] if is_feasible.any() else losses
    best, worst = feasible[is_nondominated(feasible)].aminmax(dim=0)
    spread = losses.quantile(0.5, 0) - losses.amin(0)
    spread = spread.where(spread > 0, losses.amax(0) - losses.amin(0))
    return best, torch.maximum(worst - best, _LEAST_RANGE * spread), spread


def spread_directions(count: int, size: int, generator: Generator) -> Tensor:
    """`count x size` unit vectors with positive entries, spread evenly over their sphere."""
    if size == 2:
        angles = math.pi / 2 * sobol(generator, count, 1).clamp(1e-6, 1 - 1e-6)
        return torch.cat([angles.cos(), angles.sin()], 1)
    lengths = torch.special.ndtri(0.5 + 0.5 * sobol(generator, count, size).clamp(1e-6, 1 - 1e-6))
    return lengths / lengths.norm(dim=1, keepdim=True)


def along(places: Tensor, directions: Tensor) -> Tensor:
    """How far each place gets from the reference in a direction, negated so that lower is better.

    Both are `(b) x k`. The hypervolume of a front is the mean, over all directions, of the k-th
    power of its furthest reach (Golovin and Zhang 2020).
    """
    found = places[..., 0] / directions[..., 0]
    for column in range(1, places.shape[-1]):
        found = found.maximum(places[..., column] / directions[..., column])
    return found
