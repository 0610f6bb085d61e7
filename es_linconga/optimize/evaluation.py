"""Calling the objective without losing a finished evaluation."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from typing import Any

import numpy as np
from torch import Tensor

from es_linconga.optimize.history import History

Objective = Callable[[np.ndarray], Any]


def evaluate(fun: Objective, batch: Tensor, executor: Executor | None, history: History) -> None:
    """Evaluate `q x d` points, and record every one that finishes, whatever befalls the others."""
    history.num_batches += 1
    if executor is None:
        for point in batch:
            history.add(point, fun(point.numpy().copy()))
        return
    futures: list[Future] = []
    errors: list[BaseException] = []
    try:
        futures.extend(executor.submit(fun, point.numpy().copy()) for point in batch)
        wait(futures)
    except BaseException as error:
        errors.append(error)
        # What is already running is paid for, so wait for it, unless interrupted again.
        with suppress(KeyboardInterrupt):
            wait([future for future in futures if not future.cancel()])
    for point, future in zip(batch, futures, strict=False):
        try:
            if future.done():
                history.add(point, future.result())
        except BaseException as error:
            errors.append(error)
    if errors:
        raise errors[0]
