"""The kinds of parameter that a search space is made of.

Each maps its values to numbers and back. A number is the value itself, or a choice's position.
"""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral
from typing import Any, ClassVar, TypeAlias

import numpy as np

from es_linconga._core.checks import as_comparable, as_finite, as_flag, is_blank, is_missing, unwrap

Choice: TypeAlias = "bool | int | float | str | tuple[Choice, ...] | None"

_MAX_FLOAT32 = float(np.finfo(np.float32).max)
_MAX_NESTING = 200  # of tuples in a choice. Much deeper ones would overflow Python's stack
_STEP_ROUNDING = 1e-9  # a value this many steps from `high` is `high`


@dataclass(frozen=True, init=False)
class Real:
    """A real number from `low` to `high`, both included.

    Args:
        low: The lowest value.
        high: The highest value. If it equals `low`, the parameter is a constant.
        log: Search evenly over the logarithm. This needs `low > 0`.
        step: Allow only `low`, `low + step` and so on.
    """

    low: float
    high: float
    log: bool
    step: float | None

    def __init__(
        self, low: float, high: float, *, log: bool = False, step: float | None = None
    ) -> None:
        step = None if step is None else as_finite("step", step)
        _set_range(self, as_finite("low", low), as_finite("high", high), log, step)

    @property
    def num_values(self) -> float:
        if self.step is None:
            return math.inf if self.low < self.high else 1
        return math.floor((self.high - self.low) / self.step + _STEP_ROUNDING) + 1

    def check(self, name: str, value: object) -> float:
        """`value` as a plain float. It may lie outside the range.

        One that float32 has moved off a step, or out of the range, gets its digits back.
        """
        number = _check_sign(self, name, as_finite(name, value))
        if not _is_in_float32(number, number):
            return number
        allowed = self.from_number(min(max(number, self.low), self.high))
        return allowed if _is_in_float32(allowed, number) else number

    def to_number(self, value: float) -> float:
        return value

    def from_number(self, number: float) -> float:
        """The nearest allowed value."""
        if self.step is None:
            return min(max(number, self.low), self.high)
        steps = _nearest_step(self, self.step, number)
        # Decimal arithmetic makes three steps of 0.1 come to 0.3, not 0.30000000000000004.
        value = float(Decimal(repr(self.low)) + steps * Decimal(repr(self.step)))
        return self.high if self.high - value < _STEP_ROUNDING * self.step else value


@dataclass(frozen=True, init=False)
class Integer:
    """An integer from `low` to `high`, both included.

    Args:
        low: The lowest value.
        high: The highest value. If it equals `low`, the parameter is a constant.
        log: Search evenly over the logarithm. This needs `low > 0`.
        step: Allow only `low`, `low + step` and so on.
    """

    low: int
    high: int
    log: bool
    step: int

    def __init__(self, low: int, high: int, *, log: bool = False, step: int = 1) -> None:
        step = _as_integer("step", step)
        _set_range(self, _as_integer("low", low), _as_integer("high", high), log, step)

    @property
    def num_values(self) -> float:
        return (self.high - self.low) // self.step + 1

    def check(self, name: str, value: object) -> int:
        """`value` as a plain int. It may lie outside the range."""
        return int(_check_sign(self, name, _as_integer(name, value)))

    def to_number(self, value: int) -> float:
        return float(value)

    def from_number(self, number: float) -> int:
        """The nearest allowed value."""
        return self.low + _nearest_step(self, self.step, number) * self.step


