"""Optuna's trials as a `Study`, in Optuna's internal representation."""

import math
from contextlib import suppress

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.trial import FrozenTrial, TrialState

from es_linconga._core.checks import as_positive
from es_linconga.integrations.optuna.space import Distributions, to_internal
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Outcome, State, Trial
from es_linconga.space.space import Params, Space

# A trial's attribute: the proposed value of each parameter, in Optuna's internal representation.
# Optuna itself stores a parameter only once the objective has asked for it.
PROPOSAL = "es_linconga:proposal"
# Another, if there is a fidelity: its "name", and the "sampling_seconds" that the trial waited.
FIDELITY = "es_linconga:fidelity"
COST = "es_linconga:cost"  # a user attribute, which takes the place of the duration

_LEAST_SECONDS = 1e-4


def check_single_objective(study: optuna.Study) -> None:
    if len(study.directions) > 1:
        raise ValueError(
            f"es_linconga does not support multi-objective studies; this one has "
            f"{len(study.directions)} objectives"
        )


def _set_only_when_violated(trials: list[FrozenTrial]) -> dict[str, int]:
    """The constraints that have never been set to a feasible value, with each one's first trial.

    Optuna counts a trial that lacks a constraint as feasible, and some objectives rely on that.
    """
    first: dict[str, int] = {}
    met = set()
    for trial in trials:
        for key, value in trial.constraints.items():
            first.setdefault(key, trial.number)
            if value <= 0:
                met.add(key)
    return {key: number for key, number in first.items() if key not in met}


def _output_name(key: str) -> str:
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
    study: optuna.Study,
    trials: list[FrozenTrial],
    distributions: Distributions,
    space: Space,
    fidelity: str | None,
) -> Study:
    """Of those trials that have a point in the space. They keep their numbers."""
    keys = {key for trial in trials if trial.state.is_finished() for key in trial.constraints}
    task = Task(
        space,
        maximize=study.direction == optuna.study.StudyDirection.MAXIMIZE,
        constraints={_output_name(key): (None, 0.0) for key in sorted(keys)},
        fidelity=fidelity,
    )
    # A completed trial may lack a parameter for no known reason, such as that it was added later.
    # One from before there was a fidelity ran in full.
    defaults = Space(space.parameters).to_params(space.bounds.mean(0)) | task.target.fixed
    only_violated = _set_only_when_violated(trials) if keys else {}
    translated = []
    for trial in trials:
        params = known_params(trial, distributions)
        has_lost_a_value = any(name in trial.params for name in distributions.keys() - params)
        values = trial.constraints if keys else {}
        if trial.state == TrialState.COMPLETE and params and not has_lost_a_value:
            params = defaults | params
            values = {
                key: 0.0 for key in only_violated if trial.number > only_violated[key]
            } | values
        params = space.check("params", params, partial=True)
        if not space.missing(params):
            translated.append(_to_trial(trial, params, values, task))
    return Study(task, translated)


def _to_trial(
    trial: FrozenTrial, params: Params, constraints: dict[str, float], task: Task
) -> Trial:
    if not trial.state.is_finished():
        return Trial(trial.number, params, tuple(task.outputs))
    told = {OBJECTIVE: math.nan if trial.state == TrialState.FAIL else trial.value}
    told |= {_output_name(key): value for key, value in constraints.items()}
    outcomes = {name: Outcome(value, None) for name, value in told.items() if value is not None}
    state: State = "pruned" if trial.state == TrialState.PRUNED else "finished"
    cost = _cost(trial) if task.fidelity.name else None
    return Trial(trial.number, params, tuple(task.outputs), state, outcomes, cost)


def newly_claimed(
    before: list[FrozenTrial], after: list[FrozenTrial], distributions: Distributions, space: Space
) -> list[Params]:
    """The points that trials have taken between two looks at a study."""
    earlier = {trial.number: trial for trial in before}
    claimed = []
    for trial in after:
        old = earlier.get(trial.number)
        if old is not None and old.state.is_finished():
            continue
        params = known_params(trial, distributions)
        is_new = old is None or known_params(old, distributions) != params
        if is_new and not space.missing(params):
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


def first_equal(distribution: BaseDistribution, internal: float) -> float:
    """What Optuna will store for this internal value."""
    return distribution.to_internal_repr(distribution.to_external_repr(internal))
