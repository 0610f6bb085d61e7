"""The plan of `Optimizer.run`: a job for each trial, until the budget is spent."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

from tqdm import tqdm

from es_linconga._core.reporting import warn_unreliable
from es_linconga.optimize.answers.examination import AnyAssessment
from es_linconga.optimize.running.loop import Ending, Job
from es_linconga.optimize.running.objective import Watch, as_keywords, asks_for
from es_linconga.optimize.running.streak import Streak
from es_linconga.optimize.running.workers.protocol import Workers
from es_linconga.optimize.search.planner import CandidatesExhausted
from es_linconga.optimize.study.trial import Trial

# A trial that is asked for in advance knows one result less. That is worth it only if workers
# would otherwise wait for more than this share of their time.
_TOLERABLE_WAIT = 0.01


@dataclass
class RunReport:
    """How `Optimizer.run` ended. The results are in the optimiser.

    Attributes:
        message: Why it ended.
        errors: The exception of each trial that raised, was cancelled or lost its worker, by trial
            number.
        assessment: If the run met its `tolerance`, the assessment that showed it.
    """

    message: str = "The budget is spent."
    errors: dict[int, BaseException] = field(default_factory=dict)
    assessment: AnyAssessment | None = None


class Tuner(NamedTuple):
    """What the plan does with an optimiser."""

    trials: Callable[[], list[Trial]]
    front: Callable[[], list[Trial]]
    ask: Callable[[], Trial]
    tell: Callable[..., Trial]
    watch: Callable[[Trial], Watch]
    store: Callable[[Trial], None]  # replaces its record
    save: Callable[[], None] | None  # to the checkpoint
    assessment_if_sure: Callable[[], AnyAssessment | None]
    has_blocks: bool


class Allowance(NamedTuple):
    budget: int  # of trials with a result, in the whole study
    deadline: float  # for starting a trial, by `time.monotonic`


class TrialPlan:
    """It starts with the `resumed` trials, which an earlier run left pending.

    Attributes:
        report: How the run has gone.
    """

    def __init__(
        self,
        tuner: Tuner,
        objective: Callable[..., Any],
        allowance: Allowance,
        workers: Workers,
        resumed: Sequence[Trial],
        bar: tqdm,
    ) -> None:
        self._tuner = tuner
        self._objective = objective
        self._takes_measure = asks_for(objective, "measure")
        self._takes_block = tuner.has_blocks
        if tuner.has_blocks and not asks_for(objective, "block"):
            raise ValueError("the study has blocks, so objective must take an argument block")
        self._takes_report = asks_for(objective, "report")
        if self._takes_report and tuner.has_blocks:
            raise ValueError("blocks cannot go with pruning, so objective must not take report")
        if self._takes_report and not workers.share_memory:
            raise ValueError(
                "objective takes report, which needs executor to be None or a ThreadPoolExecutor. "
                "To prune across processes, use Optuna with PruneWhenSure."
            )
        self._has_several_workers = workers.count > 1
        self._deadline = allowance.deadline
        self._bar = bar
        self._waiting = list(resumed)
        self._asked: set[int] = set()
        self._started: set[int] = set()
        self._watches: dict[int, Watch] = {}
        num_done = sum(trial.has_result for trial in tuner.trials())
        self._num_left = max(allowance.budget - num_done, 0)  # to start
        self._streak = Streak()
        self._is_objective_broken = False
        self._has_unsaved_starts = True  # so that a bad path fails before any work is done
        self._seconds_asking = self._seconds_running = 0.0
        self.report = RunReport()
        bar.update(allowance.budget - self._num_left)

    def prepare(self, is_worker_free: bool) -> bool:
        if self._has_unsaved_starts:
            self._save()
        elif not self._num_left:
            return False
        elif self._is_sure():
            self._stop("The optimum has been found to within the tolerance.")
        elif time.monotonic() >= self._deadline:
            self._stop("The time is up.")
        elif not self._waiting and (is_worker_free or self._asks_ahead()):
            self._ask()
        else:
            return False
        return True

    def _is_sure(self) -> bool:
        self.report.assessment = self._tuner.assessment_if_sure()
        return self.report.assessment is not None

    def _stop(self, message: str) -> None:
        """Start no more trials. Those that are running are paid for, so they finish."""
        self.report.message = message
        self._num_left = 0

    def _asks_ahead(self) -> bool:
        """Whether to choose a trial before a worker is free. Never with one, so seeds repeat."""
        is_slow = self._seconds_asking > _TOLERABLE_WAIT * self._seconds_running > 0
        return is_slow and self._has_several_workers

    def _ask(self) -> None:
        start = time.monotonic()
        try:
            trial = self._tuner.ask()
        except CandidatesExhausted:
            return self._stop("Every candidate has been tried.")
        self._asked.add(trial.number)
        self._waiting.append(trial)
        self._seconds_asking += time.monotonic() - start

    def next_job(self) -> Job | None:
        if not self._num_left or not self._waiting:
            return None
        trial = self._waiting.pop(0)
        options: dict[str, Any] = {"measure": trial.measure} if self._takes_measure else {}
        if self._takes_block:
            options["block"] = trial.block
        if self._takes_report:
            options["report"] = self._watches[trial.number] = self._tuner.watch(trial)
        self._num_left -= 1
        self._started.add(trial.number)
        self._has_unsaved_starts = True  # a killed driver must find the trial pending
        return Job(trial, partial(self._objective, trial.params, **options))

    def take_in(self, ending: Ending) -> None:
        number, error = ending.trial.number, ending.error
        if error is None:
            self._tell(ending)
        elif ending.is_lost or _is_the_trials_fault(error):
            self._tuner.tell(ending.trial, math.nan)
            self.report.errors[number] = error
        else:
            raise error
        self._streak.note(ending)
        self._save()
        self._seconds_running += ending.seconds
        self._show_progress()
        if self._streak.is_too_long:
            self._give_up()
        if error is not None:
            warn_unreliable(f"trial {number} counts as failed, after {error!r}")

    def salvage(self, ending: Ending) -> None:
        """A failure is not kept. Ctrl-C also ends any program that the objective has started."""
        if self._tuner.trials()[ending.trial.number].has_result:
            return
        values = [outcome.value for outcome in self._tell(ending).outcomes.values()]
        if values and not any(map(math.isfinite, values)):
            self._tuner.store(ending.trial)
        self._save()

    def _tell(self, ending: Ending) -> Trial:
        trial, returned = ending.trial, ending.returned
        watch = self._watches.get(trial.number)
        is_pruned = watch is not None and watch.has_said_stop
        try:
            if returned is None and not is_pruned:
                raise ValueError("for a failure, return NaN")
            return self._tuner.tell(trial, **{"pruned": is_pruned, **as_keywords(returned, trial)})
        except (ValueError, TypeError) as error:
            self._is_objective_broken = True
            raise ValueError(
                f"objective must return what tell takes, but it returned {returned!r} for "
                f"{trial.params}: {error}"
            ) from error

    def _save(self) -> None:
        self._has_unsaved_starts = False
        if self._tuner.save is not None:
            self._tuner.save()

    def _show_progress(self) -> None:
        if not self._bar.disable and (front := self._tuner.front()):
            shown = {"front": len(front)} if front[0].value is None else {"best": front[0].value}
            self._bar.set_postfix(shown, refresh=False)
        self._bar.update()

    def _give_up(self) -> NoReturn:
        """A broken objective says nothing about its points, so those failures are taken back."""
        self._is_objective_broken = True
        for ending in self._streak.endings:
            self._tuner.store(ending.trial)
        raise self._streak.as_error(
            "Those trials are abandoned. If such failures are expected, return NaN for them."
        )

    def close(self, error: BaseException | None) -> None:
        had_results = any(trial.has_succeeded for trial in self._tuner.trials())
        try:
            if error is None and self._streak.is_the_whole_run(had_results=had_results):
                self._give_up()
            if isinstance(error, Exception):  # an executor that shuts down cancels its calls first
                for ending in self._streak.endings:
                    if ending.is_lost:
                        self._tuner.store(ending.trial)
        finally:
            self._abandon_what_will_not_resume()
            self._save()

    def _abandon_what_will_not_resume(self) -> None:
        """Trials that were cut off stay pending in a checkpoint, and so do those that were."""
        will_resume = self._tuner.save is not None and not self._is_objective_broken
        numbers = self._asked - self._started if will_resume else self._asked | self._started
        for trial in self._tuner.trials():
            if trial.number in numbers and trial.state == "pending":
                self._tuner.store(replace(trial, state="abandoned"))


def _is_the_trials_fault(error: BaseException) -> bool:
    """A broken process pool that gets here is one that the objective itself has made."""
    is_the_executors = isinstance(error, BrokenExecutor) and not isinstance(
        error, BrokenProcessPool
    )
    return isinstance(error, Exception) and not is_the_executors
