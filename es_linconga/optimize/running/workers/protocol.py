"""What the loop needs of its workers."""

from collections.abc import Callable, Collection
from concurrent.futures import CancelledError, Future
from typing import Any, Protocol

Call = Callable[[], Any]


class Workers(Protocol):
    """Only `submit` has no default. Nothing needs closing until that has been called.

    Attributes:
        count: How many calls may be under way at once.
        share_memory: Whether calls see this interpreter's objects, and not copies.
    """

    count: int
    share_memory: bool = False

    def submit(self, call: Call) -> Future:
        """Start a call."""

    def should_restart(self, future: Future) -> bool:
        """Whether an ended call may have been the victim of another, and deserves a second try."""
        return False

    def is_a_loss(self, error: BaseException) -> bool:
        """Whether an error means that a call was cancelled or lost its worker."""
        return isinstance(error, CancelledError)

    def cancel_queued(self, futures: Collection[Future]) -> None:
        """Cancel those calls that no worker is running."""
        for future in futures:
            future.cancel()

    def close(self, unfinished: Collection[Future]) -> None:
        """Give these calls up, and release what was set up here. A user's executor stays open."""
        for future in unfinished:
            future.cancel()
