"""Parameters as the GP sees them: numbers scaled to [0, 1], and categories as 0, 1, 2 and so on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from es_linconga.acquisition.feasible import FeasibleSet, Values

SAME_POINT = 1e-6  # distances are largest coordinate differences in the unit cube
APART = 1e-3
_MAX_ENUMERATED = 4096


@dataclass(frozen=True)
class Parameter:
    """A range with `low < high`. A categorical one runs from 0 in steps of 1."""

    low: float
    high: float
    log: bool = False
    step: float | None = None
    is_categorical: bool = False

    @property
    def num_values(self) -> float:
        return round((self.high - self.low) / self.step) + 1 if self.step else math.inf

    def _ends(self) -> tuple[float, float]:
        # Half a step on each side gives the outer values as much room as the inner ones.
        margin = (self.step or 0) / 2
        low, high = self.low - margin, self.high + margin
        return (math.log(low), math.log(high)) if self.log else (low, high)

    def encode(self, values: Tensor) -> Tensor:
        if self.is_categorical:
            return values
        low, high = self._ends()
        return ((values.log() if self.log else values) - low) / (high - low)

    def decode(self, coordinates: Tensor) -> Tensor:
        values = coordinates
        if not self.is_categorical:
            low, high = self._ends()
            values = low + coordinates * (high - low)
            values = values.exp() if self.log else values
        if self.step:
            values = self.low + ((values - self.low) / self.step).round() * self.step
        return values.clamp(self.low, self.high)


class Space:
    """Several parameters. Points are `n x d` tensors."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.parameters = parameters
        highs = [p.high if p.is_categorical else 1.0 for p in parameters]
        self.bounds = torch.tensor([[0.0] * len(highs), highs], dtype=torch.float64)
        self.categories: Values = {
            dim: range(int(p.num_values)) for dim, p in enumerate(parameters) if p.is_categorical
        }
        self.feasible = FeasibleSet(self.bounds, cat_dims=self.categories)
        self.is_continuous = torch.tensor([p.step is None for p in parameters])
        # How far a new point keeps from the failed and the pending.
        self.margin = APART if self.is_continuous.any() else SAME_POINT

    def encode(self, values: Tensor) -> Tensor:
        return torch.stack([p.encode(values[..., i]) for i, p in enumerate(self.parameters)], -1)

    def decode(self, points: Tensor) -> Tensor:
        return torch.stack([p.decode(points[..., i]) for i, p in enumerate(self.parameters)], -1)

    def snap(self, points: Tensor) -> Tensor:
        """The nearest points whose discrete parameters take allowed values."""
        if self.is_continuous.all():
            return points
        return points.where(self.is_continuous, self.encode(self.decode(points)))

    @cached_property
    def grid(self) -> Tensor | None:
        """Every point, if there are few enough to list."""
        if math.prod(p.num_values for p in self.parameters) > _MAX_ENUMERATED:
            return None
        axes = [
            torch.linspace(p.low, p.high, int(p.num_values), dtype=torch.float64)
            for p in self.parameters
        ]
        return self.snap(self.encode(torch.cartesian_prod(*axes).view(-1, len(axes))))

    def neighbours(self, points: Tensor) -> Tensor:
        """The points that differ from these by one step, or one category, in one parameter."""
        values, found = self.decode(points), [points]
        for dim, p in enumerate(self.parameters):
            for steps in range(1, int(p.num_values)) if p.is_categorical else (-1, 1):
                if p.step is not None:
                    value = values[:, dim] + steps * p.step
                    value = value % p.num_values if p.is_categorical else value
                    found.append(points.clone())
                    found[-1][:, dim] = p.encode(value.clamp(p.low, p.high))
        return self.snap(torch.cat(found))
