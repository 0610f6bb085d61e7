"""What a running trial has reported."""

from array import array
from bisect import bisect_left, bisect_right

import numpy as np

from es_linconga._core.checks import as_comparable, as_finite

Reports = tuple[tuple[float, float], ...]  # pairs of a step and a value, by rising step


def as_report(step: object, value: object) -> tuple[float, float]:
    """The user's numbers, checked."""
    return as_finite("step", step), as_comparable("value", value)


class ReportLog:
    """A trial's reports while more may come. A tuple would be copied for each new one."""

    def __init__(self, reports: Reports) -> None:
        self._steps = array("d", [step for step, _ in reports])
        self._values = array("d", [value for _, value in reports])

    def add(self, step: object, value: object) -> None:
        """It takes the place of any at the same step."""
        step, value = as_report(step, value)
        place = slice(bisect_left(self._steps, step), bisect_right(self._steps, step))
        self._steps[place], self._values[place] = array("d", [step]), array("d", [value])

    def as_array(self) -> np.ndarray:
        """`n x 2`, like `Reports`."""
        return np.array([self._steps, self._values]).T

    def as_tuple(self) -> Reports:
        return tuple(map(as_report, self._steps, self._values))
