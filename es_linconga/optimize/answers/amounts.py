"""The amounts of an objective that users give, such as a tolerance."""

from collections.abc import Mapping, Sequence

import numpy as np

from es_linconga._core.checks import as_finite, row_as_dict


def as_tolerance(tolerance: object, name: str = "tolerance") -> float:
    """The user's tolerance, checked."""
    number = as_finite(name, tolerance)
    if number < 0:
        raise ValueError(f"{name} must be at least 0, not {number}")
    return number


def as_tolerances(
    tolerance: object, objectives: Sequence[str], name: str = "tolerance"
) -> np.ndarray:
    """One for each objective. For several, the user gives them by name or in their order."""
    if len(objectives) == 1:
        return np.array([as_tolerance(tolerance, name)])
    tolerance = row_as_dict(tolerance)
    if isinstance(tolerance, list | tuple | np.ndarray) and len(tolerance) == len(objectives):
        tolerance = dict(zip(objectives, tolerance, strict=True))
    if not isinstance(tolerance, Mapping) or set(tolerance) != set(objectives):
        raise ValueError(
            f"{name} must give an amount for each of {list(objectives)}, not {tolerance!r}"
        )
    return np.array([as_tolerance(tolerance[own], f"{name}[{own!r}]") for own in objectives])
