"""Workers in a process pool, of the standard library or of loky.

Neither has a public way to its processes or its settings, so this reads their private attributes.
"""

import time
from collections.abc import Callable, Collection
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any

from es_linconga._core import interrupts
from es_linconga._core.forking import safe_to_fork
from es_linconga.optimize.running.workers.protocol import Call, Workers

_LINGER = 0.02  # seconds. With less, one process takes the calls that were meant for the others
_BROADCAST_LIMIT = 2.0  # seconds. A process that is busy with other work cannot be reached


def is_process_pool(executor: object) -> bool:
    return isinstance(executor, ProcessPoolExecutor) or _loky_class(executor) is not None


class OnProcessPool(Workers):
    """Its processes are shielded from the first Ctrl-C for as long as the run lasts.

    One dead process breaks a whole pool, and fails every call on it. From then on each worker is a
    private pool of one process, set up like the first, so that a death costs only its own call.
    """

    def __init__(self, pool: Any, count: int) -> None:
        self._pool = pool
        self._on_shared_pool: set[Future] = set()
        self._private: dict[Any, Future] = {}  # each pool, with its latest call
        self._is_shielded = self._is_broken = False
        self.count = count

    def submit(self, call: Call) -> Future:
        call = partial(interrupts.run_shielded, call)
        if not self._is_broken:
            try:
                self._shield()
                future = _submit(self._pool, call)
                self._on_shared_pool.add(future)
                return future
            except BrokenProcessPool:  # a process died between two calls
                self._replace_the_pool()
        for pool in [pool for pool, latest in self._private.items() if latest.done()]:
            try:
                self._private[pool] = _submit(pool, call)
                return self._private[pool]
            except BrokenProcessPool:
                del self._private[pool]
        pool = _single_process_like(self._pool)
        self._private[pool] = _submit(pool, call)
        return self._private[pool]

    def _shield(self) -> None:
        """Idle processes need it too, since one that Ctrl-C ends would break the pool."""
        if not self._is_shielded:
            self._is_shielded = True
            if _start_method(self._pool) == "fork":  # the first call starts all its processes
                _submit(self._pool, interrupts.shield)
            _broadcast(self._pool, interrupts.shield)

    def _replace_the_pool(self) -> None:
        self._is_broken = True
        self.count = min(self.count, self._pool._max_workers)

    def should_restart(self, future: Future) -> bool:
        may_be_a_victim = future in self._on_shared_pool and not future.cancelled()
        self._on_shared_pool.discard(future)
        if is_a_victim := may_be_a_victim and isinstance(future.exception(), BrokenProcessPool):
            self._replace_the_pool()
        return is_a_victim

    def is_a_loss(self, error: BaseException) -> bool:
        return isinstance(error, BrokenProcessPool | CancelledError)

    def close(self, unfinished: Collection[Future]) -> None:
        super().close(unfinished)
        for pool, latest in self._private.items():
            if not latest.done():
                for process in _processes(pool).values():
                    process.kill()
            pool.shutdown()
        if self._is_shielded:
            with suppress(RuntimeError):  # it is broken, or was shut down
                _broadcast(self._pool, interrupts.unshield)


def _submit(pool: Any, call: Call) -> Future:
    """This is when a pool starts its processes."""
    method = _start_method(pool)
    if method == "fork":  # only the first call forks
        return pool.submit(call) if _processes(pool) else safe_to_fork(partial(pool.submit, call))
    # A fork server would pass the block on to every process that it ever starts.
    with nullcontext() if method == "forkserver" else interrupts.blocked_in_new_processes():
        return pool.submit(call)


def _broadcast(pool: Any, call: Callable[[], None]) -> None:
    """Make a call in each of the pool's processes that can be reached soon."""
    deadline = time.monotonic() + _BROADCAST_LIMIT
    lingering = partial(interrupts.run_and_linger, call, _LINGER)
    missing = set(_processes(pool))
    while missing and (seconds := deadline - time.monotonic()) > 0:
        done, _ = wait([_submit(pool, lingering) for _ in _processes(pool)], seconds)
        missing -= {one.result() for one in done if not one.cancelled() and not one.exception()}
        missing &= _processes(pool).keys()


def _processes(pool: Any) -> dict[int, Any]:
    return dict(pool._processes or {})


def _start_method(pool: Any) -> str:
    return (pool._context if _loky_class(pool) else pool._mp_context).get_start_method()


def _loky_class(executor: object) -> Any:
    """Its plain pool, if the executor is one of loky's. joblib has a copy of that package."""
    kinds = (one for one in type(executor).__mro__ if one.__name__ == "ProcessPoolExecutor")
    return next((one for one in kinds if one.__module__.endswith("loky.process_executor")), None)


def _single_process_like(pool: Any) -> Any:
    options = {"initializer": pool._initializer, "initargs": pool._initargs}
    if kind := _loky_class(pool):
        return kind(1, context=pool._context, env=pool._env, **options)
    if limit := pool._max_tasks_per_child:
        options["max_tasks_per_child"] = limit
    return ProcessPoolExecutor(1, pool._mp_context, **options)
