"""The plan of a search: the next fold of a setting that may still win, or a new one's first."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from es_linconga.integrations.sklearn.folds import Entry, to_study
from es_linconga.optimize.answers.pruning import Judge
from es_linconga.optimize.answers.stopping import StoppingRule
from es_linconga.optimize.running.loop import Ending, Job
from es_linconga.optimize.running.workers.protocol import Call
from es_linconga.optimize.search.planner import CandidatesExhausted, next_trial
from es_linconga.optimize.study.settings import Settings
from es_linconga.optimize.study.study import Fits, Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import State, Trial

Fold = dict[str, Any]  # what scikit-learn returns for one fit


class Rules(NamedTuple):
    num_settings: int
    num_folds: int
    risk: float  # of stopping a setting that would have become the best
    stopping: StoppingRule | None


class Race:
    """`call_for` gives the call that fits a trial's setting on one fold.

    Attributes:
        entries: The settings so far.
        folds: The results of each one's folds.
    """

    def __init__(
        self,
        task: Task,
        settings: Settings,
        rules: Rules,
        call_for: Callable[[Trial, int], Call],
        score_of: Callable[[Fold], float],
    ) -> None:
        self._task, self._settings, self._rules = task, settings, rules
        self._call_for, self._score_of = call_for, score_of
        self._waiting: deque[Trial] = deque()  # for their next fold
        self._num_left = rules.num_settings
        self._fits: Fits = {}
        self.entries: list[Entry] = []
        self.folds: list[list[Fold]] = []

    def study(self, *, with_errors: bool = False) -> Study:
        num_folds = self._rules.num_folds
        return to_study(self._task, self.entries, num_folds, self._fits, with_errors=with_errors)

    def prepare(self, is_worker_free: bool) -> bool:
        if self._waiting or not self._num_left or not is_worker_free:
            return False
        trial = self._next_setting()
        self._num_left = 0 if trial is None else self._num_left - 1
        if trial is not None:
            self.entries.append(Entry(trial, []))
            self.folds.append([])
            self._waiting.append(trial)
        return True

    def _next_setting(self) -> Trial | None:
        rule = self._rules.stopping
        if rule is not None and rule.assessment_if_met(self.study(with_errors=True)):
            return None
        try:
            return next_trial(self.study(), self._settings, {})
        except CandidatesExhausted:
            return None

    def next_job(self) -> Job | None:
        if not self._waiting:
            return None
        trial = self._waiting.popleft()
        return Job(trial, self._call_for(trial, len(self.folds[trial.number])))

    def take_in(self, ending: Ending) -> None:
        if ending.error is not None:  # `error_score` has dealt with those that may pass
            raise ending.error
        number = ending.trial.number
        trial, scores = self.entries[number]
        self.folds[number].append(ending.returned)
        scores.append(self._score_of(ending.returned))
        state: State = "pending"
        if len(scores) == self._rules.num_folds or not math.isfinite(scores[-1]):
            state = "finished"
        elif self._is_sure_to_lose(number):
            state = "pruned"
        self.entries[number] = Entry(replace(trial, state=state), scores)
        if state == "pending":
            self._waiting.append(trial)

    def salvage(self, ending: Ending) -> None:
        """As in scikit-learn, a search that breaks off keeps nothing."""

    def close(self, error: BaseException | None) -> None:
        """There is nothing to release."""

    def _is_sure_to_lose(self, number: int) -> bool:
        if not self._rules.risk:  # no chance is below it, so no model need be fitted
            return False
        study = self.study()
        return Judge(study).chance_of_best(study.trials[number]) < self._rules.risk
