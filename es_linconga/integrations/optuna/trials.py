"""Optuna's trials as a `Study`, in Optuna's internal representation."""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from weakref import WeakKeyDictionary

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from es_linconga._core.checks import as_positive
from es_linconga.integrations import notes
from es_linconga.integrations.optuna.distributions import (
    Distributions,
    first_equal,
    has_several_values,
    to_internal,
)
from es_linconga.integrations.optuna.evidence import Evidence
from es_linconga.integrations.optuna.space import OptunaSpace
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task, check_number_of_objectives
from es_linconga.optimize.study.trial import OBJECTIVE, Outcome, State, Trial, make_outcome
from es_linconga.space.space import Params, Space

# A trial's attribute: the proposed value of each parameter, in Optuna's internal representation.
# Optuna itself stores a parameter only once the objective has asked for it.
PROPOSAL = "es_linconga:proposal"
# Another, if there is a fidelity: its "name", and the "sampling_seconds" that the trial waited.
FIDELITY = "es_linconga:fidelity"
COST = "es_linconga:cost"  # a user attribute, which takes the place of the duration

_LEAST_SECONDS = 1e-4  # a cost must be above zero, even if the clock is coarse
_LEAST_OUTSIDE_A_BRANCH = 3  # with fewer trials, some parameter would explain them by chance

_ParamsByTrial = dict[tuple[int, datetime | None], Params]  # by its number, and when it ended
_LATEST_READINGS: WeakKeyDictionary[BaseStorage, tuple[str, _ParamsByTrial]] = WeakKeyDictionary()


def objective_names(study: optuna.Study) -> list[str]:
    """For several: the study's `metric_names`, or else "objective_0" and so on."""
    count = len(study.directions)
    check_number_of_objectives(count)
    if count == 1:
        return [OBJECTIVE]
    # Under `HyperbandPruner` a sampler gets a view of the study, which hides the names.
    names = getattr(study, "_study", study).metric_names or ()
    return list(names) if len(set(names)) == count else [f"objective_{n}" for n in range(count)]


def note_of(study: optuna.Study) -> notes.Note:
    return study._storage.get_study_user_attrs(study._study_id).get(notes.NOTE, {})


def _implied_constraints(
    trials: list[FrozenTrial], key: str, space: OptunaSpace
) -> dict[int, float]:
    """By trial number, the values of a constraint where leaving it out means that it was met.

    Optuna counts every such trial as feasible. Here that holds if the constraint is set only when
    it is violated, or only in one branch. Otherwise its measurement is taken to be missing.
    """
    completed = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    values = {t.number: t.constraints[key] for t in trials if key in t.constraints}
    lacking = [trial.number for trial in completed if trial.number not in values]
    if not lacking:
        return {}
    split = space.explain(lambda trial: trial.number in values)
    is_in_a_branch = split is not None and len(split.others) >= _LEAST_OUTSIDE_A_BRANCH
    met = [value for value in values.values() if -math.inf < value <= 0]
    if is_in_a_branch:
        return dict.fromkeys(lacking, min(met, default=0.0))
    return {} if met else {number: 0.0 for number in lacking if number > min(values)}


def output_name(key: str) -> str:
    # An Optuna constraint may be called "objective".
    return f"constraint {key}"


def recorded_fidelity(trials: list[FrozenTrial]) -> str | None:
    """The fidelity that the sampler was last run with, if any."""
    marked = (trial for trial in reversed(trials) if FIDELITY in trial.system_attrs)
    return next((trial.system_attrs[FIDELITY]["name"] for trial in marked), None)


def _cost(trial: FrozenTrial) -> float | None:
    """The cost that the user gave, or else the duration without the sampler's own time."""
    if COST in trial.user_attrs:
        return as_positive(f"trial {trial.number}'s attribute {COST!r}", trial.user_attrs[COST])
    if not trial.duration:
        return None
    seconds = trial.duration.total_seconds()
    own = seconds - trial.system_attrs.get(FIDELITY, {}).get("sampling_seconds", 0.0)
    return max(own, _LEAST_SECONDS)


def all_trials(study: optuna.Study) -> list[FrozenTrial]:
    # Under `HyperbandPruner` the public `get_trials` shows a sampler only one bracket.
    return list(study._get_trials(deepcopy=False))


def to_study(
    study: optuna.Study, trials: list[FrozenTrial], space: OptunaSpace, fidelity: str | None
) -> Study:
    """Of those trials that have a point in the space. They keep their numbers."""
    keys = {key for trial in trials if trial.state.is_finished() for key in trial.constraints}
    directions = [direction.name.lower() for direction in study.directions]
    objectives = dict(zip(objective_names(study), directions, strict=True))
    note, outputs = note_of(study), {*objectives, *map(output_name, keys)}
    task = Task(
        space.space,
        maximize=directions == ["maximize"],
        objectives=objectives if len(objectives) > 1 else None,
        constraints={output_name(key): (None, 0.0) for key in sorted(keys)},
        fidelity=fidelity,
        value_range={name: own for name, own in notes.ranges_in(note).items() if name in outputs},
        blocks=notes.blocks_in(note),
    )
    defaults = _defaults(task)
    implied = {key: _implied_constraints(trials, key, space) for key in keys}
    read_already = _read_already(study, space, defaults)
    translated = []
    for trial in trials:
        identity = (trial.number, trial.datetime_complete)
        params = read_already.get(identity) or _to_params(trial, space, defaults)
        if params is not None:
            if trial.datetime_complete is not None:
                read_already[identity] = params
            values = {key: own[trial.number] for key, own in implied.items() if trial.number in own}
            values |= trial.constraints if keys else {}
            translated.append(_to_trial(trial, params, values, task))
    return notes.checked_study(task, translated)


