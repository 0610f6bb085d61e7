"""Ax's search space as a `Space`. A choice travels as its position."""

import math
from functools import partial
from typing import Any

from ax.core import ParameterType, RangeParameter, SearchSpace
from ax.core.parameter import DerivedParameter, FixedParameter

from es_linconga.optimize.answers.naming import Alias, Naming
from es_linconga.space.parameters import Categorical, Integer, Levels, Parameter, Real
from es_linconga.space.space import Params, Space


class AxSpace:
    """`choices` has the values behind the positions in `space`."""

    def __init__(self, search_space: SearchSpace) -> None:
        listed: dict[str, Any] = dict(search_space.parameters)
        self._derived = {n: one for n, one in listed.items() if isinstance(one, DerivedParameter)}
        self._given = {n: one for n, one in listed.items() if n not in self._derived}
        self.choices: dict[str, list[Any]] = {
            name: [one.value] if isinstance(one, FixedParameter) else one.values
            for name, one in self._given.items()
            if not isinstance(one, RangeParameter)
        }
        sums = [
            (one.constraint_dict, (one.bound if one.is_equality else None, one.bound))
            for one in search_space.parameter_constraints
        ]
        weighted = {name for weights, _ in sums for name in weights}
        self.space = Space(
            {name: self._parameter(name, name in weighted) for name in self._given},
            conditions={name: own for name in self._given if (own := self._conditions(name))},
            linear_constraints=sums,
        )
        # A disabled parameter keeps its coordinate, since earlier trials had other values there.
        disabled = {name: one.default_value for name, one in self._given.items() if one.is_disabled}
        self.space = self.space.fixing(self.to_internal(disabled))
        self._backfill = search_space.backfill_values()

    def _parameter(self, name: str, is_weighted: bool) -> Parameter:
        given = self._given[name]
        if name not in self.choices:
            if given.parameter_type == ParameterType.INT:
                return Integer(given.lower, given.upper, log=given.log_scale)
            step = None if given.digits is None else 10.0**-given.digits
            return Real(given.lower, given.upper, log=given.log_scale, step=step)
        count = len(self.choices[name])
        if is_weighted:
            return Levels(self.choices[name])
        is_ordered = count > 1 and given.is_ordered and not given.is_hierarchical
        return Integer(0, count - 1) if is_ordered else Categorical(range(count))

    def _conditions(self, name: str) -> dict[str, list[int]]:
        for parent, values in self.choices.items():
            dependents = (
                self._given[parent].dependents if self._given[parent].is_hierarchical else {}
            )
            allowed = [values.index(value) for value in dependents if name in dependents[value]]
            if allowed:
                # The dependents of a fixed parameter exist wherever it does.
                return {parent: allowed} if len(values) > 1 else self._conditions(parent)
        return {}

    def backfilled(self, parameters: Params) -> Params:
        """An arm's values, and those that it is said to have had for parameters added since."""
        return self._backfill | {n: value for n, value in parameters.items() if value is not None}

    def to_internal(self, parameters: Params) -> Params:
        """An arm's values, without any that this space has no place for."""
        params = {}
        for name, value in parameters.items():
            if name in self.choices:
                value = next(
                    (n for n, one in enumerate(self.choices[name]) if _same(one, value)), None
                )
            if name in self._given and value is not None:
                params[name] = value
        return self.space.check("parameters", params, partial=True)

    def to_external(self, params: Params) -> Params:
        values = {n: self.choices[n][v] if n in self.choices else v for n, v in params.items()}
        return values | _derived_values(self._derived, values)

    @property
    def naming(self) -> Naming:
        aliases = {name: Alias(name, values) for name, values in self.choices.items()}
        return Naming(aliases, list(self._derived), partial(_derived_values, self._derived))


def _derived_values(derived: dict[str, DerivedParameter], values: Params) -> Params:
    """Of those derived parameters that these values settle."""
    return {
        name: one.compute(values)
        for name, one in derived.items()
        if one.parameter_names_to_weights.keys() <= values.keys()
    }


def _same(choice: Any, value: Any) -> bool:
    """A grid of steps holds 0.30000000000000004 where users write 0.3."""
    if isinstance(choice, float) and isinstance(value, float | int):
        return math.isclose(choice, value, rel_tol=1e-12, abs_tol=1e-15)
    return choice == value
