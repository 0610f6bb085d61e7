"""The limits on an output, and the probability that a normal value is within them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_FAR = 1e4  # standard deviations; further out, the gradient of log_ndtr is lost to rounding


class Limits(NamedTuple):
    """The lowest and the highest allowed value. They may be infinite."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def are_set(self) -> bool:
        return self != Limits()

    @property
    def negated(self) -> "Limits":
        """Those on the values' negatives."""
        return Limits(-self.high, -self.low)

    def inside(self, value_range: "Limits") -> "Limits":
        """Without those limits that no value in this range could pass."""
        low = self.low if self.low > value_range.low else -math.inf
        return Limits(low, self.high if self.high < value_range.high else math.inf)

    def excess(self, values: Tensor) -> Tensor:
        """By how much each value passes the nearer limit. It is negative inside."""
        return torch.fmax(self.low - values, values - self.high)

    def at_excess(self, excess: Tensor, near: Tensor | float = math.inf) -> Tensor:
        """Values with this excess, at the limit that is closer to `near`, or in the middle."""
        middle = self.low / 2 + self.high / 2
        excess = excess.clamp_min(self.low / 2 - self.high / 2)
        is_high = torch.as_tensor(near > middle)
        return torch.where(is_high, self.high + excess, self.low - excess)

    def log_probability(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """That each of some normal values is within the limits."""
        inside = -self.excess(mean) / deviation
        nearer = _log_normal_cdf(inside)
        width = self.high - self.low
        if math.isinf(width):
            return nearer
        further = _log_normal_cdf(inside - width / deviation)
        return nearer + (-(further - nearer).clamp_max(-1e-300).expm1()).log()


def _log_normal_cdf(z: Tensor) -> Tensor:
    near = z.clamp_min(-_FAR)
    return torch.special.log_ndtr(near) - (z.square() - near.square()) / 2
