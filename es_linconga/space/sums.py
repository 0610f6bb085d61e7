"""Known linear constraints, as the user states them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from es_linconga._core.checks import as_finite, as_limits
from es_linconga.space.parameters import Integer, Levels, Parameter, Real

# Pairs of the parameters' weights by name, and the `(low, high)` limits of the weighted sum.
KnownConstraints = Sequence[tuple[Mapping[str, float], tuple[float | None, float | None]]]


class WeightedSum(NamedTuple):
    """One of `KnownConstraints`, checked."""

    weights: dict[str, float]
    limits: tuple[float, float]

    @property
    def weighted_names(self) -> set[str]:
        return {name for name, weight in self.weights.items() if weight}


def checked_sums(constraints: object, parameters: Mapping[str, Parameter]) -> list[WeightedSum]:
    """The user's `linear_constraints`. They may name any of `parameters`."""
    form = "linear_constraints must be a list of pairs ({name: weight}, (low, high))"
    if not isinstance(constraints, Sequence):
        raise ValueError(f"{form}, not {constraints!r}")
    sums = []
    for entry in constraints:
        if not (isinstance(entry, Sequence) and len(entry) == 2 and isinstance(entry[0], Mapping)):
            raise ValueError(f"{form}, but one is {entry!r}")
        for name in entry[0]:
            parameter = parameters.get(name)
            if not isinstance(parameter, Real | Integer | Levels) or parameter.log:
                raise ValueError(
                    f"linear_constraints names {name!r}, which must be a Real or an Integer of the "
                    "space that is not on a log scale"
                )
        weights = {
            n: as_finite("each weight of linear_constraints", w) for n, w in entry[0].items()
        }
        sums.append(WeightedSum(weights, as_limits("linear_constraints", entry[1])))
    return sums
