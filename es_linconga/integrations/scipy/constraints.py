"""SciPy's constraint objects in the terms of `Optimizer`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from torch import Tensor

from es_linconga.optimize.study.task import Constraints
from es_linconga.space.sums import KnownConstraints

SciPyConstraint = LinearConstraint | NonlinearConstraint


class SciPyConstraints:
    """A `LinearConstraint` is known. A `NonlinearConstraint` is measured, and may give a vector.

    Attributes:
        known: The linear ones, over the parameters with the given names.
        measured: The others.
    """

    def __init__(self, constraints: object, names: Sequence[str]) -> None:
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        for one in listed:
            if not isinstance(one, SciPyConstraint):
                raise ValueError(
                    "constraints must be SciPy's LinearConstraint or NonlinearConstraint objects, "
                    f"not {type(one).__name__}"
                )
        self.measured = [one for one in listed if isinstance(one, NonlinearConstraint)]
        for one in self.measured:
            _check_measured(one)
        self.known: KnownConstraints = [
            row for one in listed if isinstance(one, LinearConstraint) for row in _rows(one, names)
        ]

    def measure(self, x: np.ndarray) -> list[np.ndarray]:
        """Call each measured constraint. Each gives a vector, perhaps of one number."""
        return [_as_vector(one.fun(x.copy())) for one in self.measured]

    def limits(self, values: Sequence[np.ndarray]) -> Constraints:
        """The limits by name. A first measurement must show how many values each constraint has."""
        named = {}
        for number, (one, own) in enumerate(zip(self.measured, values, strict=True)):
            try:
                lows, highs = (np.broadcast_to(end, own.shape).tolist() for end in (one.lb, one.ub))
            except ValueError as error:
                raise ValueError(
                    f"one of constraints gave {len(own)} values, which its lb and ub do not match"
                ) from error
            for position, pair in enumerate(zip(lows, highs, strict=True)):
                if any(map(math.isfinite, pair)):
                    named[_name(number, position)] = pair
        return named


def by_name(values: Sequence[np.ndarray]) -> dict[str, float]:
    """One measurement of every constraint, under the names of `SciPyConstraints.limits`."""
    return {
        _name(number, position): value
        for number, own in enumerate(values)
        for position, value in enumerate(own.tolist())
    }


def _name(number: int, position: int) -> str:
    return f"constraints[{number}][{position}]"


def _check_measured(constraint: NonlinearConstraint) -> None:
    if not callable(constraint.fun):
        raise ValueError("a NonlinearConstraint in constraints has a fun that is not callable")
    if np.any(constraint.keep_feasible):
        raise ValueError(
            "a NonlinearConstraint in constraints has keep_feasible, but it is learnt by measuring "
            "it, on both sides of its limits"
        )
    try:
        has_room = np.all(np.asarray(constraint.lb, float) < np.asarray(constraint.ub, float))
    except (TypeError, ValueError):
        has_room = np.False_
    if not has_room:
        raise ValueError(
            "a NonlinearConstraint in constraints needs lb < ub. A measured value would never meet "
            "an equality, so allow it a range."
        )


def _rows(constraint: LinearConstraint, names: Sequence[str]) -> KnownConstraints:
    matrix: Any = constraint.A
    rows = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
    if rows.shape[1] != len(names):
        raise ValueError(
            f"a LinearConstraint in constraints has {rows.shape[1]} columns, but bounds has "
            f"{len(names)} pairs"
        )
    return [
        (dict(zip(names, row, strict=True)), (low, high))
        for row, low, high in zip(rows.tolist(), constraint.lb, constraint.ub, strict=True)
        if (low, high) != (-math.inf, math.inf)
    ]


def _as_vector(returned: Any) -> np.ndarray:
    try:
        numbers = returned.detach() if isinstance(returned, Tensor) else returned
        return np.array([float(number) for number in np.ravel(numbers)])
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"each of constraints must return numbers, not {returned!r}") from error
