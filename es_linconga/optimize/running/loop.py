"""The one loop: give each free worker a job, and take in each result as it arrives."""

import signal
import sys
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

from tqdm import tqdm

from es_linconga._compat.moved import moved_name
from es_linconga._core.interrupts import Patience
from es_linconga.optimize.running.workers.protocol import Call, Workers
from es_linconga.optimize.study.trial import Trial

_POLL = 0.1  # seconds. A wait ends neither for a first Ctrl-C nor for every kind of cancellation


class Job(NamedTuple):
    """One call, which is all or part of a trial."""

    trial: Trial
    call: Call


class Ending(NamedTuple):
    """How a job ended: with what its call `returned`, or else with an `error`."""

    trial: Trial
    returned: Any
    error: BaseException | None
    is_lost: bool  # it was cancelled or its worker died, so the error is not the call's own
    seconds: float


class Plan(Protocol):
    """What to run. The run ends when nothing is running, and the plan has nothing to do."""

    def prepare(self, is_worker_free: bool) -> bool:
        """Take one slow step towards a job, such as choosing a trial. False if none is due."""

    def next_job(self) -> Job | None:
        """A job that is ready, for a free worker."""

    def take_in(self, ending: Ending) -> None:
        """Record how a job ended. To break the run off, raise."""

    def salvage(self, ending: Ending) -> None:
        """Keep what a job returned after the run broke off. It may have been taken in already."""

    def close(self, error: BaseException | None) -> None:
        """The run is over, and this error broke it off."""


class Loop:
    """One run of a plan.

    After an error or a Ctrl-C it starts no more jobs. If it `waits`, those that are running may
    finish, since they are paid for, and only a second Ctrl-C gives them up.
    """

    def __init__(self, plan: Plan, workers: Workers, *, waits: bool = True) -> None:
        self._plan = plan
        self._workers = workers
        self._waits = waits
        self._running: dict[Future, tuple[Job, float]] = {}  # with the time when each started
        self._to_restart: deque[Job] = deque()
        self._interrupts = Patience(signal.default_int_handler, _say_what_an_interrupt_does)

    def run(self) -> None:
        with ExitStack() as stack:
            if self._waits:
                stack.enter_context(self._interrupts.installed())
            stack.callback(self._workers.close, self._running.keys())
            stack.push(lambda _kind, error, _traceback: self._plan.close(error))
            try:
                while self._step():
                    pass
            except BaseException:
                self._salvage()
                raise
        if self._interrupts.count:  # it came too late to stop anything
            raise KeyboardInterrupt

    def _step(self) -> bool:
        """Do the most urgent thing, if any is left. Each is short, so that no result waits long."""
        ended = self._ended()
        if self._interrupts.count:  # after the look, so that no job that it ended counts as failed
            raise KeyboardInterrupt
        is_worker_free = len(self._running) < self._workers.count
        if ended:
            self._take_in(ended[0])
        elif is_worker_free and self._to_restart:
            self._start(self._to_restart.popleft())
        elif self._plan.prepare(is_worker_free) or self._interrupts.count:
            pass
        elif is_worker_free and (job := self._plan.next_job()):
            self._start(job)
        elif self._running:
            wait(self._running, _POLL, FIRST_COMPLETED)
        else:
            return False
        return True

    def _start(self, job: Job) -> None:
        entry = (job, time.monotonic())
        self._running[self._workers.submit(job.call)] = entry

    def _ended(self) -> list[Future]:
        return [future for future in self._running if future.done()]

    def _ending(self, future: Future) -> Ending:
        job, started = self._running[future]
        error = CancelledError("it was cancelled") if future.cancelled() else future.exception()
        returned = future.result() if error is None else None
        is_lost = error is not None and self._workers.is_a_loss(error)
        return Ending(job.trial, returned, error, is_lost, time.monotonic() - started)

    def _take_in(self, future: Future) -> None:
        if self._workers.should_restart(future):
            self._to_restart.append(self._running[future][0])
        else:
            self._plan.take_in(self._ending(future))
        # Only now, so that an exception cannot come between forgetting a result and recording it.
        del self._running[future]

    def _salvage(self) -> None:
        while True:
            for future in self._ended():
                if (ending := self._ending(future)).error is None:
                    # One result that is refused, or cannot be saved, must not cost the others.
                    with suppress(ValueError, OSError):
                        self._plan.salvage(ending)
                del self._running[future]
            if not self._running or not self._waits or self._interrupts.count > 1:
                return
            self._workers.cancel_queued(self._running.keys())
            wait(self._running, _POLL, FIRST_COMPLETED)


def _say_what_an_interrupt_does() -> None:
    with suppress(RuntimeError, OSError, ValueError):  # the stream is in use, or is closed
        message = "Stopping once the running trials end. Press Ctrl-C again to give them up."
        tqdm.write(message, file=sys.stderr, nolock=True)


__getattr__ = partial(moved_name, __name__)
