"""Workers that need no special care: this thread, and any plain executor."""

from collections.abc import Collection
from concurrent.futures import Executor, Future, ThreadPoolExecutor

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


class OnExecutor(Workers):
    """An executor that `is_ours` is shut down at the end."""

    def __init__(self, executor: Executor, count: int, *, is_ours: bool = False) -> None:
        self._executor = executor
        self._is_ours = is_ours
        self.count = count
        # Python 3.14's pool of interpreters is a subclass of the thread pool, but copies each call.
        copies = any(kind.__name__ == "InterpreterPoolExecutor" for kind in type(executor).__mro__)
        self.share_memory = isinstance(executor, ThreadPoolExecutor) and not copies

    def submit(self, call: Call) -> Future:
        return self._executor.submit(call)

    def close(self, unfinished: Collection[Future]) -> None:
        super().close(unfinished)
        if self._is_ours:
            self._executor.shutdown(wait=not unfinished)
