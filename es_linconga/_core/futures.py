"""Futures for calls that no executor runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any


def settle(future: Future, call: Callable[[], Any]) -> None:
    """Give a future the result or the error of a call, unless it has ended meanwhile."""
    with suppress(InvalidStateError):
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)


def in_the_background(call: Callable[[], Any]) -> Future:
    """On a daemon thread. A pool's thread would not do, since a forked child tries to join it."""
    future: Future = Future()
    threading.Thread(target=settle, args=(future, call), daemon=True).start()
    return future
