"""What each trial is for: information about the optimum, or improvement on the best so far."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

_MAX_PENDING = 12  # the time for joint information grows with the cube of the pending points
# Information that comes in the last steps of a budget could no longer be used.
_CLOSING_STEPS = 3
_CLOSING_SHARE = 0.15
NOISY = 1e-3  # a share of the variance. Less than this is mostly the model's own misfit
_CLEAR_MARGIN = 1.5  # less keeps the search at a local optimum, and more never refines one
# A complete trial follows this many cheap ones, or this cost in complete ones. Later, a misleading
# proxy goes unchecked. Sooner, cheap trials save little.
_MAX_CHEAP_TRIALS = 24
_MAX_CHEAP_COST = 1.0
# From this trial on, a local model may take two in four. Sooner, it would cut exploration short.
_LONG_RUN = 100
# Where a pruner makes poor trials cheap, the design goes on until it has cost this many whole runs.
# With fewer, the search settles beside the first good run. With more, the model comes too late.
_RUNS_FOR_THE_DESIGN = 5.0
_RUNS_BETWEEN_EXPLOITS = 8.0  # with fewer, near-copies of the best run take most of the budget
# Of a whole run. Screening needs the median trial to cost less. Where trials are dearer, each is
# better chosen with care.
_CHEAP_RUN = 0.15


class Screening(NamedTuple):
    """A pruner soon stops a poor run, but not a near-copy of the best. So breadth is cheap."""

    policy: str
    shares: Sequence[float]  # of a whole run, that each ended trial took

    @property
    def _pays(self) -> bool:
        return self.policy == "default" and median(self.shares or [1.0]) < _CHEAP_RUN

    @property
    def prolongs_the_design(self) -> bool:
        return self._pays and sum(self.shares) < _RUNS_FOR_THE_DESIGN

    @property
    def takes_the_trial(self) -> bool:
        """It leaves the policy one trial each time that a few more whole runs have been spent."""
        before, now = sum(self.shares[:-1]), sum(self.shares)
        return self._pays and before // _RUNS_BETWEEN_EXPLOITS == now // _RUNS_BETWEEN_EXPLOITS


def wants_refinement(policy: str, step: int) -> bool:
    """Of each four trials, the local model takes one from each of the two other goals."""
    return policy == "default" and step >= _LONG_RUN and step % 4 in (1, 2)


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
        return _CLEAR_MARGIN if self.noise_share > NOISY and not self.is_closing else 0.0

    def wants_information(self, policy: str) -> bool:
        """The default policy takes turns with improvement, unless it seeks a front.

        A front needs many good trials, and so has none to spare.
        """
        is_its_turn = self.step % 2 == 0 and not self.has_a_front
        return policy == "entropy_search" or (self._can_use_information(policy) and is_its_turn)

    def wants_cheap_information(self, policy: str, spent: Sequence[float]) -> bool:
        """Cheap trials need not take turns. `spent` has the costs since the last complete one."""
        is_affordable = len(spent) < _MAX_CHEAP_TRIALS and sum(spent) < _MAX_CHEAP_COST
        return self._can_use_information(policy) and is_affordable

    def _can_use_information(self, policy: str) -> bool:
        # Later trials are not tied to the fixed values, so the optimum given them is of no use.
        is_useless = self.is_closing or self.is_partly_fixed
        return policy == "default" and not is_useless and self.num_pending <= _MAX_PENDING
