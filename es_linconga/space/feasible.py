"""The set that the optimum is sought in, described as BoTorch's optimisers describe it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import torch
from torch import Generator, Tensor

from es_linconga._core.arrays import as_float64, distinct
from es_linconga._core.randomness import normal, sobol, uniform
from es_linconga.space.axes import ListedAxis
from es_linconga.space.region import NoPointError, Region

LinearConstraints = Sequence[tuple[Tensor, Tensor, float]]
AllowedValues = Mapping[int, Sequence[float]]

_MOVED_INPUTS = 6  # on average; moving all of many inputs at once almost never improves a point


class FeasibleSet:
    """A box with fixed, discrete and categorical inputs and linear constraints.

    The arguments mean what they mean to `optimize_acqf` and its mixed relatives.
    """

    def __init__(
        self,
        bounds: Tensor,
        fixed_features: Mapping[int, float] | None = None,
        fixed_features_list: Sequence[Mapping[int, float]] | None = None,
        discrete_dims: AllowedValues | None = None,
        cat_dims: AllowedValues | None = None,
        inequality_constraints: LinearConstraints | None = None,
        equality_constraints: LinearConstraints | None = None,
    ) -> None:
        self.bounds = bounds
        self.dimension = bounds.shape[1]
        self._span = torch.where(bounds[1] > bounds[0], bounds[1] - bounds[0], 1.0)
        self._categories = self._values("cat_dims", cat_dims)
        grids = self._values("discrete_dims", discrete_dims) | self._categories
        lows, highs = bounds[0].tolist(), (bounds[0] + self._span).tolist()
        self._axes = {dim: ListedAxis(grids[dim], (lows[dim], highs[dim])) for dim in grids}
        self._settings = self._settings_table(fixed_features or {}, fixed_features_list or [{}])
        rows = self._rows("inequality_constraints", inequality_constraints, is_equality=False)
        rows += self._rows("equality_constraints", equality_constraints, is_equality=True)
        self._regions: dict[int, Region] = {}  # by setting
        if rows:
            for number, setting in enumerate(self._settings):
                with suppress(NoPointError):
                    self._regions[number] = self._region(torch.stack(rows), setting)
            if not self._regions:
                raise NoPointError
            self._settings = self._settings[list(self._regions)]

    def _region(self, rows: Tensor, setting: Tensor) -> Region:
        """From `k x (d + 2)` rows of weights, each followed by its low and high limit."""
        ends = self._in_unit_cube(self._on_grids(self.bounds).where(setting.isnan(), setting))
        return Region(
            rows[:, :-2],
            rows[:, -2:],
            origin=self.bounds[0],
            scale=self._span,
            bounds=ends,
            steps=self._axes,
        )

    def _settings_table(
        self, shared: Mapping[int, float], alternatives: Sequence[Mapping[int, float]]
    ) -> Tensor:
        """A row for each allowed setting of the fixed features, with NaN for a free input."""
        table = self.bounds.new_full((len(alternatives), self.dimension), torch.nan)
        for row, alternative in zip(table, alternatives, strict=True):
            for dim, value in {**alternative, **shared}.items():
                row[self._dim("fixed_features", dim)] = as_float64("fixed_features", value).item()
        return table

    def allowed_values(self, dim: int) -> list[float]:
        """The values of a discrete input, and none for a continuous one."""
        return self._axes[dim].listed().tolist() if dim in self._axes else []

    def _dim(self, name: str, dim: int) -> int:
        if not -self.dimension <= dim < self.dimension:
            raise ValueError(f"{name} names input {dim}, but there are {self.dimension} inputs")
        return int(dim) % self.dimension

    def _values(self, name: str, values: AllowedValues | None) -> dict[int, Tensor]:
        if values is not None and not (
            isinstance(values, Mapping) and all(len(allowed) for allowed in values.values())
        ):
            raise ValueError(f"{name} must map each input to a list of its values")
        return {
            self._dim(name, dim): as_float64(name, allowed, self.bounds.device).unique()
            for dim, allowed in (values or {}).items()
        }

    def _rows(
        self, name: str, constraints: LinearConstraints | None, *, is_equality: bool
    ) -> list[Tensor]:
        rows = []
        for indices, coefficients, limit in constraints or ():
            indices = torch.as_tensor(indices)
            if indices.ndim > 1:
                continue  # it ties the points of a batch together, and leaves the optimum free
            row = torch.zeros_like(self._span)
            for dim, value in zip(indices.tolist(), as_float64(name, coefficients), strict=True):
                row[self._dim(name, dim)] += value
            limits = [float(limit), float(limit) if is_equality else math.inf]
            rows.append(torch.cat([row, row.new_tensor(limits)]))
        return rows

    def sample(self, count: int, generator: Generator) -> Tensor:
        """Up to `count` distinct, space-filling, feasible points."""
        unit = sobol(generator, count, self.dimension)
        X = torch.lerp(self.bounds[0], self.bounds[1], unit)
        for dim, values in self._categories.items():
            X[:, dim] = _pick(values, unit[:, dim])
        X = self._repair(X, (uniform(generator, count) * len(self._settings)).long())
        return X[uniform(generator, len(X)).argsort()]

    def perturb(self, X: Tensor, scales: Tensor, generator: Generator) -> Tensor:
        """Feasible neighbours of `n x d` points, at `n` distances relative to the box."""
        is_moved = uniform(generator, *X.shape) < _MOVED_INPUTS / self.dimension
        moved = X + normal(generator, *X.shape) * is_moved * scales[:, None] * self._span
        for dim, axis in self._axes.items():
            # A small step would always round back, so some points jump to any other value.
            jumps = uniform(generator, len(X)) < 0.3 / len(self._axes)
            stay = X if dim in self._categories else moved
            picked = _pick(axis.listed(), uniform(generator, len(X)))
            moved[:, dim] = picked.where(jumps, stay[:, dim])
        return self._repair(moved, self._nearest_setting(X))

    def snap(self, X: Tensor) -> Tensor:
        """Distinct feasible points near `n x d` points."""
        return self._repair(X, self._nearest_setting(X))

    def _nearest_setting(self, X: Tensor) -> Tensor:
        distance = ((X[:, None] - self._settings) / self._span).square().nansum(-1)
        return distance.argmin(-1)

    def _in_unit_cube(self, X: Tensor) -> Tensor:
        return (X - self.bounds[0]) / self._span

    def _on_grids(self, X: Tensor) -> Tensor:
        X = X.clamp(*self.bounds)
        for dim, axis in self._axes.items():
            X[:, dim] = axis.decode(axis.encode(X[:, dim]))
        return X

    def _repair(self, X: Tensor, numbers: Tensor) -> Tensor:
        """`numbers` says which of the settings each of `n x d` points gets."""
        settings = self._settings[numbers]
        X = self._on_grids(X).where(settings.isnan(), settings)
        for number, region in enumerate(self._regions.values()):
            own = X[numbers == number]
            moved = self._on_grids(
                self.bounds[0] + region.snap(self._in_unit_cube(own)) * self._span
            )
            X[numbers == number] = moved.where(
                region.is_weighted & self._settings[number].isnan(), own
            )
        return distinct(X)


def _pick(options: Tensor, uniforms: Tensor) -> Tensor:
    return options[(uniforms * len(options)).long().clamp_max(len(options) - 1)]
