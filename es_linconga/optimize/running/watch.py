"""The function `report` that an objective gets from `Optimizer.run`."""

from collections.abc import Callable


class Watch:
    """Records a trial's reports, and answers each with whether to stop.

    Attributes:
        has_said_stop: Its latest answer. An objective that goes on reporting was not stopped.
    """

    def __init__(
        self, record: Callable[[float, float], None], should_prune: Callable[[], bool]
    ) -> None:
        self._record = record
        self._should_prune = should_prune
        self.has_said_stop = False

    def __call__(self, step: float, value: float) -> bool:
        self._record(step, value)
        self.has_said_stop = self._should_prune()
        return self.has_said_stop
