"""Let running trials outlive the first Ctrl-C, which a terminal sends to a whole process group.

Worker processes import this module, so it imports only the standard library.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from types import FrameType
from typing import Any

_WATCH_EVERY = 0.5  # seconds
_can_block = hasattr(signal, "pthread_sigmask")  # Windows cannot


class Patience:
    """A handler for SIGINT that only notes the first, and passes the others on to `previous`.

    Attributes:
        count: How many there have been.
    """

    def __init__(self, previous: Any, on_first: Callable[[], None] = lambda: None) -> None:
        self.previous = previous
        self.count = 0
        self._on_first = on_first
        self._pid = os.getpid()

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.count += 1
        if self.count > 1:
            self.previous(number, frame)
        elif os.getpid() == self._pid:  # a forked child inherits this handler
            self._on_first()

    @contextmanager
    def installed(self) -> Iterator[None]:
        """A program's own handler stays in place, and only the main thread can set one."""
        if not _is_main_thread() or signal.getsignal(signal.SIGINT) is not self.previous:
            yield
            return
        signal.signal(signal.SIGINT, self)
        try:
            yield
        finally:
            self.uninstall()

    def uninstall(self) -> None:
        previous = self.previous
        if signal.getsignal(signal.SIGINT) is self:
            signal.signal(signal.SIGINT, previous)


@contextmanager
def blocked_in_new_processes() -> Iterator[None]:
    """A process that starts meanwhile gets no SIGINT before its `shield`, while it imports."""
    if not _can_block:
        yield
        return
    resource_tracker.ensure_running()  # the first process would start it, which lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_is_shielded = threading.Event()


def shield() -> None:
    """Make this worker process outlive one SIGINT, but not its parent."""
    if not _is_main_thread():
        return
    handler = signal.getsignal(signal.SIGINT)
    if callable(handler) and not isinstance(handler, Patience):
        signal.signal(signal.SIGINT, Patience(handler))
    if _can_block:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    if not _is_shielded.is_set():
        _is_shielded.set()
        threading.Thread(target=_exit_with_the_parent, args=[os.getppid()], daemon=True).start()


def unshield() -> None:
    """Undo `shield`, or `blocked_in_new_processes`."""
    shield()  # to take any SIGINT that has waited behind the block
    _is_shielded.clear()
    if _is_main_thread() and isinstance(handler := signal.getsignal(signal.SIGINT), Patience):
        handler.uninstall()


def run_shielded(call: Callable[[], Any]) -> Any:
    shield()
    return call()


def run_and_linger(call: Callable[[], None], seconds: float) -> int:
    """Return this process's ID, late enough for a pool to give the next call to another."""
    call()
    time.sleep(seconds)
    return os.getpid()


def _exit_with_the_parent(parent_id: int) -> None:
    """A pool's processes would otherwise wait for ever after their driver was killed."""
    parent = multiprocessing.parent_process()  # under a fork server, that is not the system's one
    while _is_shielded.is_set():
        has_gone = parent is not None and parent.sentinel is not None and not parent.is_alive()
        if has_gone or os.getppid() != parent_id:
            os._exit(1)
        time.sleep(_WATCH_EVERY)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
