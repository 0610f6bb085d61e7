"""Where calls run. `protocol` says what the loop needs, and each other file has one kind."""

from typing import Any

from es_linconga.optimize.running.workers.executors import InThisThread, OnExecutor, OnThreads
from es_linconga.optimize.running.workers.processes import OnProcessPool, is_process_pool
from es_linconga.optimize.running.workers.protocol import Workers


def workers_for(executor: Any, count: int) -> Workers:
    """`count` workers on the user's executor. Without one they are threads, or just this one."""
    if executor is None:
        return InThisThread() if count == 1 else OnThreads(count)
    if hasattr(executor, "get_executor"):  # Dask's client
        executor = executor.get_executor()
    if any(kind.__module__ == "distributed.cfexecutor" for kind in type(executor).__mro__):
        from es_linconga.optimize.running.workers.dask import OnDask

        return OnDask(executor, count)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor or Dask's Client, not {executor!r}"
        )
    return (OnProcessPool if is_process_pool(executor) else OnExecutor)(executor, count)
