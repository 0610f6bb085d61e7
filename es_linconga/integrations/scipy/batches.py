"""The plan of `minimize`: whole batches, so that a seed repeats a run on any executor."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from scipy.optimize import OptimizeResult
from tqdm import tqdm

from es_linconga._core.reporting import warn_unreliable
from es_linconga.integrations.scipy.evaluation import Evaluation, Evaluator
from es_linconga.integrations.scipy.run import Run
from es_linconga.optimize.answers.stopping import StoppingRule
from es_linconga.optimize.running.loop import Ending, Job
from es_linconga.optimize.running.streak import Streak
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.space import Params


class Schedule(NamedTuple):
    budget: int
    batch_size: int
    first: Sequence[Params]  # the user's points
    is_side_by_side: bool  # if not, an error leaves the rest of its batch unstarted
    callback: Callable[[OptimizeResult], object] | None
    rule: StoppingRule | None


class BatchPlan:
    """An error of the objective is raised once its batch has ended.

    Attributes:
        message: Why the run ended.
    """

    def __init__(self, run: Run, evaluator: Evaluator, schedule: Schedule, bar: tqdm) -> None:
        self._run, self._evaluator, self._schedule, self._bar = run, evaluator, schedule, bar
        self._first = list(schedule.first)
        self._waiting: deque[Trial] = deque()
        self._open: set[int] = set()  # the trials of this batch that have not ended
        self._errors: dict[int, BaseException] = {}
        self._streak = Streak()  # of evaluations that were lost
        self._is_review_due = False
        self._is_over = not schedule.budget
        self.message = "The budget is spent."

    def prepare(self, is_worker_free: bool) -> bool:
        if self._errors and not (self._open and self._schedule.is_side_by_side):
            raise self._errors[min(self._errors)]
        if self._open or self._is_over:
            return False
        if self._is_review_due:
            self._review_the_batch()
        else:
            self._ask_for_a_batch()
        self._is_review_due = not self._is_review_due
        return True

    def _ask_for_a_batch(self) -> None:
        optimizer, schedule = self._run.optimizer, self._schedule
        size = min(schedule.batch_size, schedule.budget - self._run.num_calls)
        batch = [optimizer.ask(fixed=params) for params in self._first[:size]]
        batch += optimizer.ask(size - len(batch))
        del self._first[:size]
        self._run.num_batches += 1
        self._waiting.extend(batch)
        self._open.update(trial.number for trial in batch)

    def _review_the_batch(self) -> None:
        run, schedule = self._run, self._schedule
        self._is_over = run.num_calls == schedule.budget
        if self._is_over and self._streak.is_the_whole_run():
            self._give_up()
        so_far = run.result("Running.")
        self._bar.set_postfix(best=so_far.fun, refresh=False)
        self._bar.update(run.num_calls - self._bar.n)
        if schedule.callback is not None and _asks_to_stop(schedule.callback, so_far):
            self._stop("The callback stopped the run.")
        elif schedule.rule is not None and run.meets(schedule.rule):
            self._stop("The minimum has been found to within the tolerance.")

    def _stop(self, message: str) -> None:
        self._is_over, self.message = True, message

    def next_job(self) -> Job | None:
        if not self._waiting:
            return None
        trial = self._waiting.popleft()
        return Job(trial, self._evaluator.call_for(trial))

    def take_in(self, ending: Ending) -> None:
        number = ending.trial.number
        if ending.is_lost:
            self._take_in_a_loss(ending)
        elif ending.error is not None:
            self._errors[number] = ending.error
        else:
            self._streak.note(ending)
            try:
                self._record(ending)
            except ValueError as error:
                self._errors[number] = error
        self._open.discard(number)

    def _take_in_a_loss(self, ending: Ending) -> None:
        """It counts as a failure, since `fun` could not have caught it and returned NaN."""
        self._run.tell(ending.trial, Evaluation(math.nan, None))
        self._streak.note(ending)
        if self._streak.is_too_long:
            self._give_up()
        warn_unreliable(
            f"evaluation {ending.trial.number} counts as failed, after {ending.error!r}"
        )

    def _give_up(self) -> NoReturn:
        raise self._streak.as_error("Those evaluations are left out of the result.")

    def salvage(self, ending: Ending) -> None:
        if not self._run.optimizer.trials[ending.trial.number].has_result:
            self._record(ending)

    def _record(self, ending: Ending) -> None:
        evaluation = self._evaluator.read(ending.returned)
        if evaluation.error is not None:
            self._errors[ending.trial.number] = evaluation.error
        self._run.tell(ending.trial, evaluation)

    def close(self, error: BaseException | None) -> None:
        if isinstance(error, Exception):  # the executor was at fault, and not those points
            self._run.take_back([ending.trial for ending in self._streak.endings])


def _asks_to_stop(callback: Callable[[OptimizeResult], object], result: OptimizeResult) -> bool:
    try:
        return bool(callback(result))
    except StopIteration:
        return True
