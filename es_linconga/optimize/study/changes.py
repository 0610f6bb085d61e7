"""Carry a study's trials over to a changed task, and lose nothing that they hold."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from es_linconga._core.reporting import warn_unreliable
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.parameters import Categorical
from es_linconga.space.space import Params, Space


def with_dropped_choices(parameters: Any, old: Space, trials: Sequence[Trial]) -> Any:
    """The user's new space, which remembers each choice that it drops while something names it."""
    if not isinstance(parameters, Mapping):
        return parameters  # `Space` refuses it
    settings = [*(trial.params for trial in trials), *(old.candidates or ())]
    found = dict(parameters)
    for name, new in parameters.items():
        if isinstance(new, Categorical) and isinstance(
            former := old.parameters.get(name), Categorical
        ):
            used = {repr(params[name]) for params in settings if name in params}
            used |= {repr(one) for own in old.conditions.values() for one in own.get(name, ())}
            lost = [one for one in former.known if repr(one) in used and not _has_a_place(new, one)]
            found[name] = new.remembering(lost) if lost else new
    return found


def _has_a_place(parameter: Categorical, choice: object) -> bool:
    with suppress(ValueError):
        parameter.check("choice", choice)
        return True
    return False


def carried_over(trials: Sequence[Trial], task: Task, assume: Mapping[str, Any]) -> list[Trial]:
    """`assume` has the values that the trials had for parameters that they do not record."""
    whole = Space(task.space.parameters)
    assumed = whole.check("assume", assume, partial=True)
    # A trial from before there was a fidelity ran in full.
    assumed = task.target.fixed | assumed
    centre = whole.to_params(whole.bounds.mean(0))
    guessed: Params = {}

    def carried_one(trial: Trial) -> Trial:
        if lost := [name for name in trial.outcomes if name not in task.outputs]:
            argument = "objectives" if lost[0] in trial.objectives else "constraints"
            raise ValueError(f"{argument} leaves out {lost}, which trial {trial.number} measured")
        name = f"trial {trial.number}'s params"
        params = task.space.check(name, centre | assumed | trial.params)
        if lost := [key for key in trial.params if key not in params]:
            argument = "conditions rules" if lost[0] in whole.parameters else "space leaves"
            raise ValueError(f"{argument} out {lost}, which trial {trial.number} has")
        params = task.space.unrounded(params)
        guessed.update((key, params[key]) for key in params.keys() - trial.params - assumed.keys())
        measure = tuple(name for name in task.outputs if name in trial.measure)
        return replace(
            trial,
            _params=params,
            measure=measure or tuple(task.outputs),
            objectives=task.objectives,
            retracted=tuple(map(carried_one, trial.retracted)),
        )

    carried = list(map(carried_one, trials))
    for trial in carried:
        try:
            task.check_trial(trial)
        except ValueError as error:
            raise ValueError(f"trial {trial.number} does not fit the change: {error}") from error
    if guessed:
        warn_unreliable(
            f"the trials so far are taken to have had {guessed}. Say what they had in `assume`."
        )
    return carried
