"""Calling the objective and its constraints without losing a finished evaluation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from es_linconga._core.checks import unwrap
from es_linconga.integrations.scipy.constraints import SciPyConstraints
from es_linconga.optimize.study.trial import Trial

Objective = Callable[[np.ndarray], Any]


class Evaluation(NamedTuple):
    """What came of one point. If a constraint raised an error, the objective's value is kept."""

    value: float
    constraints: list[np.ndarray] | None  # the values of each measured one
    error: BaseException | None = None


def as_array(trial: Trial) -> np.ndarray:
    """The trial's values in the order of the space, as the objective takes them."""
    return np.array(list(trial.params.values()))


class Evaluator(NamedTuple):
    """The call for a trial, and how to read what it returns."""

    fun: Objective
    constraints: SciPyConstraints

    def call_for(self, trial: Trial) -> Callable[[], Any]:
        # A cluster's workers need this package only if there are constraints to measure.
        if self.constraints.measured:
            return partial(_evaluate_at, self.fun, self.constraints, as_array(trial))
        return partial(self.fun, as_array(trial))

    def read(self, returned: Any) -> Evaluation:
        return returned if self.constraints.measured else Evaluation(_as_value(returned), [])


def _evaluate_at(fun: Objective, constraints: SciPyConstraints, x: np.ndarray) -> Evaluation:
    value = _as_value(fun(x.copy()))
    try:
        return Evaluation(value, constraints.measure(x))
    except BaseException as error:
        return Evaluation(value, None, error)


def _as_value(returned: Any) -> float:
    """What the objective returned, as a float. Like SciPy, this takes a list of one number."""
    try:
        number: Any = unwrap(returned)
        return float(np.asarray(number).item())
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"fun must return one real number, not {returned!r}") from error
