"""Give each free worker a trial, and take in each result as it arrives."""

import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from tqdm import tqdm

from es_linconga._core.reporting import warn_unreliable
from es_linconga.optimize.answers.examination import AnyAssessment
from es_linconga.optimize.running.watch import Watch
from es_linconga.optimize.running.workers import Job, Workers
from es_linconga.optimize.search.planner import CandidatesExhausted
from es_linconga.optimize.study.trial import Trial

# After this many errors in a row the objective is taken to be broken. After fewer, a region that
# fails would often end a run.
MAX_ERRORS_IN_A_ROW = 10
# A trial that is asked for in advance knows one result less. That is worth it only if workers
# would otherwise wait for more than this share of their time.
_TOLERABLE_WAIT = 0.01


@dataclass
class RunReport:
    """How `Optimizer.run` ended. The results are in the optimiser.

    Attributes:
        message: Why it ended.
        errors: What each trial that raised or lost its worker failed with, by its number.
        assessment: If the run met its `tolerance`, the assessment that showed it.
    """

    message: str = "The budget is spent."
    errors: dict[int, BaseException] = field(default_factory=dict)
    assessment: AnyAssessment | None = None


class Tuner(NamedTuple):
    """What the loop does with an optimiser."""

    trials: Callable[[], list[Trial]]
    front: Callable[[], list[Trial]]
    ask: Callable[[], Trial]
    tell: Callable[..., Trial]
    watch: Callable[[Trial], Watch]
    withdraw: Callable[[Trial], None]  # as if it had never run
    save: Callable[[], None]
    assessment_if_sure: Callable[[], AnyAssessment | None]


