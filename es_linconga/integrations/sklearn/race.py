"""Give each free worker a fold: the next of a setting that may still win, or a new one's first."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from es_linconga.integrations.sklearn.folds import Entry, to_study
from es_linconga.integrations.sklearn.workers import JoblibWorkers
from es_linconga.optimize.answers.pruning import Judge
from es_linconga.optimize.answers.stopping import StoppingRule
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
    """`start_fold` gives a worker one fold of a trial, under the trial's number.

    Attributes:
        entries: The settings so far.
        folds: The results of each one's folds.
    """

    def __init__(
        self,
        task: Task,
        settings: Settings,
        rules: Rules,
        start_fold: Callable[[Trial, int], None],
        score_of: Callable[[Fold], float],
    ) -> None:
        self._task, self._settings, self._rules = task, settings, rules
        self._start_fold, self._score_of = start_fold, score_of
        self._num_left = rules.num_settings
        self._fits: Fits = {}
        self.entries: list[Entry] = []
        self.folds: list[list[Fold]] = []

    def study(self, *, with_errors: bool = False) -> Study:
        num_folds = self._rules.num_folds
        return to_study(self._task, self.entries, num_folds, self._fits, with_errors=with_errors)

    def run(self, workers: JoblibWorkers) -> None:
        num_running = 0
        while self._num_left or num_running:
            # A result that waits would keep its worker idle, and the next setting uninformed.
            if self._num_left and num_running < workers.count and not workers.has_a_result:
                num_running += self._start_a_setting()
            else:
                num_running -= self._take_in(*workers.next_result())

    def _start_a_setting(self) -> bool:
        """False if there will be no more."""
        rule = self._rules.stopping
        try:
            is_sure = rule is not None and rule.assessment_if_met(self.study(with_errors=True))
            trial = None if is_sure else next_trial(self.study(), self._settings, {})
        except CandidatesExhausted:
            trial = None
        if trial is None:
            self._num_left = 0
            return False
        self._num_left -= 1
        self.entries.append(Entry(trial, []))
        self.folds.append([])
        self._start_fold(trial, 0)
        return True

    def _take_in(self, number: int, fold: Fold) -> bool:
        """True if that was the setting's last fold."""
        trial, scores = self.entries[number]
        self.folds[number].append(fold)
        scores.append(self._score_of(fold))
        state: State = "pending"
        if len(scores) == self._rules.num_folds or not math.isfinite(scores[-1]):
            state = "finished"
        elif self._is_sure_to_lose(number):
            state = "pruned"
        self.entries[number] = Entry(replace(trial, state=state), scores)
        if state == "pending":
            self._start_fold(trial, len(scores))
        return state != "pending"

    def _is_sure_to_lose(self, number: int) -> bool:
        if not self._rules.risk:  # no chance is below it, so no model need be fitted
            return False
        study = self.study()
        return Judge(study).chance_of_best(study.trials[number]) < self._rules.risk
