"""The plan of a search: the next fold of a setting that may still win, or a new one's first."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from es_linconga.integrations.sklearn.folds import Entry, as_table, pooled, to_study, to_task
from es_linconga.optimize.answers.stopping import StoppingRule
from es_linconga.optimize.running.loop import Ending, Job
from es_linconga.optimize.running.workers.protocol import Call
from es_linconga.optimize.search.planner import CandidatesExhausted, next_trial
from es_linconga.optimize.study.settings import Settings
from es_linconga.optimize.study.study import Fits, Study
from es_linconga.optimize.study.trial import State, Trial
from es_linconga.space.space import Space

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
        space: Space,
        settings: Settings,
        rules: Rules,
        call_for: Callable[[Trial, int], Call],
        score_of: Callable[[Fold], float],
    ) -> None:
        self._space, self._settings, self._rules = space, settings, rules
        self._call_for, self._score_of = call_for, score_of
        self._waiting: deque[Trial] = deque()  # for their next fold
        self._num_left = rules.num_settings
        self._fits: Fits = {}
        self.entries: list[Entry] = []
        self.folds: list[list[Fold]] = []

    def _study(self, *, on_new_data: bool) -> Study:
        task = to_task(self._space, self._rules.num_folds, on_new_data=on_new_data)
        return to_study(task, self.entries, self._fits)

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
        if rule is not None and rule.assessment_if_met(self._study(on_new_data=True)):
            return None
        try:
            trial = next_trial(self._study(on_new_data=False), self._settings, {})
            return replace(trial, number=len(self.entries), block=None)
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
        """To the best setting that has run on every fold."""
        sound = [n for n, (_, own) in enumerate(self.entries) if own and np.isfinite(own).all()]
        scores = as_table([self.entries[n].scores for n in sound], self._rules.num_folds)
        is_whole = np.isfinite(scores).all(1)
        if not self._rules.risk or not is_whole.any():
            return False
        loss_to_beat = -scores[is_whole].mean(1).max()
        return pooled(scores).chance_below(sound.index(number), loss_to_beat) < self._rules.risk