class Loop:
    """One run. It ends when `budget` trials have a result, and takes the `waiting` ones first."""

    def __init__(
        self,
        tuner: Tuner,
        objective: Callable[..., Any],
        budget: int,
        workers: Workers,
        waiting: Sequence[Trial],
        bar: tqdm,
    ) -> None:
        self._tuner = tuner
        self._objective = objective
        self._takes_measure = _has_argument(objective, "measure")
        self._takes_report = _has_argument(objective, "report")
        if self._takes_report and not workers.share_memory:
            raise ValueError(
                "objective takes report, which needs executor to be None or a ThreadPoolExecutor. "
                "To prune across processes, use Optuna with PruneWhenSure."
            )
        self._watches: dict[int, Watch] = {}
        self._workers = workers
        self._bar = bar
        self._waiting = list(waiting)
        self._own = {trial.number for trial in waiting}  # the trials that this run answers for
        num_done = sum(trial.has_result for trial in tuner.trials())
        self._num_left = max(budget - num_done, 0)  # to start
        self._failed_in_a_row: list[Trial] = []
        self._has_worked = False
        self._seconds_asking = self._seconds_running = 0.0
        self._report = RunReport()
        bar.update(budget - self._num_left)

    def run(self) -> RunReport:
        try:
            self._tuner.save()  # a path that cannot be written must fail before any work is done
            while self._num_left or self._workers.jobs:
                self._step()
            if self._has_only_failed():
                self._give_up()
        except BaseException:
            self._collect_what_is_running()
            raise
        finally:
            self._workers.close()
            for trial in self._tuner.trials():
                if trial.number in self._own and trial.state == "pending":
                    self._tuner.withdraw(trial)
            self._tuner.save()
        return self._report

    def _step(self) -> None:
        """Do the most urgent thing. Each is short, so that no result waits long to be saved."""
        is_worker_free = len(self._workers.jobs) < self._workers.count
        if ended := self._workers.ended():
            self._take_in(ended[0])
        elif self._num_left and self._is_sure():
            self._stop("The optimum has been found to within the tolerance.")
        elif self._num_left and not self._waiting and (is_worker_free or self._asks_ahead()):
            self._ask()
        elif self._num_left and is_worker_free:
            self._start(self._waiting.pop(0))
        else:
            self._workers.wait()

    def _is_sure(self) -> bool:
        self._report.assessment = self._tuner.assessment_if_sure()
        return self._report.assessment is not None

    def _stop(self, message: str) -> None:
        """Start no more trials. Those that are running are paid for, so they finish."""
        self._report.message = message
        self._num_left = 0

    def _asks_ahead(self) -> bool:
        """Whether to choose a trial before a worker is free. Never with one, so seeds repeat."""
        is_slow = self._seconds_asking > _TOLERABLE_WAIT * self._seconds_running > 0
        return is_slow and self._workers.count > 1

    def _ask(self) -> None:
        start = time.monotonic()
        try:
            trial = self._tuner.ask()
        except CandidatesExhausted:
            return self._stop("Every candidate has been tried.")
        self._own.add(trial.number)
        self._waiting.append(trial)
        self._seconds_asking += time.monotonic() - start

    def _start(self, trial: Trial) -> None:
        options: dict[str, Any] = {"measure": trial.measure} if self._takes_measure else {}
        if self._takes_report:
            options["report"] = self._watches[trial.number] = self._tuner.watch(trial)
        self._num_left -= 1
        self._workers.start(trial, partial(self._objective, trial.params, **options))

    def _take_in(self, job: Job) -> None:
        if self._workers.restarts(job):
            return
        error = job.future.exception()
        if error is None:
            self._tell(job)
            self._failed_in_a_row.clear()
            self._has_worked = True
        elif _is_the_trials_fault(error):
            self._failed_in_a_row.append(self._tuner.tell(job.trial, math.nan))
            self._report.errors[job.trial.number] = error
        else:
            raise error
        # Only now, so that an interrupt cannot come between forgetting a result and telling it.
        self._workers.forget(job)
        self._tuner.save()
        self._seconds_running += time.monotonic() - job.started
        self._show_progress()
        if len(self._failed_in_a_row) >= MAX_ERRORS_IN_A_ROW:
            self._give_up()
        if error is not None:
            warn_unreliable(f"trial {job.trial.number} counts as failed, after {error!r}")

    def _tell(self, job: Job) -> None:
        returned = job.future.result()
        watch = self._watches.get(job.trial.number)
        is_pruned = watch is not None and watch.has_said_stop
        try:
            if returned is None and not is_pruned:
                raise ValueError("for a failure, return NaN")
            keywords = returned if _are_keywords(returned, job.trial) else {"value": returned}
            self._tuner.tell(job.trial, **{"pruned": is_pruned, **keywords})
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"objective must return what tell takes, but it returned {returned!r} for "
                f"{job.trial.params}: {error}"
            ) from error

    def _show_progress(self) -> None:
        if not self._bar.disable and (front := self._tuner.front()):
            shown = {"front": len(front)} if front[0].value is None else {"best": front[0].value}
            self._bar.set_postfix(shown, refresh=False)
        self._bar.update()

    def _has_only_failed(self) -> bool:
        """A run that resumes for its last trial or two may just be unlucky."""
        has_results = any(trial.has_succeeded for trial in self._tuner.trials())
        return not self._has_worked and len(self._failed_in_a_row) > (2 if has_results else 0)

    def _give_up(self) -> None:
        """A broken objective says nothing about its points, so those failures are taken back."""
        for trial in self._failed_in_a_row:
            self._tuner.withdraw(trial)
        error = self._report.errors[self._failed_in_a_row[-1].number]
        error.add_note(
            f"The run stopped after {len(self._failed_in_a_row)} errors in a row, and those trials "
            "are abandoned. If such failures are expected, return NaN for them."
        )
        raise error

    def _collect_what_is_running(self) -> None:
        """Keep the results that are paid for. Another interrupt ends the wait."""
        if any(not job.future.done() for job in self._workers.jobs.values()):
            self._bar.set_description("waiting for running trials (Ctrl-C gives them up)")
        while self._workers.jobs:
            self._workers.wait()
            for job in self._workers.ended():
                try:
                    self._tell(job)
                    self._tuner.save()
                except BaseException as error:
                    # It was told already, or whatever stopped the run has also ended this trial.
                    is_the_jobs = job.future.cancelled() or error is job.future.exception()
                    if not is_the_jobs and not isinstance(error, ValueError | OSError):
                        raise
                self._workers.forget(job)


def _are_keywords(returned: object, trial: Trial) -> bool:
    """Whether the objective returned the keywords of `tell`, and not the outputs by name."""
    if not isinstance(returned, Mapping) or "value" not in returned:
        return False
    return isinstance(returned["value"], Mapping) or returned.keys().isdisjoint(trial.objectives)


def _is_the_trials_fault(error: BaseException) -> bool:
    is_the_executors = isinstance(error, BrokenExecutor) and not isinstance(
        error, BrokenProcessPool
    )
    return isinstance(error, Exception) and not is_the_executors


def _has_argument(function: Callable[..., Any], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
