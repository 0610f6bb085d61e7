"""What each trial is for: information about the optimum, or improvement on the best so far."""

from typing import NamedTuple

from torch import Tensor

from es_linconga.optimize.search import goals
from es_linconga.optimize.search.actions import Action
from es_linconga.optimize.search.turn import Proposal, Turn

_MAX_PENDING = 12  # the time for joint information grows with the cube of the pending points
# Information that comes in the last steps of a budget could no longer be used.
_CLOSING_STEPS = 3
_CLOSING_SHARE = 0.15
_CLEAR_MARGIN = 1.5  # less keeps the search at a local optimum, and more never refines one
# A complete trial follows this many cheap ones, or this cost in complete ones. Later, a misleading
# proxy goes unchecked. Sooner, cheap trials save little.
_MAX_CHEAP_TRIALS = 24
_MAX_CHEAP_COST = 1.0
_CHEAP = 0.5  # of a complete trial's cost. A more expensive action waits its turn


class Situation(NamedTuple):
    """Where a run stands when a trial is asked for."""

    step: int  # how many trials came before
    num_pending: int
    budget: int | None = None  # how many trials are planned in all
    is_partly_fixed: bool = False  # whether the user chose some of this trial's values
    noise_share: float = 0.0  # the noise's part in the variance of the values
    has_a_front: bool = False  # whether there are several objectives

    @property
    def is_closing(self) -> bool:
        if self.budget is None:
            return False
        return 0 < self.budget - self.step <= max(_CLOSING_STEPS, _CLOSING_SHARE * self.budget)

    @property
    def margin(self) -> float:
        """The least improvement that counts, in standard deviations of the noise."""
        return _CLEAR_MARGIN if self.noise_share > goals.NOISY and not self.is_closing else 0.0

    @property
    def can_use_information(self) -> bool:
        # Later trials are not tied to the fixed values, so the optimum given them is of no use.
        return not (self.is_closing or self.is_partly_fixed) and self.num_pending <= _MAX_PENDING

    @property
    def wants_information(self) -> bool:
        """It takes turns with improvement, unless a front is sought: that needs every trial."""
        return self.can_use_information and self.step % 2 == 0 and not self.has_a_front


def inform_in_turn(turn: Turn) -> Proposal:
    """Cheap trials need not take turns, until they have had their share."""
    situation, actions = _situation(turn), turn.actions
    if len(actions.options) == 1:
        return inform(turn) if situation.wants_information else None
    spent = actions.since_complete()
    is_affordable = len(spent) < _MAX_CHEAP_TRIALS and sum(spent) < _MAX_CHEAP_COST
    if not is_affordable or not situation.can_use_information:
        return None
    action, point = goals.for_information(turn.searcher, actions, turn.options)
    is_taken = situation.wants_information or actions.share(action.measure, point[None]) < _CHEAP
    return _unless_known(turn, action, point) if is_taken else None


def inform(turn: Turn) -> Proposal:
    return _unless_known(turn, *goals.for_information(turn.searcher, turn.actions, turn.options))


def improve(turn: Turn) -> Proposal:
    action, margin = turn.actions.complete, _situation(turn).margin
    return _unless_known(turn, action, goals.for_improvement(turn.searcher, action, margin))


def _unless_known(turn: Turn, action: Action, point: Tensor) -> Proposal:
    is_known = action == turn.actions.complete and goals.tells_nothing(turn.searcher, point)
    return action, goals.for_exploration(turn.searcher, action) if is_known else point


def _situation(turn: Turn) -> Situation:
    study, settings, _, searcher, _, is_partly_fixed = turn
    own = (is_partly_fixed, searcher.noise_share, study.task.has_a_front)
    return Situation(study.step, len(searcher.pending), settings.budget, *own)
