"""An optimiser's trials, and which of them a user's trial or values stand for."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, cast

from es_linconga._core.checks import check_count
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.study.blocks import Block
from es_linconga.optimize.study.rankings import as_places, by_ranking, check_rankings, next_ranking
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
        self._trials = list(map(task.labelled, trials))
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

    def to_tell(
        self, given: Trial | Mapping[str, Any], outputs: Collection[str], block: Block | None
    ) -> Trial:
        """The record that a result of some outputs goes to. It may have been ranked already."""
        if isinstance(given, Trial):
            own = self._record_among(self.trials, given)
            return own if own.rankings and not own.outcomes else self.untold(given)
        params = self._space.unrounded(self._space.check("params", given))
        new = self._task.new_trial(len(self._trials), params, self._task.measure_for(outputs))
        return self.pending_at(params, block) or new

    @ordinary_torch()
    def rank(self, ranking: object) -> list[Trial]:
        """Record the user's ranking whole or not at all, and return its trials."""
        self._task.check_can_compare()
        number, count = next_ranking(self._trials), len(self._trials)
        ranked = []
        for place, given in as_places(ranking):
            if isinstance(given, Trial):
                own = self._record_among(self.trials, given)
            else:
                own = self.to_tell(given, self._task.objectives, None)
            if own.number == len(self._trials):
                own, count = replace(own, number=count), count + 1
            state = own.state if own.has_result else "finished"
            ranked.append(replace(own, state=state, rankings=(*own.rankings, (number, place))))
        if len({trial.number for trial in ranked}) < len(ranked):
            raise ValueError("ranking names one setting twice")
        check_rankings(
            [replace(trial, rankings=trial.rankings[-1:]) for trial in ranked],
            self._space.to_points([trial.params for trial in ranked]),
        )
        for trial in ranked:
            self.store(trial)
        return ranked

    def retract(self, given: object) -> Trial:
        """Withdraw a result, and any ranking that this leaves with one trial."""
        own = self._told(given)
        withdrawn = {own.number: _without_its_result(own)}
        rankings = by_ranking(self._trials)
        for number in (number for number, _ in own.rankings if len(rankings[number]) == 2):
            (position,) = (one for _, one in rankings[number] if one != own.number)
            partner = self.trials[position]
            kept = tuple(p for p in withdrawn.get(position, partner).rankings if p[0] != number)
            if kept or partner.outcomes or partner.state == "pruned":
                retracted = _without_its_result(partner).retracted
                withdrawn[position] = replace(partner, rankings=kept, retracted=retracted)
            else:
                withdrawn[position] = _without_its_result(partner)
        for trial in withdrawn.values():
            self.store(trial)
        return withdrawn[own.number]

    def _told(self, given: object) -> Trial:
        """The record of the user's trial, its number or its params."""
        trials = self.trials
        if isinstance(given, Trial):
            own = self._record_among(trials, given)
        elif isinstance(given, Integral):
            check_count("trial", given, minimum=0)
            if int(given) >= len(trials):
                raise ValueError(f"trial is {given}, but there are only {len(trials)} trials")
            own = trials[int(given)]
        else:
            params = self._space.unrounded(self._space.check("trial", given))
            found = [
                t for t in self.ended if not mismatch(self._space.parameters, t.params, params)
            ]
            if len(found) != 1:
                numbers = [one.number for one in found]
                raise ValueError(
                    f"trial must name one result, but the trials {numbers} have {params}"
                )
            own = found[0]
        if not own.has_result:
            raise ValueError(f"trial {own.number} has no result to retract")
        return own

    def _untold_among(self, trials: list[Trial], trial: Trial) -> Trial:
        if (own := self._record_among(trials, trial)).has_result:
            raise ValueError(
                f"trial {trial.number} has already been told. To record a repeat of its point, "
                "tell trial.params."
            )
        return own

    def _record_among(self, trials: list[Trial], trial: Trial) -> Trial:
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
            new = self._task.new_trial(len(trials), own.params | trial.params, trial.measure)
            return replace(new, block=trial.block)
        return own

    @ordinary_torch()
    def pending_at(self, params: Params, block: Block | None = None) -> Trial | None:
        """The nearest pending trial that could have these values. It takes on rounded ones."""
        pending = (one for one in self.pending if None in (block, one.block) or one.block == block)
        gaps = {trial: mismatch(self._space.parameters, trial.params, params) for trial in pending}
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        if nearest is None or gaps[nearest] == math.inf:
            return None
        if len({trial.block for trial, gap in gaps.items() if gap == gaps[nearest]}) > 1:
            raise ValueError(f"{params} is pending on several blocks, so give its trial or block")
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


def _without_its_result(trial: Trial) -> Trial:
    """It keeps its block, which a correction seldom changes."""
    retracted = (*trial.retracted, replace(trial, retracted=()))
    cleared: dict[str, Any] = {"outcomes": {}, "cost": None, "reports": (), "rankings": ()}
    return replace(trial, state="abandoned", retracted=retracted, table=None, **cleared)
