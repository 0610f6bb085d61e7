"""Carry a study's trials over to a changed task, and lose nothing that they hold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from es_linconga._core.reporting import warn_unreliable
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.space import Params, Space


def carried_over(trials: Sequence[Trial], task: Task, assume: Mapping[str, Any]) -> list[Trial]:
    """`assume` has the values that the trials had for parameters that they do not record."""
    whole = Space(task.space.parameters)
    assumed = whole.check("assume", assume, partial=True)
    # A trial from before there was a fidelity ran in full.
    assumed = task.target.fixed | assumed
    centre = whole.to_params(whole.bounds.mean(0))
    carried = []
    guessed: Params = {}
    for trial in trials:
        if lost := [name for name in trial.outcomes if name not in task.outputs]:
            argument = "objectives" if lost[0] in trial.objectives else "constraints"
            raise ValueError(f"{argument} leaves out {lost}, which trial {trial.number} measured")
        name = f"trial {trial.number}'s params"
        params = task.space.check(name, centre | assumed | trial.params)
        if lost := [key for key in trial.params if key not in params]:
            raise ValueError(f"conditions rules out {lost}, which trial {trial.number} has")
        params = task.space.unrounded(params)
        guessed |= {key: params[key] for key in params.keys() - trial.params - assumed.keys()}
        measure = tuple(name for name in task.outputs if name in trial.measure)
        measure = measure or tuple(task.outputs)
        carried.append(replace(trial, _params=params, measure=measure, objectives=task.objectives))
        try:
            task.check_trial(carried[-1])
        except ValueError as error:
            raise ValueError(f"trial {trial.number} does not fit the change: {error}") from error
    if guessed:
        warn_unreliable(
            f"the trials so far are taken to have had {guessed}. Say what they had in `assume`."
        )
    return carried
