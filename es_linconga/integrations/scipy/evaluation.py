"""Calling the objective and its constraints without losing a finished evaluation."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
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


def evaluate(
    fun: Objective,
    constraints: SciPyConstraints,
    batch: list[Trial],
    executor: Executor | None,
    tell: Callable[[Trial, Evaluation], None],
) -> None:
    """Evaluate the trials, and tell every one that finishes, whatever befalls the others."""

    def record(trial: Trial, evaluation: Evaluation) -> None:
        tell(trial, evaluation)
        if evaluation.error is not None:
            raise evaluation.error

    if executor is None:
        for trial in batch:
            record(trial, _evaluate_at(fun, constraints, as_array(trial)))
        return
    futures: list[Future] = []
    errors: list[BaseException] = []
    try:
        for trial in batch:
            # An executor's workers need this package only if there are constraints to measure.
            job = (_evaluate_at, fun, constraints) if constraints.measured else (fun,)
            futures.append(executor.submit(*job, as_array(trial)))
        wait(futures)
    except BaseException as error:
        errors.append(error)
        # What is already running is paid for, so wait for it, unless interrupted again.
        with suppress(KeyboardInterrupt):
            wait([future for future in futures if not future.cancel()])
    for trial, future in zip(batch, futures, strict=False):
        try:
            if future.done():
                found = future.result()
                record(trial, found if constraints.measured else Evaluation(_as_value(found), []))
        except BaseException as error:
            errors.append(error)
    if errors:
        raise errors[0]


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
