"""Keep processes that are forked after a call to this package from hanging in torch.

GNU OpenMP keeps a pool of threads for each thread that has run a parallel region. A forked child
inherits the pool but not its threads, and its first parallel region waits for them for ever. Since
even a small fit starts that pool, it is released just before each fork. OpenMP starts it again when
it is needed, with the same number of threads.
"""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from es_linconga._core.futures import in_the_background

Result = TypeVar("Result")

_SOFT_PAUSE = 1  # OpenMP's `omp_pause_soft`, which keeps all settings


@cache
def _find_pause(extension: str) -> Any:
    """The function of the OpenMP runtime that torch is linked to, unless that is older than 5.0."""
    return getattr(ctypes.CDLL(extension), "omp_pause_resource_all", None)


def _release_threads() -> bool:
    """Whether this thread is now sure to have no pool."""
    extension = getattr(sys.modules.get("torch._C"), "__file__", None)
    if extension is None:
        return True
    pause = _find_pause(extension)
    return pause is not None and pause(_SOFT_PAUSE) == 0


def safe_to_fork(call: Callable[[], Result]) -> Result:
    """Make a call that may fork. Under an old OpenMP it gets a new thread, which has no pool."""
    if sys.platform != "linux" or _release_threads():
        return call()
    return in_the_background(call).result()


if sys.platform == "linux":
    os.register_at_fork(before=_release_threads)
