"""An Ax experiment as a `Study`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from ax.core.types import ComparisonOp

from es_linconga.integrations.ax.space import AxSpace
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Outcome, State, Trial
from es_linconga.space.space import Params

Weights = dict[str, float]  # of metrics, in a sum


def unsupported(experiment: Any) -> str | None:
    """What the experiment has that no `Study` can hold, if anything."""
    config = experiment.optimization_config
    parameters = experiment.search_space.parameters.values()
    found = {
        "several objectives": config.objective.is_multi_objective,
        "relative outcome constraints": any(one.relative for one in config.outcome_constraints),
        "tasks or fidelities": any(
            p.is_fidelity or getattr(p, "is_task", False) for p in parameters
        ),
    }
    return next((what for what, is_present in found.items() if is_present), None)


def to_study(experiment: Any, space: AxSpace, data: Any, pending: Sequence[Params] = ()) -> Study:
    """Each arm of a trial becomes a trial, with the index of Ax's as its number."""
    config = experiment.optimization_config
    weights = dict(config.objective.metric_weights)
    # Ax maximises the weighted sum. If all weights are negative, users think of it as a loss.
    maximize = any(weight > 0 for weight in weights.values())
    sums = {OBJECTIVE: {name: weight if maximize else -weight for name, weight in weights.items()}}
    limits: dict[str, tuple[float, float]] = {}
    for one in config.outcome_constraints:
        # Limits on the same sum are two sides of one constraint.
        name = " + ".join(f"{weight:g} * {metric}" for metric, weight in sorted(one.metric_weights))
        sums[name] = dict(one.metric_weights)
        low, high = limits.get(name, (-math.inf, math.inf))
        is_upper = one.op == ComparisonOp.LEQ
        limits[name] = (low, min(high, one.bound)) if is_upper else (max(low, one.bound), high)
    task = Task(space.space, maximize=maximize, constraints=limits)

    running: list[Any] = [(len(experiment.trials), values, "pending", {}) for values in pending]
    trials = []
    for index, values, state, outcomes in [*_ended(experiment, data, sums), *running]:
        params = space.to_internal(values)
        if not task.space.missing(params):
            trials.append(Trial(index, params, tuple(task.outputs), state, outcomes))
    return Study(task, trials)


def _ended(experiment: Any, data: Any, sums: dict[str, Weights]) -> Iterator[Any]:
    """The index, values, state and outcomes of each arm whose trial has ended."""
    rows: dict[tuple[int, str], dict[str, Any]] = {}
    for row in data.df.itertuples():
        rows.setdefault((row.trial_index, row.arm_name), {})[row.metric_signature] = row
    for trial in experiment.trials.values():
        state: State = "pruned" if trial.status.is_early_stopped else "finished"
        for arm in trial.arms:
            own = rows.get((trial.index, arm.name), {})
            if trial.status.is_failed:
                yield trial.index, arm.parameters, state, {OBJECTIVE: Outcome(math.nan, None)}
            elif trial.status.is_completed or trial.status.is_early_stopped:
                measured = {
                    n: _sum(one, own) for n, one in sums.items() if one.keys() <= own.keys()
                }
                yield trial.index, arm.parameters, state, measured


def _sum(weights: Weights, rows: dict[str, Any]) -> Outcome:
    value = sum(weight * rows[metric].mean for metric, weight in weights.items())
    stderr = math.hypot(*(weight * rows[metric].sem for metric, weight in weights.items()))
    return Outcome(value, stderr if math.isfinite(stderr) else None)
