"""The time and the memory that a call takes."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call, and its wall time in seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def cpu_timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call, and its CPU time in seconds, which is what the paper reports."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def peak_gigabytes() -> float:
    """Of this process. Unlike getrusage, it does not inherit the parent's peak. It needs Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20
