"""The search space that a study's trials reveal, in the terms of `Optimizer`.

Optuna's objective asks for its parameters as it runs, so their ranges and conditions are read from
the history. Values travel in Optuna's internal representation, so a choice is its position. That
way any choices work, also ones that compare as equal or that `Categorical` would refuse.
"""

import math
from contextlib import suppress
from copy import copy
from itertools import pairwise
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from es_linconga.space.parameters import Categorical, Integer, Parameter, Real
from es_linconga.space.space import Space

Distributions = dict[str, BaseDistribution]

_MAX_WITNESSES = 400  # trials from which the space is read: the first and the latest
_RECENT = 10  # uses of a parameter, over which a range that keeps changing is joined


def current_distributions(trials: list[FrozenTrial]) -> Distributions:
    """Each parameter of the completed trials, with the range that it was last given."""
    uses: dict[str, list[BaseDistribution]] = {
        name: [] for trial in _witnesses(trials) for name in trial.distributions
    }
    for trial in _ends(trials):
        for name, distribution in trial.distributions.items():
            if name in uses:
                uses[name].append(distribution)
    current = {name: _current(uses[name][-_RECENT:]) for name in sorted(uses) if uses[name]}
    return {name: one for name, one in current.items() if has_several_values(one)}


def constants(trials: list[FrozenTrial], varying: Distributions) -> Distributions:
    """The parameters that have only ever had one value."""
    uses: dict[str, list[BaseDistribution]] = {}
    for trial in _witnesses(trials):
        for name in trial.distributions.keys() - varying:
            uses.setdefault(name, []).append(trial.distributions[name])
    return {name: own[0] for name, own in sorted(uses.items()) if all(one == own[0] for one in own)}


def has_several_values(distribution: BaseDistribution) -> bool:
    return _to_parameter(distribution).num_values > 1


def to_space(
    trials: list[FrozenTrial], distributions: Distributions, *, sure_of: str | None = None
) -> Space:
    """The space, with the conditions that explain when each parameter was asked for.

    The parameter named by `sure_of` is known to be wanted now, and gets no condition.
    """
    parameters = {name: _to_parameter(one) for name, one in distributions.items()}
    witnesses = _witnesses(trials)
    # A parent is asked for before its children.
    order = list(
        dict.fromkeys(name for trial in witnesses for name in trial.params if name in parameters)
    )
    conditions = {}
    for position, child in enumerate(order):
        if child == sure_of or all(child in trial.params for trial in witnesses):
            continue
        # A parent with few values is the least likely to fit by chance.
        for parent in sorted(order[:position], key=lambda name: parameters[name].num_values):
            allowed = _explanation(witnesses, child, parent, distributions[parent])
            if allowed is not None:
                conditions[child] = {parent: allowed}
                break
    return Space(parameters, conditions=conditions)


def to_internal(distribution: BaseDistribution, value: Any) -> float:
    """Like Optuna's `to_internal_repr`, but a choice of the same type is preferred."""
    if isinstance(distribution, CategoricalDistribution):
        for position, choice in enumerate(distribution.choices):
            if type(choice) is type(value) and choice == value:
                return position
    number = distribution.to_internal_repr(value)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not finite")
    return number if isinstance(distribution, FloatDistribution) else int(number)


def _ends(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    half = _MAX_WITNESSES // 2
    return trials if len(trials) <= _MAX_WITNESSES else trials[:half] + trials[-half:]


def _witnesses(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    """The completed trials, which asked for all they needed. Until there are any, the finished."""
    completed = [trial for trial in trials if trial.state == TrialState.COMPLETE and trial.params]
    return _ends(
        completed or [trial for trial in trials if trial.state.is_finished() and trial.params]
    )


def _current(recent: list[Any]) -> BaseDistribution:
    """The latest range after an edit. But a range that depends on other values is their union."""
    latest = recent[-1]
    num_changes = sum(first != second for first, second in pairwise(recent))
    if num_changes < 2 or isinstance(latest, CategoricalDistribution):
        return latest
    alike = [one for one in recent if type(one) is type(latest) and one.log == latest.log]
    union = copy(latest)
    union.low = min(one.low for one in alike)
    union.high = max(one.high for one in alike)
    return union


def _explanation(
    witnesses: list[FrozenTrial], child: str, parent: str, distribution: Any
) -> list[float] | None:
    """The parent's values for which the child was asked for, if they tell every case."""
    with_child: set[float] = set()
    without_child: set[float] = set()
    for trial in witnesses:
        if parent in trial.params:
            with suppress(ValueError):  # a choice that has since been removed
                value = to_internal(distribution, trial.params[parent])
                (with_child if child in trial.params else without_child).add(value)
        elif child in trial.params:
            return None
    if not with_child or not without_child:
        return None
    if isinstance(distribution, CategoricalDistribution):
        return None if with_child & without_child else sorted(with_child)
    low, high = min(with_child), max(with_child)
    if any(low <= value <= high for value in without_child):
        return None
    if high < distribution.low or low > distribution.high:  # the range has been edited since
        return None
    # Each end lies halfway to the nearest case without the child, or else at the range's own end.
    below = [(low + value) / 2 for value in without_child if value < low]
    above = [(high + value) / 2 for value in without_child if value > high]
    return [
        max(below, default=min(low, distribution.low)),
        min(above, default=max(high, distribution.high)),
    ]


def _to_parameter(distribution: BaseDistribution) -> Parameter:
    if isinstance(distribution, CategoricalDistribution):
        # A choice that is listed twice is one choice.
        positions = {to_internal(distribution, choice) for choice in distribution.choices}
        return Categorical(sorted(positions))
    if isinstance(distribution, IntDistribution):
        return Integer(
            distribution.low, distribution.high, log=distribution.log, step=distribution.step
        )
    if isinstance(distribution, FloatDistribution):
        return Real(
            distribution.low, distribution.high, log=distribution.log, step=distribution.step
        )
    raise ValueError(f"es_linconga does not support {type(distribution).__name__}")
