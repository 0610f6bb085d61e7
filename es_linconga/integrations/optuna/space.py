"""The search space that a study's trials reveal, as a `Space`.

Optuna's objective asks for its parameters as it runs. So whether a parameter exists, and what its
range is, may depend on earlier values. Both are read from the trials.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

from optuna.trial import FrozenTrial

from es_linconga.integrations.optuna.distributions import (
    Distributions,
    covering,
    has_several_values,
    to_parameter,
)
from es_linconga.integrations.optuna.evidence import Evidence, Split
from es_linconga.space.parameters import Categorical, Parameter
from es_linconga.space.space import Params, Space
from es_linconga.space.sums import WeightedSum

_ENDS = ("low", "high")
_MAX_BRANCHES = 8  # for one name. With more, each would have too few trials to learn from


class OptunaSpace:
    """A name with a range for each branch becomes one parameter for each, under a key of its own.

    A range that is linear in earlier values becomes a linear constraint. A range that is not the
    one in the `evidence` is taken as given. So is that of `sure_of`, which gets no condition.
    The `fidelity` depends on nothing, and nothing on it.

    Attributes:
        distributions: By name, each wide enough for all its branches.
        space: Its parameters go by key.
    """

    def __init__(
        self,
        evidence: Evidence,
        distributions: Distributions,
        *,
        sure_of: str | None = None,
        fidelity: str | None = None,
    ) -> None:
        self._evidence = evidence
        self.distributions = dict(distributions)
        self._branches = {name: {name: to_parameter(one)} for name, one in distributions.items()}
        self._splits: dict[str, Split] = {}  # by key
        self._sums: list[WeightedSum] = []
        self._unexplained: list[str] = []
        self._parents: list[str] = []  # a parent is asked for before its children
        shown = evidence.distributions()
        for name in (name for name in evidence.uses if name in distributions and name != fidelity):
            if name != sure_of:
                self._read(name, is_as_shown=distributions[name] == shown[name])
            if name in self._branches[name] and has_several_values(distributions[name]):
                self._parents.append(name)
        try:
            self.space = self._to_space(self._sums)
        except ValueError:  # the rules leave no room, as when one value settles another
            self.forget_linear_rules()

    def _to_space(self, sums: list[WeightedSum]) -> Space:
        parameters = {key: one for own in self._branches.values() for key, one in own.items()}
        conditions = {key: {one.parent: one.condition()} for key, one in self._splits.items()}
        return Space(parameters, conditions=conditions, linear_constraints=sums)

    def forget_linear_rules(self) -> None:
        self._unexplained += [f"the range of {next(iter(one.weights))!r}" for one in self._sums]
        self.space = self._to_space([])

    def _read(self, name: str, *, is_as_shown: bool) -> None:
        is_dependent = is_as_shown and self._evidence.has_dependent_range(name)
        if is_dependent and not self._read_linear_rules(name):
            if self._read_branches(name):
                return
            self._unexplained.append(f"the range of {name!r}")
        has_it = [name in trial.params for trial in self._evidence.witnesses]
        if all(has_it):
            return
        if split := self.explain(lambda trial: name in trial.params):
            self._splits[name] = split
        elif len(list(groupby(has_it))) > 2:  # it was not simply added or dropped at some time
            self._unexplained.append(f"when {name!r} is asked for")

    def _read_linear_rules(self, name: str) -> bool:
        own: Any = self.distributions[name]
        parents = {n: one for n in self._parents if _is_linear(one := self._branches[n][n])}
        if not _is_linear(self._branches[name][name]):
            return False
        low, high = (self._evidence.linear_rule(name, end, list(parents)) for end in _ENDS)
        if (
            low is None
            or high is None
            or len({one.step for one in self._evidence.ranges(name)}) > 1
        ):
            return False
        for rule, extreme in ((low, min), (high, max)):
            reach = rule.constant + sum(
                extreme(weight * getattr(parents[parent], end) for end in _ENDS)
                for parent, weight in rule.weights.items()
            )
            own = covering(own, [reach])
            if rule.weights:
                weights = {name: 1.0} | {parent: -weight for parent, weight in rule.weights.items()}
                limits = (rule.constant, math.inf) if rule is low else (-math.inf, rule.constant)
                self._sums.append(WeightedSum(weights, limits))
        self.distributions[name] = own
        self._branches[name] = {name: to_parameter(own)}
        return True

    def _read_branches(self, name: str) -> bool:
        uses = (trial for trial in self._evidence.witnesses if name in trial.params)
        ranges = list(dict.fromkeys(trial.distributions[name] for trial in uses))
        if not 1 < len(ranges) <= _MAX_BRANCHES:
            return False
        keys = [f"{name}, branch {number}" for number in range(len(ranges))]
        for parent in self._by_simplicity():
            cases = (partial(_has_range, name, one) for one in ranges)
            splits = [
                self._evidence.split(own, parent, self.distributions[parent]) for own in cases
            ]
            if all(split.condition() for split in splits):
                self._branches[name] = dict(zip(keys, map(to_parameter, ranges), strict=True))
                self._splits |= zip(keys, splits, strict=True)
                return True
        return False

    def _by_simplicity(self) -> list[str]:
        """A parent with few values is the least likely to fit by chance."""
        return sorted(self._parents, key=lambda name: self._branches[name][name].num_values)

    def explain(self, is_case: Callable[[FrozenTrial], bool]) -> Split | None:
        """A parameter whose value predicts `is_case` for every completed trial."""
        parents = self._by_simplicity()
        splits = (self._evidence.split(is_case, name, self.distributions[name]) for name in parents)
        return next((split for split in splits if split.condition()), None)

    def to_keys(self, values: Params) -> Params:
        """Internal values by name, as checked params of the `space`."""
        params = {
            key: value
            for name, value in values.items()
            for key, parameter in self._branches[name].items()
            if parameter.num_values > 1
        }
        return self.space.check("params", params, partial=True)

    def keys_of(self, name: str) -> list[str]:
        """One for each branch of a name."""
        return list(self._branches[name])

    def to_names(self, params: Params) -> Params:
        """The inverse of `to_keys`."""
        pairs = ((name, key) for name, own in self._branches.items() for key in own)
        return {name: params[key] for name, key in pairs if key in params}

    def caveats(self, params: Params) -> Iterator[str]:
        """Why the objective might not accept these params of the `space`, as sentences."""
        unsettled = [
            f"what is asked for at untried values of {split.parent!r}"
            for split in self._splits.values()
            if split.parent in params and not split.settles(params[split.parent])
        ]
        for what in dict.fromkeys(self._unexplained + unsettled):
            yield (
                f"The trials do not show {what}, so the recommendation is a point that was tried. "
                "Run more trials, or ask for each parameter with one fixed range."
            )


def _is_linear(parameter: Parameter) -> bool:
    return not isinstance(parameter, Categorical) and not parameter.log


def _has_range(name: str, distribution: object, trial: FrozenTrial) -> bool:
    return trial.distributions.get(name) == distribution
