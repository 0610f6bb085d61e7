"""Whether a running trial is sure not to become the best."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Generic, TypeVar

from es_linconga._core.checks import as_finite, check_between
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.study.runs import has_a_curve, num_to_learn_from, to_runs
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Trial

Kept = TypeVar("Kept")


def as_risk(confidence: object) -> float:
    """The chance of becoming the best below which a run stops, from the user's confidence."""
    check_between("confidence", confidence, 0.5, 1)
    return 1 - as_finite("confidence", confidence)


def as_last_step(max_step: object) -> float:
    """The user's `max_step`, checked."""
    return math.inf if max_step is None else as_finite("max_step", max_step)


def check_one_objective(count: int) -> None:
    if count > 1:
        raise ValueError(f"pruning needs one objective, but the study has {count}")


def check_can_prune(task: Task) -> None:
    check_one_objective(len(task.objectives))
    if task.blocks is not None:
        raise ValueError("blocks cannot go with pruning: the planner drops poor settings itself")


class Judge:
    """What a study's ended trials say of one that is running."""

    @ordinary_torch()
    def __init__(self, study: Study) -> None:
        check_can_prune(study.task)
        self.task = study.task
        self._model = study.history.curves
        self._can_forecast = study.history.can_forecast
        best = study.history.best
        told = None if best is None else best.outcomes.get(OBJECTIVE)
        sign = self.task.outputs[OBJECTIVE].sign
        # Of a censored value, only the poor end is sure.
        ends = () if told is None else astuple(told.censored) if told.censored else [told.value]
        self._loss_to_beat = max((sign * end for end in ends), default=math.inf)

    @ordinary_torch()
    def chance_of_best(self, trial: Trial, max_step: float = math.inf) -> float:
        """That it would beat the best feasible trial.

        It is 1 if there is too little to go on, or if the trial has reached `max_step`.
        """
        if (
            self._model is None
            or self._loss_to_beat == math.inf
            or not has_a_curve(self.task, trial)
        ):
            return 1.0
        if trial.reports[-1][0] >= max_step:
            return 1.0
        chance = self._model.chance_below(to_runs(self.task, [trial])[0], self._loss_to_beat)
        is_known = bool(self._can_forecast(self.task.space.to_points([trial.params])))
        return chance if chance == 0 or (is_known and not math.isnan(chance)) else 1.0


class Latest(Generic[Kept]):
    """Keeps a judge, or whatever holds one, until the trials that it learns from have changed."""

    def __init__(self) -> None:
        self._entry: tuple[Sequence[object], Kept] | None = None

    def get(
        self, identities: Sequence[object], is_pruned: Sequence[bool], make: Callable[[int], Kept]
    ) -> Kept:
        """For the ended trials. `make` takes how many of those to use."""
        count = num_to_learn_from(is_pruned)
        entry = self._entry  # another thread may replace it
        if entry is None or entry[0] != identities[:count]:
            entry = self._entry = (identities[:count], make(count))
        return entry[1]
