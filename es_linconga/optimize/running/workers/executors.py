"""Workers that need no special care: this thread, other threads, and any plain executor."""

from collections.abc import Collection
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from queue import SimpleQueue

from es_linconga._core.futures import in_the_background, settle
from es_linconga.optimize.running.workers.protocol import Call, Workers


class InThisThread(Workers):
    """Runs each call at once, so that a debugger works as in a plain loop."""

    count = 1
    share_memory = True

    def submit(self, call: Call) -> Future:
        future: Future = Future()
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)
        return future

    def is_a_loss(self, error: BaseException) -> bool:
        return False


class OnThreads(Workers):
    """Daemon threads. Those of a `ThreadPoolExecutor` would keep a script from exiting after its
    user has given their calls up.
    """

    share_memory = True

    def __init__(self, count: int) -> None:
        self._queue: SimpleQueue[tuple[Future, Call] | None] = SimpleQueue()
        self._num_threads = 0
        self.count = count

    def submit(self, call: Call) -> Future:
        if self._num_threads < self.count:
            self._num_threads += 1
            in_the_background(self._work)
        future: Future = Future()
        future.set_running_or_notify_cancel()  # a thread is free for it
        self._queue.put((future, call))
        return future

    def _work(self) -> None:
        while job := self._queue.get():
            settle(*job)

    def close(self, unfinished: Collection[Future]) -> None:
        for _ in range(self._num_threads):
            self._queue.put(None)


class OnExecutor(Workers):
    def __init__(self, executor: Executor, count: int) -> None:
        self._executor = executor
        self.count = count
        # Python 3.14's pool of interpreters is a subclass of the thread pool, but copies each call.
        copies = any(kind.__name__ == "InterpreterPoolExecutor" for kind in type(executor).__mro__)
        self.share_memory = isinstance(executor, ThreadPoolExecutor) and not copies

    def submit(self, call: Call) -> Future:
        return self._executor.submit(call)
