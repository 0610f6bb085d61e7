"""A run for a test to signal and to kill: `python -m tests.running.driver KIND FOLDER BUDGET`.

Spawned workers import this module again, so its slow imports are inside the functions.
"""

import gc
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from tests.running.objectives import supervised

KINDS = ["one worker", "threads", "fork", "spawn", "loky", "dask client", "dask executor"]


def local_cluster(stack, allowed_failures=0):
    import dask
    from distributed import Client, LocalCluster

    stack.enter_context(
        dask.config.set({"distributed.scheduler.allowed-failures": allowed_failures})
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    return stack.enter_context(Client(stack.enter_context(LocalCluster(n_workers=2, **options))))


def make_executor(kind, stack):
    """A pool has one process more than the run needs, since Ctrl-C also reaches an idle one."""
    if kind in ("fork", "spawn"):
        return stack.enter_context(ProcessPoolExecutor(3, get_context(kind)))
    if kind == "loky":
        from joblib.externals.loky import get_reusable_executor

        return get_reusable_executor(3)
    if kind.startswith("dask"):
        client = local_cluster(stack)
        return client if kind == "dask client" else client.get_executor()
    return None


def main(kind, folder, budget):
    # A driver spends most of its life importing. The collector and JAX, which BoTorch loads if it
    # is installed, account for over a third of that.
    gc.disable()
    sys.modules["jax"] = None
    import torch

    from es_linconga import Optimizer, Real

    gc.freeze()
    gc.enable()

    torch.set_num_threads(2)
    objective = partial(supervised, folder)
    with ExitStack() as stack:
        Optimizer({"x": Real(0, 1)}, num_initial=2).run(
            (lambda params: objective(params)) if kind == "loky" else objective,
            budget,
            executor=make_executor(kind, stack),
            workers=1 if kind == "one worker" else 2,
            checkpoint=folder / "study.json",
        )


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
