"""How draws of an uncertain number are reported: as a value, its standard error and an interval."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

_TAIL = 0.0228  # of a normal distribution, beyond two deviations
INTERVAL = (0.025, 0.975)


class Summary(NamedTuple):
    value: np.ndarray  # the median
    stderr: np.ndarray  # a warp skews the draws, so two of these cover the longer side
    low: np.ndarray
    high: np.ndarray


def summarise(draws: Tensor) -> Summary:
    """`(b)` of each, from `N x (b)` draws."""
    ordered = np.ascontiguousarray(draws.movedim(0, -1).numpy()) + 0.0  # which turns -0.0 into 0.0
    ordered.sort()

    def quantile(level: float) -> np.ndarray:
        return ordered[..., round(level * (len(draws) - 1))]

    middle = quantile(0.5)
    stderr = np.maximum(quantile(1 - _TAIL) / 2 - middle / 2, middle / 2 - quantile(_TAIL) / 2)
    return Summary(middle, stderr, *map(quantile, INTERVAL))