def _defaults(task: Task) -> Params:
    """For a trial that has run and lacks a parameter, as when that was added later.

    A trial from before there was a fidelity ran in full.
    """
    return Space(task.space.parameters).to_params(task.space.bounds.mean(0)) | task.target.fixed


def read_study(
    study: optuna.Study, trials: list[FrozenTrial], fidelity: str | None = None
) -> tuple[OptunaSpace, Study] | None:
    """The space that some trials show, and their `Study`. `None` if no parameter can vary.

    By default the fidelity is the one that they ran with.
    """
    evidence = Evidence(trials)
    distributions = evidence.distributions()
    if not any(map(has_several_values, distributions.values())):
        return None
    fidelity = recorded_fidelity(trials) if fidelity is None else fidelity
    space = OptunaSpace(evidence, distributions, fidelity=fidelity)
    return space, to_study(study, trials, space, fidelity)


def running_trial(trial: FrozenTrial, space: OptunaSpace, task: Task) -> Trial:
    """With middle values for the parameters that it has not asked for yet."""
    params = space.to_keys(known_params(trial, space.distributions))
    if space.space.missing(params):
        params = space.space.check("params", _defaults(task) | params)
    return _to_trial(trial, params, {}, task)


def _read_already(study: optuna.Study, space: OptunaSpace, defaults: Params) -> _ParamsByTrial:
    """A finished trial never changes. So its params hold for as long as the space does."""
    own = space.space
    reading = repr(
        (study.study_name, space.distributions, own.parameters, own.conditions, defaults)
    )
    latest = _LATEST_READINGS.get(study._storage)
    if latest is None or latest[0] != reading:
        latest = _LATEST_READINGS[study._storage] = (reading, {})
    return latest[1]


def _to_params(trial: FrozenTrial, space: OptunaSpace, defaults: Params) -> Params | None:
    """`None` if the trial has no point in the space."""
    known = known_params(trial, space.distributions)
    params = space.to_keys(known)
    has_lost_a_value = any(name in trial.params for name in space.distributions.keys() - known)
    has_run = trial.state == TrialState.COMPLETE or (
        trial.state == TrialState.PRUNED and trial.intermediate_values
    )
    if has_run and known and not has_lost_a_value:
        params = space.space.check("params", defaults | params)
    return None if space.space.missing(params) else params


def _to_trial(
    trial: FrozenTrial, params: Params, constraints: dict[str, float], task: Task
) -> Trial:
    reports = tuple(sorted(trial.intermediate_values.items()))
    note = trial.user_attrs.get(notes.NOTE, {})
    block = notes.block_in(note)
    if not trial.state.is_finished():
        return replace(task.new_trial(trial.number, params), reports=reports, block=block)
    told = dict(zip(task.objectives, trial.values or (), strict=False))
    if trial.state == TrialState.FAIL:
        told = dict.fromkeys(task.objectives, math.nan)
    told |= {output_name(key): value for key, value in constraints.items()}
    outcomes = {name: Outcome(value, None) for name, value in told.items() if value is not None}
    for name, own in notes.censored_in(note).items():
        if name in outcomes and outcomes[name].value == own.nominal:  # or another was returned
            outcomes[name] = make_outcome(own, None)
    state: State = "pruned" if trial.state == TrialState.PRUNED else "finished"
    cost = _cost(trial) if task.fidelity.name else None
    measure = tuple(task.outputs)
    results = (state, outcomes, cost, task.objectives, reports, block)
    return Trial(trial.number, params, measure, *results)


def newly_claimed(
    before: list[FrozenTrial], after: list[FrozenTrial], space: OptunaSpace
) -> list[Params]:
    """The points that trials have taken between two looks at a study."""
    earlier = {trial.number: trial for trial in before}
    claimed = []
    for trial in after:
        old = earlier.get(trial.number)
        if old is not None and old.state.is_finished():
            continue
        known = known_params(trial, space.distributions)
        is_new = old is None or known_params(old, space.distributions) != known
        if is_new and not space.space.missing(params := space.to_keys(known)):
            claimed.append(params)
    return claimed


def known_params(trial: FrozenTrial, distributions: Distributions) -> Params:
    """The values that a trial has, or is about to get because they were enqueued or proposed."""
    params = {}
    for name, distribution in distributions.items():
        # This is most of a long study's time, and the usual case needs no conversion.
        value = trial.params.get(name)
        if (
            type(value) is float
            and type(distribution) is FloatDistribution
            and 0 < value < math.inf
        ):
            params[name] = value
            continue
        with suppress(ValueError, IndexError):  # the trial had another distribution of this name
            value = _known_value(trial, name, distribution)
            if value is not None:
                params[name] = value
    return params


def _known_value(trial: FrozenTrial, name: str, distribution: BaseDistribution) -> float | None:
    enqueued = trial.system_attrs.get("fixed_params", {})
    proposed = trial.system_attrs.get(PROPOSAL, {})
    planned = None
    if name in enqueued:
        planned = to_internal(distribution, enqueued[name])
    elif name in proposed:
        planned = to_internal(distribution, distribution.to_external_repr(proposed[name]))
    if name not in trial.params:
        return planned
    stored = to_internal(distribution, trial.params[name])
    # Optuna stores the first choice that equals the value: 1, although the trial was given 1.0.
    if planned is not None and first_equal(distribution, planned) == stored:
        return planned
    return stored
