"""What a study's trials show of how its objective asks for parameters."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from es_linconga.integrations.optuna.distributions import Distributions, covering, to_internal

_MAX_WITNESSES = 400  # trials from which the space is read: the first and the latest
# A user edits a range now and then. One that changes this often depends on other values: twice in
# its latest uses, or some more times in all.
_RECENT_USES = 10
_MAX_EDITS = 4
_SPARE_CASES = 2  # beyond the unknowns of a linear rule. With none, any rule would fit


class Evidence:
    """The trials, sorted by what they can show.

    Attributes:
        witnesses: The completed trials, which asked for all they needed. Until there are any, the
            finished ones.
        uses: For each parameter of those, in the order of asking, the trials that asked for it.
    """

    def __init__(self, trials: list[FrozenTrial]) -> None:
        finished = [trial for trial in trials if trial.state.is_finished() and trial.params]
        completed = [trial for trial in finished if trial.state == TrialState.COMPLETE]
        self.witnesses = _ends(completed or finished)
        self.uses: dict[str, list[FrozenTrial]] = {
            name: [] for trial in self.witnesses for name in trial.params
        }
        ends = _ends(trials)
        for name in self.uses:
            own = [trial for trial in ends if name in trial.distributions]
            self.uses[name] = own or [trial for trial in self.witnesses if name in trial.params]
        self._is_dependent: dict[str, bool] = {}

    def ranges(self, name: str) -> list[Any]:
        return [trial.distributions[name] for trial in self.uses[name]]

    def has_dependent_range(self, name: str) -> bool:
        if name not in self._is_dependent:
            self._is_dependent[name] = _changes_often(self.ranges(name))
        return self._is_dependent[name]

    def distributions(self) -> Distributions:
        """Each parameter's latest range. For one that depends on other values, the union."""
        found = {}
        for name in sorted(self.uses):
            latest: Any = self.uses[name][-1].distributions[name]
            if self.has_dependent_range(name):
                alike = [one for one in self.ranges(name) if type(one) is type(latest)]
                ends = [
                    end for one in alike if one.log == latest.log for end in (one.low, one.high)
                ]
                latest = covering(latest, [latest.low, *ends])
            found[name] = latest
        return found

    def split(self, is_case: Callable[[FrozenTrial], bool], parent: str, range_: Any) -> "Split":
        """A parent's values in the completed trials for which `is_case` holds, and in the rest."""
        found = Split(parent, range_, [], [])
        for trial in self.witnesses:
            if parent in trial.params:
                with suppress(ValueError):  # a choice that has since been removed
                    value = to_internal(range_, trial.params[parent])
                    (found.cases if is_case(trial) else found.others).append(value)
            elif is_case(trial):
                return Split(parent, range_, [], [])
        return found

    def linear_rule(self, name: str, end: str, parents: list[str]) -> "LinearRule | None":
        """The "low" or "high" end of a parameter's range, if that is linear in some parents."""
        uses = self.uses[name]
        ends = np.array([getattr(one, end) for one in self.ranges(name)], float)
        shared = [parent for parent in parents if all(parent in trial.params for trial in uses)]
        for names in ([], *([parent] for parent in shared), shared):
            rows = np.array([[*(trial.params[n] for n in names), 1] for trial in uses], float)
            if names and len(np.unique(rows, axis=0)) < rows.shape[1] + _SPARE_CASES:
                continue
            fitted, _, rank, _ = np.linalg.lstsq(rows, ends, rcond=None)
            tolerance = 1e-9 * np.abs(ends).max()
            fitted[np.abs(fitted * rows).max(0) <= tolerance] = 0
            if rank == rows.shape[1] and np.abs(rows @ fitted - ends).max() <= tolerance:
                *weights, constant = (float(f"{number:.12g}") for number in fitted)
                return LinearRule(
                    {n: w for n, w in zip(names, weights, strict=True) if w}, constant
                )
        return None


class LinearRule(NamedTuple):
    weights: dict[str, float]
    constant: float


class Split(NamedTuple):
    """One parent's internal values, in the trials that pass a test and in those that do not."""

    parent: str
    distribution: Any
    cases: list[float]
    others: list[float]

    def condition(self) -> list[float] | None:
        """The parent's choices or range that go with the cases, if that tells every trial apart."""
        if not self.cases or not self.others:
            return None
        if isinstance(self.distribution, CategoricalDistribution):
            return None if set(self.cases) & set(self.others) else sorted(set(self.cases))
        low, high = min(self.cases), max(self.cases)
        if any(low <= value <= high for value in self.others):
            return None
        if high < self.distribution.low or low > self.distribution.high:  # it has been edited since
            return None
        # Each end lies halfway to the nearest other trial, or else at the range's own end.
        below = [(low + value) / 2 for value in self.others if value < low]
        above = [(high + value) / 2 for value in self.others if value > high]
        return [
            max(below, default=min(low, self.distribution.low)),
            min(above, default=max(high, self.distribution.high)),
        ]

    def settles(self, value: float) -> bool:
        """Whether the trials show on which side of the `condition` a value of the parent lies."""
        if isinstance(self.distribution, CategoricalDistribution):
            return value in self.cases + self.others
        seen = self.cases + self.others
        below = max((one for one in seen if one <= value), default=min(seen))
        above = min((one for one in seen if one >= value), default=max(seen))
        return (below in self.cases) == (above in self.cases)


def _changes_often(ranges: list[Any]) -> bool:
    if CategoricalDistribution in set(map(type, ranges)):
        return False
    # Comparing the distributions' attributes is ten times as fast as comparing the distributions.
    changes = [first != second for first, second in pairwise(map(vars, ranges))]
    return sum(changes[1 - _RECENT_USES :]) >= 2 or sum(changes) > _MAX_EDITS


def _ends(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    half = _MAX_WITNESSES // 2
    return trials if len(trials) <= _MAX_WITNESSES else trials[:half] + trials[-half:]
