"""Calls of the objective that are under way, on any `concurrent.futures` executor."""

import time
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, NamedTuple

from es_linconga.optimize.study.trial import Trial

_PATIENCE = 0.5  # seconds. On some systems Ctrl-C cannot end a wait that has no limit


class Job(NamedTuple):
    trial: Trial
    call: Callable[[], Any]
    future: Future
    started: float
    own_process: ProcessPoolExecutor | None  # which runs this job alone


class _ThisThread(Executor):
    """Runs each call at once, so that a debugger and Ctrl-C work as in a plain loop."""

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        future: Future = Future()
        try:
            future.set_result(call(*arguments, **options))
        except Exception as error:
            future.set_exception(error)
        return future


class Workers:
    """Up to `count` calls at a time.

    One dead process breaks a whole `ProcessPoolExecutor`, and fails every call on it. From then on
    each worker is a pool of its own, like the first, so that a death costs only its own trial.

    Attributes:
        jobs: Those that were started and have not been `forget`ten, by the trial's number.
        share_memory: Whether they are threads of this process.
    """

    def __init__(self, executor: Any, count: int) -> None:
        self._made: list[Executor] = []  # here, and so to be shut down here
        if executor is None:
            executor = _ThisThread() if count == 1 else ThreadPoolExecutor(count)
            self._made.append(executor)
        elif hasattr(executor, "get_executor"):  # Dask's client, which must not reuse a result
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, Executor):
            raise ValueError(
                "executor must be a concurrent.futures.Executor or Dask's Client, not "
                f"{type(executor).__name__}"
            )
        self._executor = executor
        self._is_broken = False
        self._idle_processes: list[ProcessPoolExecutor] = []
        self.count = count
        self.share_memory = isinstance(executor, _ThisThread | ThreadPoolExecutor)
        self.jobs: dict[int, Job] = {}

    def start(self, trial: Trial, call: Callable[[], Any]) -> None:
        started = time.monotonic()
        own_process = self._idle_process() if self._is_broken else None
        try:
            future = (own_process or self._executor).submit(call)
        except BrokenProcessPool:  # a process died between two calls
            self._is_broken = True
            return self.start(trial, call)
        self.jobs[trial.number] = Job(trial, call, future, started, own_process)

    def _idle_process(self) -> ProcessPoolExecutor:
        if self._idle_processes:
            return self._idle_processes.pop()
        # A pool has no public way to tell how it starts its processes.
        setting = partial(getattr, self._executor)
        process = ProcessPoolExecutor(
            1, setting("_mp_context", None), setting("_initializer", None), setting("_initargs", ())
        )
        self._made.append(process)
        return process

    def wait(self) -> None:
        """Until some call has ended, or for a short while."""
        wait([job.future for job in self.jobs.values()], _PATIENCE, FIRST_COMPLETED)

    def ended(self) -> list[Job]:
        return [job for job in self.jobs.values() if job.future.done()]

    def restarts(self, job: Job) -> bool:
        """Start an ended job again if another's death may have ended it, and say whether it did."""
        if job.own_process or not isinstance(job.future.exception(), BrokenProcessPool):
            return False
        self._is_broken = True
        self.start(job.trial, job.call)
        return True

    def forget(self, job: Job) -> None:
        del self.jobs[job.trial.number]
        if job.own_process is not None:
            self._idle_processes.append(job.own_process)

    def close(self) -> None:
        """Give up the calls that are left. The user's executor stays open."""
        for job in self.jobs.values():
            job.future.cancel()
        for executor in self._made:
            executor.shutdown(wait=not self.jobs, cancel_futures=True)
