"""The few steps at which all runs are compared, however each one reports.

Shapes: n runs, and K rungs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Curves change fastest at the start, so there each rung is this many times as far as the last.
_GROWTH = 1.5
_WIDEST_GAP = 1 / 8  # of a whole run. With wider ones, a late decision would wait too long
_FIRST_RUNG = 1 / 200  # of a whole run, at least. Earlier ones would cost time and save none


class Curve(NamedTuple):
    """One run's reports, in the order of their steps."""

    steps: np.ndarray
    losses: np.ndarray

    @property
    def has_diverged(self) -> bool:
        return not math.isfinite(self.losses[-1])

    @property
    def has_recovered(self) -> bool:
        """Whether a finite loss came after one that was not."""
        is_finite = np.isfinite(self.losses)
        return bool((is_finite[1:] > is_finite[:-1]).any())

    def finite(self) -> "Curve":
        is_finite = np.isfinite(self.losses)
        return self if is_finite.all() else Curve(self.steps[is_finite], self.losses[is_finite])

    def lowest_so_far(self) -> "Curve":
        steps, losses = self.finite()
        return Curve(steps, np.minimum.accumulate(losses))


def choose_rungs(steps: np.ndarray) -> np.ndarray:
    """`K` of the steps at which a whole run reported. Other runs probably report there too."""
    gap = float(np.median(np.diff(steps))) if len(steps) > 1 else 1.0
    done = (steps - steps[0] + gap) / (steps[-1] - steps[0] + gap)
    chosen = [int(done.searchsorted(_FIRST_RUNG))]
    while (latest := chosen[-1]) < len(steps) - 1:
        wanted = min(_GROWTH * done[latest], done[latest] + _WIDEST_GAP)
        chosen.append(latest + 1 + int(np.abs(done[latest + 1 :] - wanted).argmin()))
    return steps[chosen]


def at_rungs(curves: Sequence[Curve], rungs: np.ndarray) -> np.ndarray:
    """`n x K` losses from finite curves, and NaN at the rungs that a run has not passed."""
    table = np.full((len(curves), len(rungs)), np.nan)
    for row, (steps, losses) in zip(table, curves, strict=True):
        if len(steps):
            row[:] = np.interp(rungs, steps, losses, right=np.nan)
    return table
