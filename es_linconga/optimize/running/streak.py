"""When failures say more about the objective or the workers than about their points."""

from es_linconga.optimize.running.loop import Ending

# After this many errors in a row the objective is taken to be broken. After fewer, a region that
# fails would often end a run.
MAX_ERRORS_IN_A_ROW = 10
_BAD_LUCK = 2  # a run that resumes for its last trial or two may fail in them all by chance


class Streak:
    """The jobs of a run that have failed since the last one that returned.

    Attributes:
        endings: Those failures, in order.
    """

    def __init__(self) -> None:
        self.endings: list[Ending] = []
        self._has_worked = False

    def note(self, ending: Ending) -> None:
        if ending.error is None:
            self.endings.clear()
            self._has_worked = True
        else:
            self.endings.append(ending)

    @property
    def is_too_long(self) -> bool:
        return len(self.endings) >= MAX_ERRORS_IN_A_ROW

    def is_the_whole_run(self, *, had_results: bool = False) -> bool:
        """For a run that has ended, in a study that `had_results` before or not."""
        return not self._has_worked and len(self.endings) > (_BAD_LUCK if had_results else 0)

    def as_error(self, advice: str) -> BaseException:
        """The last one, with a note of why it ends the run."""
        error = self.endings[-1].error
        assert error is not None
        error.add_note(f"The run stopped after {len(self.endings)} errors in a row. {advice}")
        return error
