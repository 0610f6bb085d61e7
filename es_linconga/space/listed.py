"""A space that holds only the candidates on a user's list."""

import math
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import torch
from torch import Generator, Tensor

from es_linconga._core.checks import row_as_dict
from es_linconga._core.randomness import make_generator, uniform
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.space.matching import ROUNDED_ROW, is_rounded_from
from es_linconga.space.space import MAX_LISTED, SAME_POINT, Params, Space
from es_linconga.space.tables.grids import is_a_table
from es_linconga.space.tables.settings import as_label, read_candidates
from es_linconga.space.tables.table import plain

Candidates = Iterable[Mapping[str, Any]] | str | os.PathLike[str]

_MAX_CANDIDATES = 100_000
_SHORTLIST = 2048  # rows. With more, scoring them would take longer than a search without a list
_CHUNK = 2**22  # distances that are held at once


def with_candidates(space: Space, candidates: object, free: str | None = None) -> Space:
    """`space`, narrowed to the user's candidates if there are any. All may leave out `free`."""
    if candidates is None:
        return space
    read = read_candidates if is_a_table(candidates) else _from_rows
    names, rows, labels = read(candidates, space, free).values()
    _check_length(len(rows))
    unlisted = [free] if isinstance(free, str) and not any(free in row for row in rows) else []
    for name, row in zip(names, rows, strict=True):
        if missing := [key for key in space.missing(row) if key not in unlisted]:
            raise ValueError(f"{name} has no value for {missing}")
    points = space.to_points(rows)
    is_listed = torch.tensor([name not in unlisted for name in space.varying])
    is_allowed = space.contains(points, may_be_rounded=True)
    is_allowed &= (space.is_on_steps(points) | ~is_listed).all(1)
    choices = list(space.categories)
    is_dropped = (points[:, choices] > space.bounds[1, choices]).any(1)
    if not (is_allowed | is_dropped).all():
        number = int((~is_allowed & ~is_dropped).nonzero()[0])
        raise ValueError(
            f"{names[number]} lies outside the space's ranges, steps or linear constraints: "
            f"{rows[number]}"
        )
    if is_dropped.all():
        raise ValueError("candidates has no row left, since each has a choice that was dropped")
    first_of: dict[tuple[float, ...], int] = {}  # a row that is listed twice is one candidate
    for number, point in enumerate(points.tolist()):
        first_of.setdefault(tuple(point), number)
    kept = torch.tensor(list(first_of.values()))
    kept = kept[~is_dropped[kept]]
    return ListedSpace(space, _Rows(rows, labels, unlisted), kept, points[kept], is_listed)


def _from_rows(candidates: object, space: Space, free: object) -> dict[str, list]:
    """As `read_candidates`, from a list of dicts."""
    if isinstance(candidates, Mapping) or not isinstance(candidates, Iterable):
        raise ValueError(
            f"candidates must be a list of params, a data frame or a path, not {candidates!r}"
        )
    given = list(map(row_as_dict, candidates))
    _check_length(len(given))
    found: dict[str, list] = {"names": [], "params": [], "labels": []}
    for number, row in enumerate(given):
        others = [k for k in row if k not in space.parameters] if isinstance(row, Mapping) else []
        own = {key: row[key] for key in row if key not in others} if others else row
        found["names"].append(f"candidates[{number}]")
        found["params"].append(space.check(found["names"][-1], own, partial=True))
        found["labels"].append({str(key): as_label(row[key]) for key in others})
    return found


def _check_length(count: int) -> None:
    if not 0 < count <= _MAX_CANDIDATES:
        raise ValueError(f"candidates must have 1 to {_MAX_CANDIDATES} rows, not {count}")


class _Rows:
    """The user's whole list, which all its narrower spaces share."""

    def __init__(self, params: list[Params], labels: list[Params], unlisted: list[str]) -> None:
        self.params, self._labels, self.unlisted = params, labels, unlisted
        self.label_names = list(dict.fromkeys(name for own in labels for name in own))
        self.labelled = list(map(dict.__or__, params, labels)) if self.label_names else params
        self._by_labels: dict[tuple[str, ...], dict[tuple[str, ...], list[Params]]] = {}

    def labels_of(self, params: Params) -> Params:
        return dict(self._by_setting.get(self._key(params), {})) if self.label_names else {}

    def having(self, labels: Mapping[str, Any]) -> list[Params]:
        """Letter case and padding do not count."""
        if (names := tuple(labels)) not in self._by_labels:
            index = self._by_labels.setdefault(names, {})
            for params, own in zip(self.params, self._labels, strict=True):
                index.setdefault(tuple(plain(own.get(name)) for name in names), []).append(params)
        return self._by_labels[names].get(tuple(plain(as_label(labels[n])) for n in names), [])

    def _key(self, params: Params) -> str:
        return repr(sorted(entry for entry in params.items() if entry[0] not in self.unlisted))

    @cached_property
    def _by_setting(self) -> dict[str, Params]:
        """A setting that is listed twice has the labels of its first row."""
        return dict(zip(map(self._key, self.params[::-1]), self._labels[::-1], strict=True))


class ListedSpace(Space):
    """Of all the `rows`, it holds those with the n `numbers`, whose points are `n x d`.

    A coordinate that is not marked in `is_listed` may take any value with any row.
    """

    candidates: list[Params]
    allows_repeats = False

    def __init__(
        self, space: Space, rows: _Rows, numbers: Tensor, points: Tensor, is_listed: Tensor
    ) -> None:
        super().__init__(space.parameters, space.fixed, space.conditions, space.sums)
        self._rows, self._unlisted = rows, space
        self.candidates, self.labelled_candidates = rows.params, rows.labelled
        self.label_names = rows.label_names
        self._numbers = numbers
        self._points = self.at_fixed(points)
        self._is_listed = is_listed
        self._key_weights = uniform(make_generator(0), self.dimension) * is_listed
        self.is_discrete = True
        self.margin = SAME_POINT

    def _narrowed(self, space: Space, kept: Tensor) -> "ListedSpace":
        parts = (self._numbers[kept], self._points[kept])
        return ListedSpace(space.unlisted, self._rows, *parts, self._is_listed)

    def check(self, name: str, params: object, *, partial: bool = False) -> Params:
        """A candidate's labels may come along, or may stand for values that are left out."""
        given = row_as_dict(params)
        if not isinstance(given, Mapping) or given.keys().isdisjoint(self.label_names):
            return super().check(name, given, partial=partial)
        labels = {key: given[key] for key in self.label_names if key in given}
        own = super().check(name, {k: v for k, v in given.items() if k not in labels}, partial=True)
        if set(self.missing(own)) - {*self._rows.unlisted}:
            rows = self._rows.having(labels)
            rows = [row for row in rows if all(row.get(key, v) == v for key, v in own.items())]
            if (count := len(set(map(repr, rows)))) != 1:
                raise ValueError(f"{name} must fit one of the candidates, but {count} have {given}")
            own = rows[0] | own
        return super().check(name, own, partial=partial)

    def labels_of(self, params: Params) -> Params:
        return self._rows.labels_of(params)

    @property
    def unlisted(self) -> Space:
        return self._unlisted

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
