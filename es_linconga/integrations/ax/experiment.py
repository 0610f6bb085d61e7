"""An Ax experiment as a `Study`."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from ax.api.client import Client
from ax.core.data import MAP_KEY
from ax.core.types import ComparisonOp

from es_linconga.integrations import notes
from es_linconga.integrations.ax.space import AxSpace
from es_linconga.optimize.study.censoring import Censored, censored_between, stored_ends
from es_linconga.optimize.study.reports import Reports
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Outcome, State, make_outcome
from es_linconga.space.space import Params

Weights = dict[str, float]  # of metrics, in a sum
_ANYTHING = (-math.inf, math.inf)


def experiment_of(client: Client) -> Any:
    if not isinstance(client, Client):
        raise ValueError(f"client must be an Ax Client, not {type(client).__name__}")
    experiment = client._maybe_experiment  # Ax has no public way to it
    if experiment is None or experiment.optimization_config is None:
        raise ValueError("client needs an experiment and an objective; configure them first")
    return experiment


def unsupported(experiment: Any) -> str | None:
    """What the experiment has that no `Study` can hold, if anything."""
    config = experiment.optimization_config
    parameters = experiment.search_space.parameters.values()
    found = {
        "a learnt preference": config.is_bope_problem,
        "relative outcome constraints": any(one.relative for one in config.all_constraints),
        "tasks or fidelities": any(
            p.is_fidelity or getattr(p, "is_task", False) for p in parameters
        ),
    }
    return next((what for what, is_present in found.items() if is_present), None)


def to_study(
    experiment: Any,
    space: AxSpace,
    data: Any,
    pending: Sequence[Params] = (),
    running: Collection[int] = (),
) -> Study:
    """Each arm of a trial becomes a trial, with the index of Ax's as its number.

    Of those that have not ended, it has the `pending` points, and the trials at the indices
    `running`.
    """
    config = experiment.optimization_config
    objectives = _objectives(config.objective)
    # Ax maximises each weighted sum. If all weights are negative, users think of it as a loss.
    signs = {name: 1 if max(own.values()) > 0 else -1 for name, own in objectives.items()}
    sums = {
        name: {metric: signs[name] * weight for metric, weight in own.items()}
        for name, own in objectives.items()
    }
    limits: dict[str, tuple[float, float]] = {}
    for one in config.all_constraints:
        # Limits on the same sum are two sides of one constraint. That sum may be an objective.
        weights = dict(one.metric_weights)
        name = next((n for n in sums if sums[n] == weights != sums.get(OBJECTIVE)), _named(weights))
        sums[name] = weights
        low, high = limits.get(name, (-math.inf, math.inf))
        is_upper = one.op == ComparisonOp.LEQ
        limits[name] = (low, min(high, one.bound)) if is_upper else (max(low, one.bound), high)
    directions = {name: "maximize" if sign > 0 else "minimize" for name, sign in signs.items()}
    note = experiment._properties.get(notes.NOTE, {})
    ranges = _by_signature(experiment, notes.ranges_in(note))
    spans = {name: _span(weights, ranges) for name, weights in sums.items()}
    task = Task(
        space.space,
        maximize=len(signs) == 1 and signs[OBJECTIVE] > 0,
        objectives=directions if len(signs) > 1 else None,
        constraints=limits,
        value_range={name: own for name, own in spans.items() if own != _ANYTHING},
        blocks=notes.blocks_in(note),
    )

    reports = _reports(data, sums[OBJECTIVE]) if len(signs) == 1 and not task.blocks else {}
    begun: list[Any] = [
        (trial.index, trial.arms[0].name, trial.arms[0].parameters, "pending", {})
        for trial in map(experiment.trials.get, running)
        if len(trial.arms) == 1 and not trial.status.is_terminal
    ]
    others = (values for values in pending if all(values != one[2] for one in begun))
    waiting: list[Any] = [(len(experiment.trials), None, one, "pending", {}) for one in others]
    trials, ended = [], _ended(experiment, data, sums, task)
    for index, arm, values, state, outcomes in [*ended, *waiting, *begun]:
        params = space.to_internal(space.backfilled(values))
        if not task.space.missing(params):
            own = reports.get((index, arm), ())
            trial = task.new_trial(index, params)
            block = notes.block_in(_note_of(experiment.trials.get(index)))
            trials.append(replace(trial, state=state, outcomes=outcomes, reports=own, block=block))
    return notes.checked_study(task, trials)


def _note_of(trial: Any) -> notes.Note:
    return {} if trial is None else trial._properties.get(notes.NOTE, {})


def _by_signature(experiment: Any, by_name: dict[str, Any]) -> dict[str, Any]:
    metrics = experiment.metrics
    return {metrics[name].signature: own for name, own in by_name.items() if name in metrics}


def _span(weights: Weights, ends: dict[str, tuple[float, float]]) -> tuple[float, float]:
    """The ends of a weighted sum, from those of some of its metrics."""
    terms = [
        sorted(w * end for end in ends.get(metric, _ANYTHING)) for metric, w in weights.items()
    ]
    return sum(low for low, _ in terms), sum(high for _, high in terms)


def _reports(data: Any, weights: Weights) -> dict[tuple[int, str], Reports]:
    """By trial index and arm name, at the steps where every metric of a sum has a value."""
    terms: dict[tuple[int, str, float], list[float]] = {}
    if data.has_step_column:
        columns = ["trial_index", "arm_name", MAP_KEY, "metric_signature", "mean"]
        for index, arm, step, metric, mean in data.full_df[columns].to_numpy().tolist():
            if metric in weights and math.isfinite(step):
                terms.setdefault((index, arm, step), []).append(weights[metric] * mean)
    found: dict[tuple[int, str], list[tuple[float, float]]] = {}
    for (index, arm, step), own in sorted(terms.items()):
        if len(own) == len(weights):
            found.setdefault((index, arm), []).append((step, sum(own)))
    return {key: tuple(own) for key, own in found.items()}


def _objectives(objective: Any) -> dict[str, Weights]:
    """By name. One of several is called as its metric is, or else as its sum is written."""
    if not objective.is_multi_objective:
        return {OBJECTIVE: dict(objective.metric_weights)}
    signatures = objective.metric_name_to_signature
    found = {}
    for terms in objective._parsed[1]:  # Ax has no public way to each objective's own terms
        is_plain = len(terms) == 1 and abs(terms[0][1]) == 1
        name = terms[0][0] if is_plain else _named(dict(terms))
        found[name] = {signatures[metric]: weight for metric, weight in terms}
    return found


def _named(weights: Weights) -> str:
    return " + ".join(f"{weight:g} * {metric}" for metric, weight in sorted(weights.items()))


def _ended(experiment: Any, data: Any, sums: dict[str, Weights], task: Task) -> Iterator[Any]:
    """The index, name, values, state and outcomes of each arm whose trial has ended."""
    rows: dict[tuple[int, str], dict[str, Any]] = {}
    for row in data.df.itertuples():
        rows.setdefault((row.trial_index, row.arm_name), {})[row.metric_signature] = row
    for trial in experiment.trials.values():
        state: State = "pruned" if trial.status.is_early_stopped else "finished"
        for arm in trial.arms:
            own = rows.get((trial.index, arm.name), {})
            if trial.status.is_failed:
                failed = dict.fromkeys(task.objectives, Outcome(math.nan, None))
                yield trial.index, arm.name, arm.parameters, state, failed
            elif trial.status.is_completed or trial.status.is_early_stopped:
                censored = _by_signature(experiment, notes.censored_in(_note_of(trial)))
                whole = {name: one for name, one in sums.items() if one.keys() <= own.keys()}
                found = {name: _sum(one, own, censored, task) for name, one in whole.items()}
                measured = {name: one for name, one in found.items() if one is not None}
                yield trial.index, arm.name, arm.parameters, state, measured


def _sum(
    weights: Weights, rows: dict[str, Any], censored: dict[str, Censored], task: Task
) -> Outcome | None:
    """`None` if censored terms leave it unbounded. With `blocks`, the scatter gives the error."""
    value = sum(weight * rows[metric].mean for metric, weight in weights.items())
    if weights.keys() & censored.keys() and math.isfinite(value):
        ends = {metric: (rows[metric].mean,) * 2 for metric in weights}
        span = _span(weights, ends | {name: (one.low, one.high) for name, one in censored.items()})
        if span == _ANYTHING:
            return None
        return make_outcome(censored_between(*stored_ends(Censored(*span))), None)
    stderr = math.hypot(*(weight * rows[metric].sem for metric, weight in weights.items()))
    return Outcome(value, stderr if math.isfinite(stderr) and task.blocks is None else None)
