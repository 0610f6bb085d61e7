"""Workers of a Dask cluster. This is imported only for an executor of Dask's."""

import uuid
from collections.abc import Collection
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

from distributed import KilledWorker, LocalCluster, WorkerPlugin

from es_linconga._core.interrupts import shield, unshield
from es_linconga.optimize.running.workers.protocol import Call, Workers


class OnDask(Workers):
    """The processes of a `LocalCluster` share our Ctrl-C, so the run shields them from the first.

    Dask itself starts a call again if its worker dies.
    """

    def __init__(self, executor: Any, count: int) -> None:
        self._executor = executor
        self._client = executor._client  # there is no public way to it
        self._keys: WeakKeyDictionary[Future, str] = WeakKeyDictionary()
        self._plugin_name: str | None = None
        self.count = count

    def submit(self, call: Call) -> Future:
        cluster = self._client.cluster
        if self._plugin_name is None and isinstance(cluster, LocalCluster) and cluster.processes:
            self._plugin_name = f"es_linconga-{uuid.uuid4().hex}"
            self._client.register_plugin(_shielding_plugin(), name=self._plugin_name)
        # Dask would give equal calls one key and one result, and so hide the objective's noise.
        key = f"trial-{uuid.uuid4().hex}"
        future = self._executor.submit(call, key=key)
        self._keys[future] = key
        return future

    def is_a_loss(self, error: BaseException) -> bool:
        return isinstance(error, KilledWorker | CancelledError)

    def cancel_queued(self, futures: Collection[Future]) -> None:
        """Dask's futures never say that they are running, so this asks the scheduler.

        A call whose worker has gone is queued again, and would wait for ever if none is left.
        """
        idle = {self._keys[future]: future for future in futures}
        # In this order, a call that ends meanwhile is in one list or the other.
        for keys_by_worker in (self._client.processing, self._client.has_what):
            if idle and self._client.status == "running":
                with suppress(OSError):
                    for key in chain(*keys_by_worker().values()):
                        idle.pop(key, None)
        super().cancel_queued(idle.values())

    def close(self, unfinished: Collection[Future]) -> None:
        super().close(unfinished)
        if self._plugin_name is not None and self._client.status == "running":
            with suppress(OSError):
                self._client.unregister_worker_plugin(self._plugin_name)


def _shielding_plugin() -> WorkerPlugin:
    # A local class is pickled by value, so workers need not import the tuner and torch.
    class Shield(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            shield()

        def teardown(self, worker: Any) -> None:
            unshield()

    return Shield()
