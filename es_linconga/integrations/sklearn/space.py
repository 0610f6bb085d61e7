"""scikit-learn's `param_distributions` as a `Space`."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from numbers import Real as Number
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from es_linconga.optimize.answers.assessment import Assessment
from es_linconga.optimize.answers.findings import Findings
from es_linconga.optimize.answers.naming import Alias, Naming
from es_linconga.space.listed import with_candidates
from es_linconga.space.parameters import Categorical, Integer, Levels, Parameter, Real
from es_linconga.space.space import Params, Space

_BRANCH = "which dict"  # no parameter of an estimator has a space in its name
_TAIL = 1e-3  # the share that is cut off at an unbounded end, or either end of a discrete one
_GRID = 1000  # a discrete distribution with more values is searched on a grid of about this size
_FINEST_SHARE = 1e-5  # closer values of one would pass for the same point
_MAX_COMPARED = 10_000  # settings. Past this, listing them all to find repeats would take seconds


class _Dimension(NamedTuple):
    parameter: Parameter
    alias: Alias  # from the parameter's values to the estimator's

    @property
    def listed(self) -> Sequence[Any]:
        """The values, if they have no order."""
        return (isinstance(self.parameter, Categorical) and self.alias.values) or ()


class SearchSpace:
    """Each dict of a list is a branch, with parameters of its own.

    Attributes:
        space: It never proposes a setting twice, since the folds would give the same scores.
        size: The number of settings, which may be infinite.
    """

    def __init__(self, distributions: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> None:
        dicts = [distributions] if isinstance(distributions, Mapping) else list(distributions)
        if not dicts or not all(isinstance(one, Mapping) for one in dicts):
            raise ValueError(
                f"param_distributions must be a dict or a list of dicts, not {distributions!r}"
            )
        self._branches = [
            {name: _to_dimension(name, one[name]) for name in sorted(one)} for one in dicts
        ]
        self.size = sum(
            math.prod(one.parameter.num_values for one in own.values()) for own in self._branches
        )
        # A space needs something to vary. So a lone setting is listed twice, and is one candidate.
        self._parameters: dict[str, Parameter] = {
            _BRANCH: Categorical(range(len(dicts) + (self.size == 1)))
        }
        self._conditions = {}
        for number, branch in enumerate(self._branches):
            for name, dimension in branch.items():
                self._parameters[self._key(name, number)] = dimension.parameter
                if len(dicts) > 1:
                    self._conditions[self._key(name, number)] = {_BRANCH: [number]}
        self._candidates = None
        if self.size == 1 or (len(dicts) > 1 and self.size <= _MAX_COMPARED):
            distinct = self._distinct_params()
            if len(distinct) < max(self.size, 2):
                self._candidates, self.size = distinct, len(distinct)
        self.space = self._space_of(self._parameters)

    def _distinct_params(self) -> list[Params]:
        """Params for each setting, once, although several dicts may hold it."""
        found: dict[Hashable, Params] = {}
        for number, branch in enumerate(self._branches):
            keys = [self._key(name, number) for name in branch]
            for values in product(*(_every_value(one.parameter) for one in branch.values())):
                params = {_BRANCH: number, **dict(zip(keys, values, strict=True))}
                found.setdefault(_identity(self.to_setting(params)), params)
        return list(found.values())

    def _space_of(self, parameters: dict[str, Parameter]) -> Space:
        space = with_candidates(Space(parameters, conditions=self._conditions), self._candidates)
        space.allows_repeats = False
        return space

    def as_stored(self) -> Space:
        """For the saved format, which has no `Levels`. They become their range of integers."""
        return self._space_of(
            {
                name: Integer(*_range_of(one)) if isinstance(one, Levels) else one
                for name, one in self._parameters.items()
            }
        )

    def _key(self, name: str, branch: int) -> str:
        return name if len(self._branches) == 1 else f"{name} in dict {branch}"

    def to_setting(self, params: Params) -> dict[str, Any]:
        """The estimator's parameters, for params of the `space`."""
        number = params[_BRANCH] % len(self._branches)
        branch = self._branches[number].items()
        return {name: one.alias.outward(params[self._key(name, number)]) for name, one in branch}

    def to_assessment(self, findings: Findings) -> Assessment:
        """With the estimator's own names and values."""
        findings = findings.renamed(self._naming())
        settings = [findings.front[0].params, *findings.optima]
        # With a lone setting there is nothing to doubt.
        findings = findings._replace(doubts=findings.doubts * (self.size > 1))
        parameters: dict[str, Parameter] = {}
        choices = {}
        for name in dict.fromkeys(name for branch in self._branches for name in branch):
            dimensions = [branch[name] for branch in self._branches if name in branch]
            if listed := [value for one in dimensions for value in one.listed]:
                values = listed + [setting[name] for setting in settings if name in setting]
                choices[name] = list({repr(value): value for value in values}.values())
                parameters[name] = Categorical(range(len(choices[name])))
            else:
                ends = [end for one in dimensions for end in _ends(one)]
                parameters[name] = Real(min(ends), max(ends))
        return Assessment(findings, parameters, choices)

    def _naming(self) -> Naming:
        """The branch takes the name of a parameter that tells the dicts apart, if one does."""
        aliases = {_BRANCH: Alias("the dict in param_distributions", is_hidden=True)}
        for number, branch in enumerate(self._branches):
            aliases |= {self._key(name, number): one.alias for name, one in branch.items()}
        for name in self._branches[0] if len(self._branches) > 1 else ():
            own = [branch[name] for branch in self._branches if name in branch]
            values = [_ends(one)[0] for one in own if one.parameter.num_values == 1]
            if len(set(map(_identity, values))) == len(self._branches):
                aliases[_BRANCH] = Alias(name, values, is_hidden=True)
        return Naming(aliases)


