"""Calls on joblib's active backend, one at a time as workers come free.

`joblib.Parallel` wants to know its calls in advance. Here each depends on the results so far, so
they go to its backend directly.
"""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

from joblib import Parallel
from joblib.parallel import BatchedCalls
from sklearn import get_config
from sklearn.utils.parallel import delayed


class JoblibWorkers:
    """Use `joblib_workers` to make one.

    Attributes:
        count: How many calls can run at once.
    """

    def __init__(self, parallel: Parallel) -> None:
        self._parallel = parallel
        self._ended: SimpleQueue[tuple[int, Callable[[], list[Any]]]] = SimpleQueue()
        self.count = parallel._effective_n_jobs()

    def start(
        self, tag: int, function: Callable[..., Any], *arguments: Any, **options: Any
    ) -> None:
        if self.count == 1:
            self._ended.put((tag, lambda: [function(*arguments, **options)]))
            return
        backend = self._parallel._backend
        wrapped = delayed(function)()[0].with_config_and_warning_filters(
            get_config(), warnings.filters
        )
        calls = [(wrapped, arguments, options)]
        batch = BatchedCalls(calls, backend.get_nested_backend(), self._parallel._reducer_callback)

        def on_end(outcome: Any) -> None:
            self._ended.put((tag, partial(backend.retrieve_result_callback, outcome)))

        def on_error(future: Future) -> None:
            if not future.cancelled() and future.exception() is not None:
                self._ended.put((tag, future.result))

        future = backend.submit(batch, callback=on_end)
        if isinstance(future, Future):  # Dask does not call back when it has lost a call
            future.add_done_callback(on_error)

    @property
    def has_a_result(self) -> bool:
        return not self._ended.empty()

    def next_result(self) -> tuple[int, Any]:
        """Wait for a call to end, and return its tag and its result. Its error is raised."""
        tag, retrieve = self._ended.get()
        return tag, retrieve()[0]


@contextmanager
def joblib_workers(n_jobs: int | None) -> Iterator[JoblibWorkers]:
    with Parallel(n_jobs=n_jobs) as parallel:
        parallel([])  # this prepares the sharing of large arrays
        backend = parallel._backend
        backend.start_call()
        try:
            with backend.retrieval_context():
                yield JoblibWorkers(parallel)
        except BaseException:
            backend.abort_everything(ensure_ready=False)
            raise
        finally:
            backend.stop_call()
