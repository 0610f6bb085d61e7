"""Results of which only a bound is known, such as a time-out or a reading below detection."""

import math
from dataclasses import dataclass, field

from es_linconga._core.checks import as_finite


@dataclass(frozen=True)
class Censored:
    """A value between `low` and `high`, of which one may be infinite."""

    low: float
    high: float

    @property
    def nominal(self) -> float:
        """The number that stands for it where one is needed: its finite end, or its middle."""
        ends = [end for end in (self.low, self.high) if math.isfinite(end)]
        return ends[0] / 2 + ends[-1] / 2


@dataclass(frozen=True)
class AtLeast(Censored):
    """A result that is `low` or more, such as the run time of a job that was cut off.

    Args:
        low: A finite number.

    Raises:
        ValueError: If it is not.
    """

    high: float = field(default=math.inf, init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self).update(low=as_finite("AtLeast's low", self.low))  # the class is frozen


@dataclass(frozen=True)
class AtMost(Censored):
    """A result that is `high` or less, such as a yield below the limit of detection.

    Args:
        high: A finite number.

    Raises:
        ValueError: If it is not.
    """

    low: float = field(default=-math.inf, init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self).update(high=as_finite("AtMost's high", self.high))


@dataclass(frozen=True)
class Between(Censored):
    """A result that is known to lie in an interval, such as a failure between two inspections.

    Args:
        low: A finite number.
        high: A greater one.

    Raises:
        ValueError: If an end is not finite, or the interval is empty.
    """

    def __post_init__(self) -> None:
        low, high = as_finite("Between's low", self.low), as_finite("Between's high", self.high)
        if low >= high:
            remedy = ". For an exact value, tell the number" * (low == high)
            raise ValueError(f"Between needs low < high, not {low} and {high}{remedy}")
        vars(self).update(low=low, high=high)


def censored_between(low: object, high: object) -> Censored:
    """From two stored ends, where `None` is an open one."""
    if high is None:
        return AtLeast(as_finite("the low end", low))
    top = as_finite("the high end", high)
    return AtMost(top) if low is None else Between(as_finite("the low end", low), top)


def stored_ends(censored: Censored) -> list[float | None]:
    """The inverse of `censored_between`."""
    return [end if math.isfinite(end) else None for end in (censored.low, censored.high)]
