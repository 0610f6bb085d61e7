"""A space that holds only the candidates on a user's list."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import make_generator, uniform
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.space.matching import ROUNDED_ROW, is_rounded_from
from es_linconga.space.space import MAX_LISTED, SAME_POINT, Params, Space

Candidates = Iterable[Mapping[str, Any]]

_MAX_CANDIDATES = 100_000
_SHORTLIST = 2048  # rows. With more, scoring them would take longer than a search without a list
_CHUNK = 2**22  # distances that are held at once


def with_candidates(space: Space, candidates: object, free: str | None = None) -> Space:
    """`space`, narrowed to the user's candidates if there are any. All may leave out `free`."""
    if candidates is None:
        return space
    if hasattr(candidates, "columns") and hasattr(candidates, "to_dict"):  # a pandas table
        candidates = candidates.to_dict("records")
    if isinstance(candidates, str | Mapping) or not isinstance(candidates, Iterable):
        raise ValueError(f"candidates must be a list of params or a data frame, not {candidates!r}")
    given = list(candidates)
    if not 0 < len(given) <= _MAX_CANDIDATES:
        raise ValueError(f"candidates must have 1 to {_MAX_CANDIDATES} rows, not {len(given)}")
    rows = [space.check(f"candidates[{n}]", row, partial=True) for n, row in enumerate(given)]
    unlisted = [free] if isinstance(free, str) and not any(free in row for row in rows) else []
    for number, row in enumerate(rows):
        if missing := [name for name in space.missing(row) if name not in unlisted]:
            raise ValueError(f"candidates[{number}] has no value for {missing}")
    points = space.to_points(rows)
    is_listed = torch.tensor([name not in unlisted for name in space.varying])
    is_allowed = space.contains(points, may_be_rounded=True)
    is_allowed &= (space.is_on_steps(points) | ~is_listed).all(1)
    if not is_allowed.all():
        number = int((~is_allowed).nonzero()[0])
        raise ValueError(
            f"candidates[{number}] lies outside the space's ranges, steps or linear constraints: "
            f"{rows[number]}"
        )
    first_of: dict[tuple[float, ...], int] = {}  # a row that is listed twice is one candidate
    for number, point in enumerate(points.tolist()):
        first_of.setdefault(tuple(point), number)
    kept = list(first_of.values())
    return ListedSpace(space, rows, torch.tensor(kept), points[kept], is_listed)


class ListedSpace(Space):
    """Of all the `rows`, it holds those with the n `numbers`, whose points are `n x d`.

    A coordinate that is not marked in `is_listed` may take any value with any row.
    """

    candidates: list[Params]
    allows_repeats = False

    def __init__(
        self, space: Space, rows: list[Params], numbers: Tensor, points: Tensor, is_listed: Tensor
    ) -> None:
        super().__init__(space.parameters, space.fixed, space.conditions, space.sums)
        self.candidates = rows
        self._numbers = numbers
        self._points = self.at_fixed(points)
        self._is_listed = is_listed
        self._key_weights = uniform(make_generator(0), self.dimension) * is_listed
        self.is_discrete = True
        self.margin = SAME_POINT

    def _narrowed(self, space: Space, kept: Tensor) -> "ListedSpace":
        parts = (self._numbers[kept], self._points[kept])
        return ListedSpace(space, self.candidates, *parts, self._is_listed)

    def _gaps(self, params: Params) -> Tensor:
        """How far each row is from these values, wherever those exist."""
        is_given = torch.tensor([name in params for name in self.varying]) & self._is_listed
        gaps = (self._points - self.to_points([params])).abs()
        return gaps.where(is_given & self._exists, 0.0).amax(1)

    @cached_property
    def _exists(self) -> Tensor:
        return self.exists(self._points)

    def _matching(self, params: Params) -> Tensor:
        return self._gaps(params) <= SAME_POINT

    @ordinary_torch()
    def unrounded(self, params: Params) -> Params:
        """Values that could have come from several rows stay as they are."""
        if not params or ((gaps := self._gaps(params)) == 0).any():
            return params
        rows = [self.candidates[n] for n in self._numbers[gaps <= 2 * ROUNDED_ROW].tolist()]
        sources = {
            repr(own): own
            for own in (
                {name: row.get(name, told) for name, told in params.items()} for row in rows
            )
            if is_rounded_from(self.parameters, own, params)
        }
        return next(iter(sources.values())) if len(sources) == 1 else params

    def check_allowed(self, name: str, params: Params) -> None:
        if params and not self._matching(params).any():
            raise ValueError(f"{name} has values that none of the candidates has: {params}")

    def fixing(self, values: Params) -> Space:
        return self._narrowed(super().fixing(values), self._matching(values)) if values else self

    def listed_values(self, name: str) -> list[Any]:
        return sorted({row[name] for row in self.candidates if name in row})

    @cached_property
    def grid(self) -> Tensor:
        return self._points

    def shortlist(self, taken: Tensor, best: Tensor, generator: Generator) -> Space:
        if len(self._points) <= MAX_LISTED:
            return self
        is_kept = torch.zeros(len(self._points), dtype=torch.bool)
        is_kept[self._positions(taken)] = True
        if len(best):
            gaps = self._distances(best).amin(0).masked_fill(is_kept, math.inf)
            is_kept[gaps.topk(_SHORTLIST // 2, largest=False).indices] = True
        lots = uniform(generator, len(is_kept)).masked_fill(is_kept, -1)
        is_kept[lots.topk(_SHORTLIST // 2).indices] = True
        return self._narrowed(self, is_kept)

    def _distances(self, points: Tensor) -> Tensor:
        """From each of `m x d` points to each row."""
        return torch.cdist(points[:, self._is_listed], self._listed_part)

    @cached_property
    def _listed_part(self) -> Tensor:
        return self._points[:, self._is_listed]

    def _key(self, points: Tensor) -> Tensor:
        return (points * self._key_weights).sum(1)

    @cached_property
    def _sorted_keys(self) -> tuple[Tensor, Tensor]:
        return self._key(self._points).sort()

    def _positions(self, points: Tensor) -> Tensor:
        """Those of the rows nearest to `m x d` points. Most are rows, and are simply looked up."""
        keys, order = self._sorted_keys
        found = order[torch.searchsorted(keys, self._key(points)).clamp_max(len(keys) - 1)]
        is_missed = ((self._points[found] != points) & self._is_listed).any(1)
        if is_missed.any():
            chunks = points[is_missed].split(max(1, _CHUNK // len(keys)))
            found[is_missed] = torch.cat([self._distances(part).argmin(1) for part in chunks])
        return found

    def snap(self, points: Tensor) -> Tensor:
        flat = points.reshape(-1, self.dimension)
        nearest = self._points[self._positions(flat)].view_as(points)
        return nearest.where(self._is_listed, self.at_fixed(points.clamp(*self.bounds)))

    def contains(self, points: Tensor, *, may_be_rounded: bool = False) -> Tensor:
        is_a_row = (self.snap(points) - points).abs().amax(-1) <= SAME_POINT
        return is_a_row & super().contains(points, may_be_rounded=True)

    def sample(self, count: int, generator: Generator) -> Tensor:
        return self._points[uniform(generator, len(self._points)).argsort()[:count]]

    def to_settings(self, points: Tensor) -> list[Params]:
        """A row's values come back as the user gave them."""
        numbers = self._numbers[self._positions(points)].tolist()
        decoded = super().to_settings(self.snap(points))
        return [own | self.candidates[n] for own, n in zip(decoded, numbers, strict=True)]
