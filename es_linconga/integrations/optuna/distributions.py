"""Optuna's distributions, and values in its internal representation, where a choice is a position.

That way any choices work, also ones that compare as equal or that `Categorical` would refuse.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from es_linconga.space.parameters import Categorical, Integer, Parameter, Real

Distributions = dict[str, BaseDistribution]


def to_parameter(distribution: BaseDistribution) -> Parameter:
    if isinstance(distribution, CategoricalDistribution):
        # A choice that is listed twice is one choice.
        positions = {to_internal(distribution, choice) for choice in distribution.choices}
        return Categorical(sorted(positions))
    if not isinstance(distribution, IntDistribution | FloatDistribution):
        raise ValueError(f"es_linconga does not support {type(distribution).__name__}")
    kind: Any = Integer if isinstance(distribution, IntDistribution) else Real
    return kind(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def has_several_values(distribution: BaseDistribution) -> bool:
    return to_parameter(distribution).num_values > 1


def as_tuples(choice: Any) -> Any:
    """A database or a journal gives a tuple back as a list."""
    return tuple(map(as_tuples, choice)) if isinstance(choice, list | tuple) else choice


def are_same(first: BaseDistribution, second: BaseDistribution) -> bool:
    """Whether two distributions are equal, but for what storage does to their choices."""
    if isinstance(first, CategoricalDistribution) and isinstance(second, CategoricalDistribution):
        return first == second or as_tuples(first.choices) == as_tuples(second.choices)
    return first == second


def to_internal(distribution: BaseDistribution, value: Any) -> float:
    """Like Optuna's `to_internal_repr`, but a choice of the same type is preferred."""
    if isinstance(distribution, CategoricalDistribution):
        value = as_tuples(value)
        for position, choice in enumerate(as_tuples(distribution.choices)):
            if type(choice) is type(value) and choice == value:
                return position
    number = distribution.to_internal_repr(value)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not finite")
    return number if isinstance(distribution, FloatDistribution) else int(number)


def first_equal(distribution: BaseDistribution, internal: float) -> float:
    """What Optuna will store for this internal value."""
    return distribution.to_internal_repr(distribution.to_external_repr(internal))


def covering(distribution: Any, ends: Sequence[float]) -> BaseDistribution:
    """A distribution of numbers, widened so that it reaches all of some `ends`."""
    wider = copy(distribution)
    number = int if isinstance(distribution, IntDistribution) else float
    wider.low = number(min(distribution.low, *ends))
    wider.high = number(max(distribution.high, *ends))
    return wider
