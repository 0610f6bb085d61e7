"""The names and values that a front end's users know, for the parameters of its study."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

from es_linconga._core.checks import as_finite, is_blank, row_as_dict, unwrap
from es_linconga.space.space import Params, Space


class Alias(NamedTuple):
    """One parameter of a study. Several may share a name, if each exists in another branch."""

    name: str
    values: Sequence[Any] | None = None  # if the parameter is a position among these
    distribution: Any = None  # a frozen one from SciPy, if the parameter is its quantile level
    is_hidden: bool = False  # it picks a branch, which users show by the other values

    def outward(self, value: Any) -> Any:
        if self.distribution is not None:
            return float(self.distribution.ppf(value))
        return value if self.values is None else self.values[value]

    def inward(self, label: str, value: Any) -> Any:
        if self.distribution is not None:
            low, high = self.distribution.support()
            if not low <= (number := as_finite(label, value)) <= high:
                raise ValueError(f"{label} must lie between {low:g} and {high:g}, not {number}")
            return float(self.distribution.cdf(number))
        if self.values is None:
            return value
        for are_alike in (_are_identical, _are_equal):
            for position, own in enumerate(self.values):
                if are_alike(own, value):
                    return position
        raise ValueError(f"{label} must be one of {list(self.values)}, not {value!r}")


class Naming(NamedTuple):
    """A parameter that has no alias goes by its key in the study."""

    aliases: Mapping[str, Alias] = {}
    derived: Collection[str] = ()  # names that a setting may have, and that follow from the others
    derive: Callable[[Params], Params] | None = None  # their values. It must allow pickling

    def of(self, key: str) -> Alias:
        return self.aliases.get(key) or Alias(key)

    def outward(self, params: Params) -> Params:
        pairs = ((self.of(key), value) for key, value in params.items())
        return {one.name: one.outward(value) for one, value in pairs if not one.is_hidden}

    def as_advice(self, params: Params) -> Params:
        """With any derived values, so that it can be run as it is."""
        found = self.outward(params)
        return found | self.derive(found) if self.derive else found

    def free_keys(self, space: Space) -> dict[str, list[str]]:
        """By name, the keys of the parameters that can vary."""
        found: dict[str, list[str]] = {}
        for key, parameter in space.varying.items():
            if key not in space.fixed and parameter.num_values > 1:
                found.setdefault(self.of(key).name, []).append(key)
        return found

    def names(self, space: Space) -> list[str]:
        """Those that a setting may have."""
        aliases = map(self.of, space.parameters)
        return list(dict.fromkeys(one.name for one in aliases if not one.is_hidden))

    def inward(self, space: Space, label: str, setting: object, *, partial: bool = False) -> Params:
        """The user's `setting` as checked params. It may omit values that are held fixed."""
        setting = row_as_dict(setting)
        if not isinstance(setting, Mapping):
            raise ValueError(f"{label} must map parameter names to values, not {setting!r}")
        known = [*self.names(space), *self.derived, *space.label_names]
        if unknown := [name for name in setting if name not in known]:
            raise ValueError(f"{label} names {unknown}, but the space has {self.names(space)}")
        hidden = [key for key, alias in self.aliases.items() if alias.is_hidden]
        readings, refusals = [], []
        for picks in product(*(range(int(space.parameters[key].num_values)) for key in hidden)):
            given = space.fixed | dict(zip(hidden, picks, strict=True))
            try:
                readings.append(self._read(space, label, setting, given, partial))
            except ValueError as refusal:
                refusals.append(refusal)
        if not readings:
            raise refusals[0]
        if len(readings) == 1:
            return space.unrounded(readings[0])
        return self._best_branch(space, readings, hidden, partial)

    def _read(
        self, space: Space, label: str, setting: Mapping[str, Any], given: Params, partial: bool
    ) -> Params:
        params, refusals = dict(given), {}
        for key, parameter in space.parameters.items():
            alias = self.of(key)
            if alias.name in setting and not alias.is_hidden:
                place = f"{label}[{alias.name!r}]"
                try:
                    value = parameter.check(place, alias.inward(place, setting[alias.name]))
                    if key not in space.varying and value != parameter.from_number(0):
                        constant = alias.outward(parameter.from_number(0))
                        raise ValueError(f"{place} is the constant {constant!r} in this space")
                    params[key] = value
                except ValueError as refusal:  # it stands only if this branch exists
                    refusals[key] = refusal
        labels = {name: setting[name] for name in space.label_names if name in setting}
        params = space.check(label, params | ({} if refusals else labels), partial=True)
        missing = space.missing(params)
        for key in refusals.keys() & {*params, *missing}:
            raise refusals[key]
        if missing and not partial:
            raise ValueError(f"{label} has no value for {[self.of(key).name for key in missing]}")
        return params

    def _best_branch(
        self, space: Space, readings: list[Params], hidden: list[str], partial: bool
    ) -> Params:
        """The one that uses most of the values. A partial setting may leave the branch open."""
        most = max(map(len, readings))
        if partial and sum(len(params) == most for params in readings) > 1:
            fullest = (params for params in readings if len(params) == most)
            return {key: one for own in fullest for key, one in own.items() if key not in hidden}
        is_inside = space.contains(space.to_points(readings)).tolist()
        return max(zip(readings, is_inside, strict=True), key=lambda own: (len(own[0]), own[1]))[0]


def _are_identical(own: Any, value: Any) -> bool:
    return own is value or (type(own) is type(value) and repr(own) == repr(value))


def _are_equal(own: Any, value: Any) -> bool:
    """As in a table: None as an empty cell, 1 as 1.0, or a float with other last digits."""
    own, value = unwrap(own), unwrap(value)
    if is_blank(own) or is_blank(value):
        return is_blank(own) and is_blank(value)
    with suppress(TypeError):
        return math.isclose(own, value, rel_tol=1e-9)
    return own == value if isinstance(own, str | tuple) else False
