"""Workers on joblib's active backend.

`joblib.Parallel` wants to know its calls in advance. Here each depends on the results so far, so
they go to its backend directly.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from joblib import Parallel
from joblib.parallel import BatchedCalls
from sklearn import get_config
from sklearn.utils.parallel import delayed

from es_linconga._core.futures import in_the_background, settle
from es_linconga.optimize.running.workers.executors import InThisThread
from es_linconga.optimize.running.workers.protocol import Call, Workers


class _OnJoblib(Workers):
    def __init__(self, parallel: Parallel) -> None:
        self._parallel = parallel
        self.count = parallel._effective_n_jobs()

    def submit(self, call: Call) -> Future:
        backend = self._parallel._backend
        wrapped = delayed(call)()[0].with_config_and_warning_filters(get_config(), warnings.filters)
        calls: list[Any] = [(wrapped, (), {})]
        batch = BatchedCalls(calls, backend.get_nested_backend(), self._parallel._reducer_callback)
        if not backend.supports_retrieve_callback:
            handle = backend.submit(batch, callback=lambda *_: None)
            return in_the_background(lambda: backend.retrieve_result(handle)[0])

        future: Future = Future()

        def on_end(outcome: Any) -> None:
            settle(future, lambda: backend.retrieve_result_callback(outcome)[0])

        def on_loss(own: Future) -> None:
            if own.cancelled() or own.exception() is not None:
                settle(future, own.result)

        handle = backend.submit(batch, callback=on_end)
        if isinstance(handle, Future):  # Dask does not call back when it has lost a call
            handle.add_done_callback(on_loss)
        return future


@contextmanager
def joblib_workers(n_jobs: int | None) -> Iterator[Workers]:
    with Parallel(n_jobs=n_jobs) as parallel:
        parallel([])  # this prepares the sharing of large arrays
        backend = parallel._backend
        backend.start_call()
        try:
            with backend.retrieval_context():
                yield _OnJoblib(parallel) if parallel._effective_n_jobs() > 1 else InThisThread()
        except BaseException:
            backend.abort_everything(ensure_ready=False)
            raise
        finally:
            backend.stop_call()
