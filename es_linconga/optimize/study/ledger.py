"""An optimiser's trials, and which of them a user's trial or values stand for."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.study.reports import ReportLog, Reports
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.matching import mismatch
from es_linconga.space.space import Params


class Ledger:
    """It is not safe for threads, and even reading `trials` may change it."""

    def __init__(self, task: Task, trials: Sequence[Trial] = ()) -> None:
        self._task = task
        self._space = task.space
        self._trials = list(trials)
        self._logs: dict[int, ReportLog] = {}
        self._outdated: set[int] = set()  # the records that lack some reports of their log
        # So that a long history need not be searched.
        self._pending_numbers = {trial.number for trial in trials if trial.state == "pending"}

    @property
    def trials(self) -> list[Trial]:
        """The latest record of each trial, at its number."""
        for number in self._outdated:
            reports = self._logs[number].as_tuple()
            self._trials[number] = replace(self._trials[number], reports=reports)
        self._outdated.clear()
        return self._trials

    @property
    def ended(self) -> list[Trial]:
        return [trial for trial in self._trials if trial.has_result]

    @property
    def pending(self) -> list[Trial]:
        return [self.trials[number] for number in sorted(self._pending_numbers)]

    def store(self, *trials: Trial) -> None:
        """Add some trials, or replace their records. Their numbers must follow each other."""
        self._pending_numbers.difference_update(t.number for t in trials if t.state != "pending")
        for trial in trials:
            self._outdated.discard(trial.number)
            self._logs.pop(trial.number, None)
        if trials:
            self._trials[trials[0].number : trials[-1].number + 1] = trials
        self._pending_numbers.update(trial.number for trial in trials if trial.state == "pending")

    def untold(self, trial: Trial) -> Trial:
        """The record of `trial`, which must still be open to a result."""
        return self._untold_among(self.trials, trial)

    def _untold_among(self, trials: list[Trial], trial: Trial) -> Trial:
        own = trials[trial.number] if trial.number < len(trials) else None
        # After `changed`, the record may have parameters that the trial did not.
        kept = {} if own is None else {n: v for n, v in own.params.items() if n in trial.params}
        gap = mismatch(self._space.parameters, trial.params, kept)
        if own is None or gap == math.inf:
            raise ValueError(
                f"trial {trial.number} was not asked of this Optimizer. To record its result, "
                "tell trial.params."
            )
        if gap > 0:  # some rounded values were taken for this trial's, but were another's
            return self._task.new_trial(len(trials), own.params | trial.params, trial.measure)
        if own.has_result:
            raise ValueError(
                f"trial {trial.number} has already been told. To record a repeat of its point, "
                "tell trial.params."
            )
        return own

    @ordinary_torch()
    def pending_at(self, params: Params) -> Trial | None:
        """The nearest pending trial that could have these values. It takes on rounded ones."""
        gaps = {
            trial: mismatch(self._space.parameters, trial.params, params) for trial in self.pending
        }
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        if nearest is None or gaps[nearest] == math.inf:
            return None
        if not gaps[nearest]:
            return nearest
        if self._space.candidates is None:
            return replace(nearest, _params=params)
        # Rounded values are no candidate, so the trial keeps its own.
        is_another = self._space.contains(self._space.to_points([params]))
        return None if is_another else nearest

    def report(self, trial: Trial, step: object, value: object) -> None:
        self._log_of(trial).add(step, value)
        self._outdated.add(trial.number)

    def running(self, trial: Trial) -> Trial:
        """Its record for a judge. The `reports` are an `n x 2` array, which is quick to make."""
        reports = cast(Reports, self._log_of(trial).as_array())
        return replace(self._trials[trial.number], reports=reports)

    def _log_of(self, trial: Trial) -> ReportLog:
        if not isinstance(trial, Trial):
            raise ValueError(f"trial must be a Trial from ask, not {trial!r}")
        own = self._untold_among(self._trials, trial)
        if own.number != trial.number:
            raise ValueError(f"trial {trial.number} has already been told, by its rounded values")
        if own.number not in self._logs:
            self._logs[own.number] = ReportLog(own.reports)
        return self._logs[own.number]