def _range_of(parameter: Any) -> tuple[Any, Any]:
    if isinstance(parameter, Categorical):
        return parameter.choices[0], parameter.choices[-1]
    return parameter.low, parameter.high


def _ends(dimension: _Dimension) -> list[float]:
    return [dimension.alias.outward(end) for end in _range_of(dimension.parameter)]


def _every_value(parameter: Any) -> Sequence[Any]:
    if isinstance(parameter, Categorical):
        return parameter.choices
    return range(parameter.low, parameter.high + 1)


def _identity(value: Any) -> Hashable:
    """Equal for two values that an estimator cannot tell apart. Other objects are themselves."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, BaseEstimator) and not hasattr(value, "n_features_in_"):
        return id(type(value)), _identity(value.get_params(deep=False))
    if isinstance(value, dict):
        return dict, frozenset((_identity(key), _identity(own)) for key, own in value.items())
    if isinstance(value, list | tuple):
        return type(value), tuple(map(_identity, value))
    return repr(value) if value is None or isinstance(value, str | Number) else id(value)


def _to_dimension(name: str, given: Any) -> _Dimension:
    if hasattr(given, "rvs"):
        return _from_distribution(name, given)
    is_a_list = isinstance(given, Sequence) and not isinstance(given, str)
    if not (is_a_list or (isinstance(given, np.ndarray) and given.ndim == 1)) or not len(given):
        raise ValueError(
            f"param_distributions[{name!r}] must be a list with some values or a distribution, not "
            f"{given!r}"
        )
    values = list(given)
    if all(map(_is_a_number, values)):
        # scikit-learn often reads 1 as a count and 1.0 as a share, so both are kept.
        ordered = sorted({(type(value), value): value for value in values}.values())
        return _Dimension(Integer(0, len(ordered) - 1), Alias(name, ordered))
    # A choice is its position in the user's list, which is how stored searches name it.
    positions = {_identity(value): n for n, value in reversed(list(enumerate(values)))}
    return _Dimension(Categorical(sorted(positions.values())), Alias(name, values))


def _is_a_number(value: object) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool) and math.isfinite(value)


def _from_distribution(name: str, distribution: Any) -> _Dimension:
    """It is searched by its quantiles, and so on the scale that the user chose."""
    family = getattr(distribution, "dist", distribution)
    try:
        ends = np.array(distribution.support(), float).reshape(2)
        shares = np.where(np.isfinite(ends), [0, 1], [_TAIL, 1 - _TAIL])
        ends = np.where(np.isfinite(ends), ends, distribution.ppf(shares))
    except (AttributeError, RuntimeError, TypeError, ValueError):
        ends = np.full(2, np.nan)
    if not np.isfinite(ends).all():
        raise ValueError(
            f"param_distributions[{name!r}] cannot be searched: it must be a list, or a frozen "
            f"SciPy distribution of one number with valid arguments, not {distribution!r}"
        )
    if hasattr(family, "xk"):  # a distribution over some listed values
        shift = ends[0] - family.xk.min()
        return _to_dimension(
            name, (family.xk[family.pk > 0] + shift).astype(family.xk.dtype).tolist()
        )
    if hasattr(distribution, "pmf"):
        return _Dimension(_discrete(distribution, *ends), Alias(name))
    # An estimator often refuses the very end of a range, such as a share of 0.
    shares = shares.clip(1e-6, 1 - 1e-6)
    return _Dimension(Real(*shares), Alias(name, distribution=distribution))


def _discrete(distribution: Any, low: float, high: float) -> Parameter:
    """Each integer lies at the middle of its share, so the likely ones get the most room."""
    if np.allclose(distribution.pmf([low, high]) * (high - low + 1), 1):  # it is uniform
        return Integer(int(low), int(high))
    low, high = distribution.ppf([_TAIL, 1 - _TAIL])
    # SciPy's quantiles can be slow, and may fail. A grid that is finer at the low end needs none.
    offsets = [spread(1, high - low + 1, _GRID) - 1 for spread in (np.linspace, np.geomspace)]
    values = np.unique(low + np.round(offsets))
    masses = distribution.pmf(values) * np.diff(values, prepend=low - 1)
    values, shares = values[masses > 0], (masses.cumsum() - masses / 2)[masses > 0]
    _, kept = np.unique(shares // _FINEST_SHARE, return_index=True)
    return Levels(shares[kept].tolist(), [int(value) for value in values[kept]])
