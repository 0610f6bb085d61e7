"""The standard normal on an interval, accurate far in the tails and on very narrow intervals."""

import math

import torch
from torch import Tensor
from torch.special import erfcx, log_ndtr, ndtri

_NARROW = 1e-5  # the log density changes by less than this across a narrow interval
_SMALLEST_LOG = -700.0  # exp underflows soon after


def log_density(x: Tensor) -> Tensor:
    """The log of the standard normal density."""
    return -0.5 * (x * x + math.log(2 * math.pi))


def hazard(x: Tensor) -> Tensor:
    """The density at x over the mass above x."""
    return math.sqrt(2 / math.pi) / erfcx(x / math.sqrt(2))


class Interval:
    """N(0, 1) on `[lower, upper]`, elementwise. `width` is their difference, with all its digits.

    Each interval is mirrored to lean left, where the normal's distribution function is accurate.
    """

    def __init__(self, lower: Tensor, upper: Tensor, width: Tensor) -> None:
        self.lower, self.upper, self._width = lower, upper, width
        self._sign = (upper <= -lower).to(lower.dtype).mul_(2).sub_(1)
        self._near, self._far = torch.minimum(upper, -lower), torch.minimum(lower, -upper)
        self.log_mass = self._log_near = log_ndtr(self._near)
        # The shares of the mass below the near end that lie beyond the far end, and inside.
        self._beyond, self._within = lower.new_zeros(()), lower.new_ones(())
        self._narrow = None
        if width.isinf().all():
            return
        log_beyond = log_ndtr(self._far) - self._log_near
        self._beyond, self._within = log_beyond.exp(), -log_beyond.expm1()
        self.log_mass = self._log_near + self._within.log()
        if (width < _NARROW).any():
            self._narrow = width * self._near.abs().clamp_min(1) < _NARROW
            flat = log_density(lower + width / 2) + width.log()
            self.log_mass = torch.where(self._narrow, flat, self.log_mass)

    def moments(self) -> tuple[Tensor, Tensor]:
        """The mean and the variance."""
        near, far = self._near.clamp_max(40), self._far.clamp_min(-1e150)
        at_near = hazard(-near) / self._within
        at_far = at_near * ((near - far) * (near + far) / 2).exp()
        mean = at_far - at_near
        variance = 1 + far * at_far - near * at_near - mean.square()
        mean = mean * self._sign
        if self._narrow is not None:
            mean = torch.where(self._narrow, self.lower + self._width / 2, mean)
            variance = torch.where(self._narrow, self._width.square() / 12, variance)
        return mean, variance.clamp(1e-14, 1)

    def quantile(self, probability: Tensor) -> Tensor:
        """The point below which lies `probability`, strictly between 0 and 1, of the mass."""
        mirrored = (probability - 0.5).mul_(self._sign).add_(0.5)
        log_cdf = mirrored.mul_(self._within).add_(self._beyond).log_().add_(self._log_near)
        point = _inverse_log_cdf(log_cdf).mul_(self._sign)
        if self._narrow is not None:
            point = torch.where(self._narrow, self.lower + probability * self._width, point)
        return point.clamp_(self.lower, self.upper)


def _inverse_log_cdf(log_cdf: Tensor) -> Tensor:
    point = ndtri(log_cdf.clamp(_SMALLEST_LOG, -2e-16).exp_())
    if log_cdf.min() < _SMALLEST_LOG:
        in_tail = log_cdf < _SMALLEST_LOG
        target = log_cdf[in_tail]
        tail = -(-2 * target - (-4 * math.pi * target).log()).sqrt()
        for _ in range(2):  # Newton's method, from the asymptotic expansion
            tail -= (log_ndtr(tail) - target) / hazard(-tail)
        point[in_tail] = tail
    return point
