"""A search space, and the coordinates in which models and searches see it.

A point has one coordinate for each parameter that is not a constant. A number's range becomes the
interval from 0 to 1. Choices become 0, 1, 2 and so on. A conditional parameter that does not exist
at a point has one set coordinate there, so that equal settings are equal points.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Generator, Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.checks import is_blank, row_as_dict
from es_linconga._core.randomness import sobol
from es_linconga.space.axes import ChoiceAxis, make_axis
from es_linconga.space.conditions import Conditions, as_mapping, checked_conditions
from es_linconga.space.feasible import FeasibleSet
from es_linconga.space.parameters import Categorical, Integer, Parameter, Real, can_differ
from es_linconga.space.region import Region, Walls
from es_linconga.space.sums import KnownConstraints, checked_sums

Params = dict[str, Any]  # a plain value for each parameter, by name

# Distances are largest differences of a coordinate.
SAME_POINT = 1e-6  # a value that went through float32 is still this close
ROUNDING = 1e-14
_APART = 1e-3  # how far a new trial keeps from a pending one
# Past this many ranges, a told number's coordinate grows only with its logarithm. It is unrelated
# to the space by then, and a kernel's squared distances would lose their digits or overflow.
_FAR = 100.0
MAX_LISTED = 4096  # points. Scoring more of them would take longer than a search
_FEW_VALUES = 12  # an input with no more is searched step by step, and not by gradient


def distance_to(points: Tensor, others: Tensor) -> Tensor:
    """The `n` distances from `n x d` points to the nearest of `m x d` others."""
    if not len(others):
        return points.new_full((len(points),), torch.inf)
    return torch.cdist(points, others, p=torch.inf).amin(1)


class Space:
    """Named parameters, of which some may be held at `fixed` values for one search.

    Attributes:
        varying: The parameters that are not constants, by name. Each has a coordinate.
        axes: For each coordinate, how it maps to its parameter's numbers.
        bounds: `2 x d`, of the coordinates.
        categories: The codes that each categorical coordinate can take.
        known_codes: The same, followed by those of any dropped choices, which old trials have.
        fixed: The values that are held fixed, by name.
        is_fixed: `d`, their coordinates.
        is_continuous: Whether no parameter has steps or choices.
        is_discrete: Whether every parameter has steps or choices.
        is_only_a_choice: Whether one `Categorical` is all that varies.
        sums: The known linear constraints.
        region: What those leave of the coordinates, or `None` if there are none.
        margin: How far a new point keeps from the pending ones.
        candidates: The user's list of the only allowed settings, if there is one.
        labelled_candidates: The same rows, with any other columns that the user gave them.
        label_names: The names of those columns.
        allows_repeats: Whether a point may be proposed twice.
    """

    candidates: list[Params] | None = None
    labelled_candidates: list[Params] | None = None
    label_names: Sequence[str] = ()
    allows_repeats = True

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        fixed: Params | None = None,
        conditions: Conditions | None = None,
        linear_constraints: KnownConstraints = (),
    ) -> None:
        _check_parameters(parameters)
        self.parameters = dict(parameters)
        self._conditions = checked_conditions({} if conditions is None else conditions, parameters)
        self.conditions = as_mapping(self._conditions)
        self.fixed = fixed or {}
        self.varying: dict[str, Any] = {
            name: parameter for name, parameter in parameters.items() if can_differ(parameter)
        }
        self.axes = [make_axis(parameter) for parameter in self.varying.values()]
        self.dimension = len(self.axes)
        upper = self._of_axes("upper_bound")
        self.bounds = torch.stack([torch.zeros_like(upper), upper])
        is_choice = torch.tensor([isinstance(axis, ChoiceAxis) for axis in self.axes])
        self.categories = {dim: range(int(upper[dim]) + 1) for dim in _positions(is_choice)}
        self.known_codes = {
            dim: range(len(parameter.known))
            for dim, parameter in enumerate(self.varying.values())
            if dim in self.categories
        }
        self._absent = self._of_axes("absent")
        self.is_fixed = torch.tensor([name in self.fixed for name in self.varying])
        self._fixed_point = self.to_points([self.fixed])[0]
        counts = self._of_axes("num_values")
        self._is_smooth = (counts > _FEW_VALUES) & ~is_choice & ~self.is_fixed
        self._is_continuous = counts.isinf()
        self.is_continuous = bool(self._is_continuous.all())
        self.is_discrete = not self._is_continuous.any()
        self.is_only_a_choice = len(self.categories) == self.dimension == 1
        self.margin = _APART if (self._is_continuous & ~self.is_fixed).any() else SAME_POINT
        self.sums = checked_sums(linear_constraints, parameters)
        self.region = self._make_region() if self.sums else None

    def _of_axes(self, attribute: str) -> Tensor:
        return torch.tensor([getattr(axis, attribute) for axis in self.axes], dtype=torch.float64)

    def _ends(self, upper: str) -> Tensor:
        """The `2 x d` coordinates of the lowest numbers and of `upper`, or of the fixed values."""
        return self.at_fixed(self._encode(torch.stack([*map(self._of_axes, ("first", upper))])))

    def _make_region(self) -> Region:
        constants: Params = {
            name: parameter.from_number(0)
            for name, parameter in self.parameters.items()
            if name not in self.varying
        }
        weights = [[one.weights.get(name, 0) for name in self.varying] for one in self.sums]
        offsets = [
            [sum(one.weights.get(n, 0) * v for n, v in constants.items())] for one in self.sums
        ]
        as_tensor = self.bounds.new_tensor
        region = Region(
            as_tensor(weights),
            as_tensor([one.limits for one in self.sums]) - as_tensor(offsets),
            origin=self._of_axes("origin"),
            scale=self._of_axes("scale"),
            bounds=self._ends("last"),
            steps={dim: self.axes[dim] for dim in _positions(~self._is_continuous)},
        )
        is_continuous = region.is_weighted.any() and self._is_continuous[region.is_weighted].all()
        if is_continuous and not region.has_room and not self.fixed:
            raise ValueError(
                "the linear constraints leave no room to search. For an equality, give one "
                "constraint the same low and high limit."
            )
        return region

    def fixing(self, values: Params) -> "Space":
        """This space, with some more values held fixed."""
        if not values:
            return self
        fixed = self.fixed | values
        self.check_allowed("fixed", fixed)
        still_open = [one for one in self.sums if one.weighted_names - fixed.keys()]
        return Space(self.parameters, fixed, self.conditions, still_open)

    def check_allowed(self, name: str, params: Params) -> None:
        """Refuse some checked values if no allowed point can have them."""
        if self.region is not None:
            is_given = torch.tensor([key in params for key in self.varying])
            if not self.region.holds(self.to_points([params]), is_given, may_be_rounded=True):
                raise ValueError(f"{name} has values that violate the linear constraints: {params}")

    def unrounded(self, params: Params) -> Params:
        """Checked `params`, with the values of any candidate that they were rounded from."""
        return params

    def labels_of(self, params: Params) -> Params:
        """Those of the candidate that has these values, if there is one."""
        return {}

    @property
    def unlisted(self) -> "Space":
        """This space without its list of candidates."""
        return self

    def shortlist(self, taken: Tensor, best: Tensor, generator: Generator) -> "Space":
        """A part that is quick to search: the `taken` points, some near the `best`, and others."""
        return self

    def listed_values(self, name: str) -> list[Any]:
        """The values that the `candidates` give a numeric parameter, in order, if any."""
        return []

    def dim_of(self, name: str) -> int:
        """The coordinate of a parameter that is not a constant."""
        return list(self.varying).index(name)

    def check(self, name: str, params: object, *, partial: bool = False) -> Params:
        """The user's `params` as plain values. Those whose conditions fail are dropped.

        Unless `partial`, only constants may be left out.
        """
        params = row_as_dict(params)
        if not isinstance(params, Mapping):
            raise ValueError(f"{name} must map parameter names to values, not {params!r}")
        unknown = [key for key in params if key not in self.parameters]
        if unknown:
            raise ValueError(f"{name} names {unknown}, but the space has {list(self.parameters)}")
        checked = {}
        blanks = {}  # each is refused, unless its parameter turns out not to exist
        for key, parameter in self.parameters.items():
            try:
                if key in params:
                    checked[key] = parameter.check(f"{name}[{key!r}]", params[key])
            except ValueError as error:
                if not is_blank(params[key]):
                    raise
                blanks[key] = error
            if key not in self.varying:
                constant = parameter.from_number(0)
                if repr(checked.setdefault(key, constant)) != repr(constant):
                    raise ValueError(f"{name}[{key!r}] is the constant {constant!r} in this space")
            elif parameter.num_values == 1 and not partial:  # its other choices were dropped
                checked.setdefault(key, parameter.from_number(0))
        absent = self._absent_names(checked)
        for key, refusal in blanks.items():
            if key not in absent:
                raise refusal
        checked = self._without_absent(checked)
        if not partial and (missing := self.missing(checked)):
            raise ValueError(f"{name} has no value for {missing}")
        return checked

    def missing(self, params: Params) -> list[str]:
        """The parameters that checked `params` leave open."""
        absent = self._absent_names(params)
        return [name for name in self.varying if name not in params and name not in absent]

    def _absent_names(self, params: Params) -> set[str]:
        """The parameters that `params` rule out. A parent with no value yet rules out nothing."""
        absent: set[str] = set()
        for child, parent, _, ranges in self._conditions:
            if parent in absent:
                absent.add(child)
            elif parent in params:
                number = self.varying[parent].to_number(params[parent])
                if not any(low <= number <= high for low, high in ranges):
                    absent.add(child)
        return absent

    def _without_absent(self, params: Params) -> Params:
        absent = self._absent_names(params)
        return (
            {name: value for name, value in params.items() if name not in absent}
            if absent
            else params
        )

    def exists(self, points: Tensor) -> Tensor:
        """Which coordinates of `(b) x d` points have their conditions met."""
        exists = torch.ones_like(points, dtype=torch.bool)
        dims = {name: dim for dim, name in enumerate(self.varying)}
        for child, parent, _, ranges in self._conditions:
            if child in dims:
                numbers = self.axes[dims[parent]].decode(points[..., dims[parent]])
                within = torch.stack([(numbers >= low) & (numbers <= high) for low, high in ranges])
                exists[..., dims[child]] &= within.any(0) & exists[..., dims[parent]]
        return exists

    def is_smooth(self, points: Tensor) -> Tensor:
        """The coordinates of `n x d` points along which a gradient can be followed."""
        return self._is_smooth & self.exists(points)

    def is_on_steps(self, points: Tensor) -> Tensor:
        """The coordinates of `n x d` points that do not lie between two steps."""
        return ((self._encode(self._decode(points)) - points).abs() < 1e-9) | ~self.exists(points)

    def contains(self, points: Tensor, *, may_be_rounded: bool = False) -> Tensor:
        """Which of `n x d` points are in range, at any fixed values, and within the constraints.

        A point between two steps counts, since a result may be told there. `may_be_rounded` is
        as for `Region.holds`.
        """
        exists = self.exists(points)
        nearest = points.clamp(*self._ends("high"))
        is_inside = (((points - nearest).abs() <= ROUNDING) | ~exists).all(-1)
        if self.region is None:
            return is_inside
        return is_inside & self.region.holds(points, exists, may_be_rounded=may_be_rounded)

    def meets_the_sums(self, points: Tensor) -> Tensor:
        """Which of `n x d` points meet the known constraints, as far as users' rounding shows."""
        if self.region is None:
            return torch.ones(len(points), dtype=torch.bool)
        return self.region.holds(points, self.exists(points), may_be_rounded=True)

    def walls(self, points: Tensor) -> Walls:
        """The known constraints on a move from `(b) x d` points."""
        if self.region is None:
            return Walls(points[..., :0], points[..., None, :][..., :0, :])
        return self.region.walls(points, self.exists(points))

    def is_crowded(self, params: Params, others: Sequence[Params]) -> bool:
        """Whether `params` lies within the `margin` of any of the `others`."""
        return bool(distance_to(self.to_points([params]), self.to_points(others)) <= self.margin)

    def to_points(self, settings: Sequence[Params]) -> Tensor:
        """The `n x d` points of `n` checked settings."""
        rows = [
            [
                parameter.to_number(params[name]) if name in params else math.nan
                for name, parameter in self.varying.items()
            ]
            for params in settings
        ]
        points = self._encode(torch.tensor(rows, dtype=torch.float64).view(-1, self.dimension))
        if (is_far := points.abs() > self.bounds[1].clamp_min(_FAR)).any():
            drawn_in = points.sign() * _FAR * (1 + (points.abs().nan_to_num() / _FAR).log())
            points = drawn_in.where(is_far, points)
        return torch.where(points.isnan(), self._absent, points)

    def to_params(self, point: Tensor) -> Params:
        """The allowed setting nearest to a point of `d` coordinates."""
        return self.to_settings(point[None])[0]

    def to_settings(self, points: Tensor) -> list[Params]:
        """The same for each of `n x d` points."""
        settings = []
        for row in self._decode(points).tolist():
            numbers = dict(zip(self.varying, row, strict=True))
            params = {
                name: parameter.from_number(numbers.get(name, 0))
                for name, parameter in self.parameters.items()
            }
            settings.append(self._without_absent(params | self.fixed))
        return settings

    def _encode(self, numbers: Tensor) -> Tensor:
        columns = [axis.encode(numbers[..., dim]) for dim, axis in enumerate(self.axes)]
        return torch.stack(columns, -1)

    def _decode(self, points: Tensor) -> Tensor:
        columns = [axis.decode(points[..., dim]) for dim, axis in enumerate(self.axes)]
        return torch.stack(columns, -1)

    def at_fixed(self, points: Tensor) -> Tensor:
        """`(b) x d` points, with nothing changed but the coordinates that are held fixed."""
        return torch.where(self.is_fixed, self._fixed_point, points)

    def rounded(self, points: Tensor) -> Tensor:
        """`(b) x d` points, with each coordinate at the nearest value of its parameter."""
        points = points.clamp(*self.bounds)
        if self.is_continuous:
            return points
        return points.where(self._is_continuous, self._encode(self._decode(points)))

    def snap(self, points: Tensor) -> Tensor:
        """The allowed points nearest to `(b) x d` points."""
        points = self.at_fixed(self.rounded(points))
        if self.region is not None:
            # A constraint on a parameter that does not exist must not move the others.
            exists = self.exists(points)
            is_exempt = (self.region.is_weighted & ~exists).any(-1) & self.region.holds(
                points, exists
            )
            points = torch.where(is_exempt[..., None], points, self.region.snap(points))
        return self.canonical(points)

    def canonical(self, points: Tensor) -> Tensor:
        """`(b) x d` points, with the one set coordinate for each parameter that does not exist."""
        return points.where(self.exists(points), self._absent) if self._conditions else points

    def from_uniforms(self, uniforms: Tensor) -> Tensor:
        """`n x d` allowed points from as many numbers in [0, 1). Each choice is equally likely."""
        points = uniforms.clone()
        for dim, codes in self.categories.items():
            points[:, dim] = (uniforms[:, dim] * len(codes)).floor()
        return self.snap(points if self.region is None else self.region.spread(points))

    def sample(self, count: int, generator: Generator) -> Tensor:
        """Up to `count x d` allowed points that fill the space."""
        return distinct(self.from_uniforms(sobol(generator, count, self.dimension)))

    def perturb(self, points: Tensor, distances: Tensor, generator: Generator) -> Tensor:
        """Allowed neighbours of `n x d` points, at about `n` distances."""
        return self.snap(self._box.perturb(points, distances, generator))

    @cached_property
    def _box(self) -> FeasibleSet:
        return FeasibleSet(self.bounds, cat_dims=self.categories)

    @cached_property
    def grid(self) -> Tensor | None:
        """Every allowed point, if there are few enough to list."""
        counts = self._of_axes("num_values").masked_fill(self.is_fixed, 1)
        if counts.prod() > MAX_LISTED:
            return None
        columns = [
            axis.encode(axis.listed()) if count > 1 else self._fixed_point[dim, None]
            for dim, (axis, count) in enumerate(zip(self.axes, counts, strict=True))
        ]
        return distinct(self.snap(torch.cartesian_prod(*columns).view(-1, self.dimension)))

    def neighbours(self, points: Tensor) -> Tensor:
        """`n x d` points, and those that differ from them by one step or one choice."""
        numbers = self._decode(points)
        found = [points]
        for dim in _positions(~self.is_fixed):
            axis = self.axes[dim]
            for adjacent in axis.adjacent(numbers[:, dim]):
                moved = points.clone()
                moved[:, dim] = axis.encode(adjacent)
                found.append(moved)
        return self.snap(torch.cat(found))


def _positions(flags: Tensor) -> list[int]:
    return flags.nonzero()[:, 0].tolist()


def _check_parameters(parameters: object) -> None:
    if not isinstance(parameters, Mapping):
        raise ValueError(f"space must map names to parameters, not {parameters!r}")
    for name, parameter in parameters.items():
        if not isinstance(name, str):
            raise ValueError(f"space must have strings as names, not {name!r}")
        if not isinstance(parameter, Real | Integer | Categorical):
            raise ValueError(
                f"space[{name!r}] must be a Real, an Integer or a Categorical, not {parameter!r}"
            )
    if not any(parameter.num_values > 1 for parameter in parameters.values()):
        raise ValueError("space must have a parameter with more than one value")
