"""Whether values that come back from a user are those of a trial."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from es_linconga.space.parameters import Parameter, Real
from es_linconga.space.space import SAME_POINT, Params

# Of a range: one decimal place of a share. With more, a user's own round numbers would often end
# some other trial.
_COARSEST_ROUNDING = 0.05
# The same for a row that was not asked for: two decimal places. With more, a user's own round
# numbers would often be taken for some row of a list.
ROUNDED_ROW = 0.0051


def is_rounded_from(parameters: Mapping[str, Parameter], row: Params, told: Params) -> bool:
    """Whether the `told` values are a candidate's, with fewer digits."""
    return mismatch(parameters, row, told) <= ROUNDED_ROW


def mismatch(parameters: Mapping[str, Parameter], asked: Params, told: Params) -> float:
    """How far the `told` values are from the `asked` ones, as the largest share of a range.

    It is 0 if they differ only by the digits that a number may lose on its way, as in float32. It
    is infinite unless rounding could explain the difference.
    """
    if asked.keys() != told.keys():
        return math.inf
    return max(_of_one(parameters[name], asked[name], told[name]) for name in asked)


def _of_one(parameter: Parameter, asked: Any, told: Any) -> float:
    if repr(asked) == repr(told):
        return 0.0
    if not (isinstance(parameter, Real) and isinstance(asked, float) and isinstance(told, float)):
        return math.inf
    if parameter.log:
        gap, span = abs(math.log(told / asked)), math.log(parameter.high / parameter.low)
        is_same = gap <= SAME_POINT
    else:
        gap, span = abs(told - asked), parameter.high - parameter.low
        is_same = gap <= SAME_POINT * (parameter.step or span)
    if is_same:
        return 0.0
    is_on_another_step = parameter.step and math.isclose(parameter.from_number(told), told)
    # A whole unit allows for cutting digits off, and for shares that were nudged to add up.
    unit = last_unit(f"{told:.6g}")  # float32's stray digits do not count
    is_rounded = abs(told - asked) <= unit and gap <= _COARSEST_ROUNDING * span
    return gap / span if is_rounded and not is_on_another_step else math.inf


def last_unit(number: str) -> float:
    """The unit of a written number's last digit that is not zero, such as 0.01 for 0.330."""
    return 10.0 ** int(Decimal(number).normalize().as_tuple().exponent)
