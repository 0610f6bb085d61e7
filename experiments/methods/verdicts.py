"""Whether each thing that an assessment says is true, for studies that are not plain numbers."""

from collections.abc import Callable, Sequence
from statistics import fmean

import numpy as np

from es_linconga import Assessment, Trial
from experiments.methods.answers import is_inside
from experiments.problems.problem import Params
from experiments.runner.records import Record, rounded


def verdicts(
    found: Assessment,
    trials: Sequence[Trial],
    loss: Callable[[Params], float],
    *,
    regret: float,
    value: float,
    slack: float,
    optima: Sequence[Params] = (),
) -> Record:
    """The true `regret` and `value` are on the assessment's scale, and known to within `slack`."""
    numbers = {repr(trial.params): trial.number for trial in trials if trial.has_result}
    ranked = sorted(numbers.values(), key=lambda number: -found.p_best[number])
    losses = np.array([loss(trials[number].params) for number in ranked])
    likely = 1 + int((found.p_best[ranked].cumsum() < 0.95).sum())
    record = {
        "bound": float(regret <= found.regret_bound() + slack),
        "value": float(abs(value - found.value) <= 2 * found.stderr + slack),
        "p_best": float(losses[:likely].min() <= losses.min() + slack),
        "doubted": bool(found.doubts),
    }
    if optima:
        inside = ([is_inside(v, found.intervals[n]) for n, v in one.items()] for one in optima)
        record["intervals"] = rounded(max(map(fmean, inside)))
    return record