@dataclass(frozen=True, init=False, eq=False)
class Categorical:
    """One of some unordered choices.

    Args:
        choices: Each is `None`, a bool, a number, a string, or a tuple of those, so that it can be
            saved. Choices of different types differ: `True`, `1`, `1.0` and `"1"` are four.
    """

    choices: tuple[Choice, ...]
    # Former choices, which trials may still have. As for a number outside its range, those inform
    # the model, and are never proposed. They take no part in comparisons.
    dropped: ClassVar[tuple[Choice, ...]] = ()

    def __init__(self, choices: Iterable[Choice]) -> None:
        # A set's order changes from one process to the next, and so would the trials.
        if isinstance(choices, str | bytes | Set | Mapping) or not isinstance(choices, Iterable):
            raise ValueError(f"choices must be a list or a tuple, not {choices!r}")
        plain = tuple(_as_choice("each of choices", choice) for choice in choices)
        if not plain:
            raise ValueError("choices is empty")
        # `repr` tells types apart, which `==` does not.
        positions: dict[str, int] = {}
        for position, choice in enumerate(plain):
            if positions.setdefault(repr(choice), position) != position:
                raise ValueError(f"choices holds {choice!r} twice")
        vars(self).update(choices=plain, _positions=positions)

    def remembering(self, former: Iterable[Choice]) -> "Categorical":
        """The same choices, with any others among the `former` ones as dropped."""
        known = {repr(one): one for one in (*self.known, *Categorical(former).choices)}
        other = Categorical(known.values())
        count = len(self.choices)
        vars(other).update(choices=self.choices, dropped=other.choices[count:])
        return other

    @property
    def known(self) -> tuple[Choice, ...]:
        return self.choices + self.dropped

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Categorical) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def num_values(self) -> float:
        return len(self.choices)

    def check(self, name: str, value: object) -> Choice:
        """The choice that `value` is. Failing that, the only one that it equals, as 1.0 does 1."""
        positions = vars(self)["_positions"]
        if is_blank(value) and "None" in positions and "nan" not in positions:
            return None  # a table holds `None` as an empty cell
        if is_blank(value) and "nan" in positions and "None" not in positions:
            return math.nan
        plain = _as_choice(name, value)
        if repr(plain) in positions:
            return plain
        equal = [choice for choice in self.known if choice == plain]
        if not equal and isinstance(plain, float):  # it may have gone through float32
            floats = (one for one in self.known if isinstance(one, float))
            equal = [one for one in floats if _is_in_float32(one, plain)]
        if len(equal) != 1:
            raise ValueError(f"{name} must be one of {list(self.choices)}, not {value!r}")
        return equal[0]

    def to_number(self, value: Choice) -> float:
        return vars(self)["_positions"][repr(value)]

    def from_number(self, number: float) -> Choice:
        return self.known[round(number)]


class Levels(Categorical):
    """Choices that stand for unevenly spaced numbers, by default 0, 1, 2, … It is not public."""

    log = False
    numbers: tuple[float, ...]

    def __init__(self, numbers: Sequence[float], choices: Sequence[int] = ()) -> None:
        super().__init__(choices or range(len(numbers)))
        vars(self).update(numbers=tuple(numbers))

    def to_number(self, value: Any) -> float:
        return self.numbers[int(super().to_number(value))]

    def from_number(self, number: float) -> Choice:
        return self.choices[np.abs(np.subtract(self.numbers, number)).argmin()]


Parameter: TypeAlias = Real | Integer | Categorical


def can_differ(parameter: Parameter) -> bool:
    """Whether two trials can have different values of it."""
    return parameter.num_values > 1 or bool(getattr(parameter, "dropped", ()))


def _set_range(
    parameter: Real | Integer, low: float, high: float, log: bool, step: float | None
) -> None:
    if low > high:
        raise ValueError(f"low must be at most high, but {low} > {high}")
    if as_flag("log", log) and low <= 0:
        raise ValueError(f"log=True needs low > 0, not {low}")
    if step is not None and step <= 0:
        raise ValueError(f"step must be above 0, not {step}")
    if not math.isfinite((float(high) - float(low)) / (step or 1)):
        raise ValueError(f"the range from low={low} to high={high} is too wide for a float")
    vars(parameter).update(low=low, high=high, log=bool(log), step=step)  # the class is frozen


def _check_sign(parameter: Real | Integer, name: str, value: float) -> float:
    if parameter.log and value <= 0:
        raise ValueError(f"{name} is on a log scale, so must be above 0, not {value}")
    return value


def _is_in_float32(number: float, rounded: float) -> bool:
    """Whether float32 makes the second of the first."""
    return abs(number) <= _MAX_FLOAT32 and float(np.float32(number)) == rounded


def _nearest_step(parameter: Real | Integer, step: float, number: float) -> int:
    steps = round((number - parameter.low) / step)
    return min(max(steps, 0), int(parameter.num_values) - 1)


def _as_integer(name: str, value: object) -> int:
    value = unwrap(value)
    number = as_finite(name, value)
    if not number.is_integer():
        raise ValueError(f"{name} must be an integer, not {value!r}")
    return int(value) if isinstance(value, Integral) else int(number)


def check_nesting(name: str, depth: int) -> None:
    if depth >= _MAX_NESTING:
        raise ValueError(f"{name} is nested more than {_MAX_NESTING} deep")


def _as_choice(name: str, value: Any, depth: int = 0) -> Choice:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple):
        check_nesting(name, depth)
        return tuple(_as_choice(name, part, depth + 1) for part in value)
    if is_blank(value):
        return None if is_missing(value) else as_comparable(name, value)
    if type(value) in (bool, int, float, str):
        return value
    raise ValueError(
        f"{name} must be None, a bool, a number, a string or a tuple of those, not {value!r}. "
        "Use names as the choices, and look the objects up by name."
    )
