"""Parameters that exist only for some values of others."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from es_linconga._core.checks import as_finite
from es_linconga.space.parameters import Categorical, Parameter, can_differ

# For each conditional parameter, what each of its parents must be.
Conditions = Mapping[str, Mapping[str, Any]]


class Condition(NamedTuple):
    """`child` exists only if `parent` does, and has one of the `allowed` values."""

    child: str
    parent: str
    allowed: tuple[Any, ...]  # the choices of a `Categorical`, or else the ends of a range
    ranges: tuple[tuple[float, float], ...]  # the same, for the parent's `to_number`


def checked_conditions(conditions: object, parameters: Mapping[str, Parameter]) -> list[Condition]:
    """The user's conditions, with those of each parent before those of its children."""
    if not isinstance(conditions, Mapping) or not all(
        isinstance(p, Mapping) for p in conditions.values()
    ):
        raise ValueError(
            f"conditions must look like {{name: {{parent: values}}}}, not {conditions!r}"
        )
    for name in (*conditions, *(parent for parents in conditions.values() for parent in parents)):
        if name not in parameters:
            raise ValueError(f"conditions names {name!r}, but the space has {list(parameters)}")
    try:
        order = list(TopologicalSorter(conditions).static_order())
    except CycleError as error:
        raise ValueError(f"conditions has a cycle: {error.args[1]}") from error
    return [
        _checked(child, parent, allowed, parameters[parent])
        for child in order
        for parent, allowed in conditions.get(child, {}).items()
    ]


def _checked(child: str, parent: str, allowed: Any, parameter: Parameter) -> Condition:
    name = f"conditions[{child!r}][{parent!r}]"
    if not can_differ(parameter):
        raise ValueError(f"{name} depends on a constant. Drop the condition, or the parameter.")
    is_list = isinstance(allowed, list | tuple) and len(allowed) > 0
    if isinstance(parameter, Categorical):
        if not is_list:
            raise ValueError(f"{name} must be a list of choices, not {allowed!r}")
        choices = tuple(parameter.check(name, choice) for choice in allowed)
        return Condition(
            child, parent, choices, tuple((n, n) for n in map(parameter.to_number, choices))
        )
    if not is_list or len(allowed) != 2:
        raise ValueError(f"{name} must be a pair (low, high), not {allowed!r}")
    low, high = (as_finite(name, number) for number in allowed)
    if low > high:
        raise ValueError(f"{name} must have low <= high, not {allowed!r}")
    if high < parameter.low or low > parameter.high:
        raise ValueError(f"{name} is {allowed!r}, which lies outside the range of {parent!r}")
    return Condition(child, parent, (low, high), ((low, high),))


def as_mapping(conditions: list[Condition]) -> dict[str, dict[str, tuple[Any, ...]]]:
    """The inverse of `checked_conditions`."""
    found: dict[str, dict[str, tuple[Any, ...]]] = {}
    for child, parent, allowed, _ in conditions:
        found.setdefault(child, {})[parent] = allowed
    return found
