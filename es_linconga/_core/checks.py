"""Checks of the numbers and options that users pass in, and the limits on sizes."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from torch import Tensor

MAX_ELEMENTS = 2**28  # of any one array: 2 GiB of float64
MAX_SAMPLES = 2**28


def check_size(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Refuse an array of `shape` before it is allocated, if it is past the limit."""
    if math.prod(shape) > MAX_ELEMENTS:
        size = " x ".join(map(str, shape))
        raise ValueError(f"{what} would hold {size} numbers; the limit is {MAX_ELEMENTS}. {remedy}")


def check_count(name: str, value: object, *, minimum: int = 1, maximum: int = MAX_SAMPLES) -> None:
    """Refuse `value` unless it is an integer in the range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    if int(value) > maximum:
        raise ValueError(f"{name} is {value}, past the limit of {maximum}. Ask for fewer.")


def check_optional_count(
    name: str, value: object, *, minimum: int = 1, maximum: int = MAX_SAMPLES
) -> None:
    """Refuse `value` unless it is `None` or an integer in the range."""
    if value is not None:
        check_count(name, value, minimum=minimum, maximum=maximum)


def check_between(name: str, value: object, low: float, high: float) -> None:
    """Refuse `value` unless it is a number strictly between `low` and `high`."""
    if not (isinstance(value, Real) and low < float(value) < high):
        raise ValueError(f"{name} must be a number above {low} and below {high}, not {value!r}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse `value` unless it is one of `choices`."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def as_flag(name: str, value: object) -> bool:
    """`value` as a bool. A string such as "False" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def unwrap(value: object) -> object:
    """The Python value inside a NumPy scalar, or inside an array or tensor of one element."""
    if isinstance(value, np.generic | np.ndarray | Tensor) and math.prod(value.shape) == 1:
        return value.item()
    return value


def row_as_dict(value: Any) -> Any:
    """A pandas row, or a table of one row, as a dict by its names. Anything else stays as it is."""
    if not hasattr(value, "iloc"):
        return value
    row = value.iloc[0] if value.ndim == 2 and len(value) == 1 else value
    is_named = row.ndim == 1 and row.index.is_unique and all(isinstance(n, str) for n in row.index)
    return row.to_dict() if is_named else value


def is_missing(value: object) -> bool:
    """Whether `value` is `None` or pandas' `NA`."""
    return value is None or type(value).__name__ == "NAType"


def is_blank(value: object) -> bool:
    """Whether `value` is missing or NaN, as an empty cell of a table is."""
    value = unwrap(value)
    return is_missing(value) or (isinstance(value, float) and math.isnan(value))


def as_number(name: str, value: object) -> float:
    """`value` as one float, which may be NaN or infinite."""
    if type(value) is float:  # a long history has many of these
        return value
    value = unwrap(value)
    problem = ValueError(f"{name} must be one real number, not {value!r}")
    if not hasattr(value, "__float__"):  # `float` would also parse a string
        raise problem
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise problem from error


def as_comparable(name: str, value: object) -> float:
    """As `as_number`. Every NaN becomes one object, so that containers of it compare as equal."""
    number = as_number(name, value)
    return math.nan if math.isnan(number) else number


def as_finite(name: str, value: object) -> float:
    """`value` as one finite float."""
    number = as_number(name, value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    return number


def as_positive(name: str, value: object) -> float:
    """`value` as one finite float above zero."""
    number = as_finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0, not {number}")
    return number


def as_seconds(name: str, value: object) -> float:
    """`value` as a duration, which may be zero or infinite."""
    number = as_number(name, value)
    if isinstance(value, bool) or not number >= 0:
        raise ValueError(f"{name} must be a number of seconds, at least 0, not {value!r}")
    return number


def as_limits(name: str, pair: object) -> tuple[float, float]:
    """A pair `(low, high)` as floats. `None` is no limit on that side."""
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ValueError(f"{name} needs limits as a pair (low, high), not {pair!r}")
    low = -math.inf if pair[0] is None else as_number(f"the low limit of {name}", pair[0])
    high = math.inf if pair[1] is None else as_number(f"the high limit of {name}", pair[1])
    if not low <= high or not (math.isfinite(low) or math.isfinite(high)):
        raise ValueError(f"{name} needs low <= high, and one of them finite, not {pair!r}")
    return low, high
