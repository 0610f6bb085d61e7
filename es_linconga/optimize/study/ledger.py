"""An optimiser's trials, and which of them a user's trial or values stand for."""

import math
from collections.abc import Sequence
from dataclasses import replace

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.matching import mismatch
from es_linconga.space.space import Params


class Ledger:
    """The latest record of each trial is in `trials`, at its number."""

    def __init__(self, task: Task, trials: Sequence[Trial] = ()) -> None:
        self._task = task
        self._space = task.space
        self.trials = list(trials)
        # So that a long history need not be searched.
        self._pending_numbers = {trial.number for trial in trials if trial.state == "pending"}

    @property
    def pending(self) -> list[Trial]:
        return [self.trials[number] for number in sorted(self._pending_numbers)]

    def store(self, *trials: Trial) -> None:
        """Add some trials, or replace their records. Their numbers must follow each other."""
        self._pending_numbers.difference_update(t.number for t in trials if t.state != "pending")
        if trials:
            self.trials[trials[0].number : trials[-1].number + 1] = trials
        self._pending_numbers.update(trial.number for trial in trials if trial.state == "pending")

    def untold(self, trial: Trial) -> Trial:
        """The record of `trial`, which must still be open to a result."""
        own = self.trials[trial.number] if trial.number < len(self.trials) else None
        # After `changed`, the record may have parameters that the trial did not.
        kept = {} if own is None else {n: v for n, v in own.params.items() if n in trial.params}
        gap = mismatch(self._space.parameters, trial.params, kept)
        if own is None or gap == math.inf:
            raise ValueError(
                f"trial {trial.number} was not asked of this Optimizer. To record its result, "
                "tell trial.params."
            )
        if gap > 0:  # some rounded values were taken for this trial's, but were another's
            return self._task.new_trial(len(self.trials), own.params | trial.params, trial.measure)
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

    def running(self, trial: Trial) -> Trial:
        """As `untold`, for a trial that must keep its number."""
        if not isinstance(trial, Trial):
            raise ValueError(f"trial must be a Trial from ask, not {trial!r}")
        own = self.untold(trial)
        if own.number != trial.number:
            raise ValueError(f"trial {trial.number} has already been told, by its rounded values")
        return own
