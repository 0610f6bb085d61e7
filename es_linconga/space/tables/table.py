"""A table under its header. Every refusal names the file, the row and the column."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple

from es_linconga._core.checks import as_number, check_choice
from es_linconga.space.tables.grids import (
    Grid,
    Percentage,
    Row,
    Unsaved,
    is_a_frame,
    is_a_table,
    read_grids,
)
from es_linconga.space.tables.numerals import Numerals

Percent = Literal["points", "fraction"]

_HEADER_DEPTH = 100  # rows, in which the header is sought
_NOTHING = ("", "na", "n/a", "-", "–", "—")  # as people and R mark an empty cell


class Format(NamedTuple):
    """The arguments of `tell_table` that settle what a file itself leaves open."""

    sheet: str | None = None
    decimal: str | None = None
    percent: Percent | None = None
    encoding: str | None = None


def plain(text: object) -> str:
    """Text without its letter case and its padding. An underscore counts as a space."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().replace("_", " ").split())


def is_nothing(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and plain(cell) in _NOTHING)


class Table:
    """The header is the first row that has most of the `wanted` headings.

    Attributes:
        rows: Those below it, without any repeats of it. Blank ones are kept only in a data frame.
        headings: By position, and empty where there is none.
    """

    def __init__(self, title: str, grid: Grid, wanted: Collection[str], given: Format) -> None:
        self.title = title if grid.sheet is None else f"{title}, sheet {grid.sheet!r}"
        self._grid, self._wanted, self._format = grid, wanted, given
        names = set(map(plain, wanted))
        counts = [len(names & {*map(plain, row.cells)}) for row in grid.rows[:_HEADER_DEPTH]]
        self.num_found = max(counts, default=0)
        start = counts.index(self.num_found) if counts else 0
        self._header = grid.rows[start] if counts else Row("row 1", [])
        self.headings = ["" if cell is None else str(cell) for cell in self._header.cells]
        self.is_a_file = grid.sheet is not None or grid.delimiter is not None
        self.rows = [
            row
            for row in grid.rows[start + 1 :]
            if not self.is_a_file or (row.cells != self._header.cells and not is_blank_row(row))
        ]
        self._positions: dict[str, int | None] = {}
        self._numerals = Numerals((), None, None)

    def position(self, heading: str) -> int | None:
        """Letter case and padding count only where two wanted headings differ in nothing else."""
        if heading not in self._positions:
            others = {one.strip() for one in self._wanted} - {heading.strip()}
            found = [
                number
                for number, own in enumerate(self.headings)
                if own == heading or (plain(own) == plain(heading) and own.strip() not in others)
            ]
            if len(found) > 1 and not self.is_a_file:  # a program made these names
                found = [number for number in found if self.headings[number] == heading] or found
            if len(found) > 1:
                first, second, *_ = (number + 1 for number in found)
                raise self.refusal(
                    self._header, f"columns {first} and {second} are both {heading!r}"
                )
            self._positions[heading] = found[0] if found else None
        return self._positions[heading]

    def has(self, heading: str) -> bool:
        return self.position(heading) is not None

    def check_shape(self) -> None:
        if self._grid.damage:
            raise ValueError(f"{self.title}: {self._grid.damage}")
        for row in self.rows if self._grid.delimiter else ():
            extra = row.cells[len(self.headings) :]
            # An unquoted decimal comma also shifts an empty last cell past the header.
            if extra and (self._grid.delimiter == "," or any(extra)):
                raise self.refusal(
                    row,
                    f"it has {len(row.cells)} cells, but the header has {len(self.headings)}. A "
                    f"cell that holds {self._grid.delimiter!r} must be in quotes",
                )

    def learn_numerals(self, headings: Iterable[str]) -> None:
        """From these numeric columns."""
        cells = (self.cell(row, one) for one in headings if self.has(one) for row in self.rows)
        usual = "." if self._grid.delimiter == "," else None
        texts = (cell for cell in cells if isinstance(cell, str))
        self._numerals = Numerals(texts, usual, self._format.decimal)

    def cell(self, row: Row, heading: str) -> Any:
        """`None` if it is empty, or if there is no such column."""
        position = self.position(heading)
        cell = None if position is None or position >= len(row.cells) else row.cells[position]
        if isinstance(cell, Unsaved):
            cause = f"the formula {cell.formula} has no saved result. Open the workbook and save it"
            raise self.refusal(row, cause, heading)
        return cell

    def number(self, cell: Any) -> float:
        if isinstance(cell, str) and not cell.rstrip().endswith("%"):
            return self._numerals.read(cell)
        if isinstance(cell, date | time | timedelta):
            raise ValueError(f"{cell} is a date or a time, and not a number")
        if not isinstance(cell, str | Percentage):
            return as_number("the cell", cell)
        is_text = isinstance(cell, str)
        points = self._numerals.read(cell.rstrip()[:-1]) if is_text else 100 * cell.fraction  # type: ignore[union-attr]
        points, fraction = (float(f"{one:.14g}") for one in (points, points / 100))
        if self._format.percent is None:
            raise ValueError(
                f"{points:g}% could be {points:g} or {fraction:g}. Write it as a plain number, or "
                "give tell_table percent='points' or percent='fraction'"
            )
        return points if self._format.percent == "points" else fraction

    def number_or_none(self, cell: Any) -> float | None:
        """For a cell that need not be a number."""
        if isinstance(cell, str):
            return self._numerals.or_none(cell)
        return self.number(cell) if isinstance(cell, int | float | Percentage) else None

    def refusal(self, row: Row, cause: object, heading: str | None = None) -> ValueError:
        position = None if heading is None else self.position(heading)
        column = "" if position is None else f", column {self.headings[position].strip()!r}"
        return ValueError(f"{self.title}, {row.name}{column}: {cause}")

    @contextmanager
    def at(self, row: Row, heading: str | None = None) -> Iterator[None]:
        """A `ValueError` within this context says where it arose."""
        try:
            yield
        except ValueError as error:
            if str(error).startswith(self.title):
                raise
            raise self.refusal(row, error, heading) from None


def is_blank_row(row: Row) -> bool:
    return all(cell is None for cell in row.cells)


def open_table(
    argument: str,
    source: Any,
    wanted: Collection[str],
    lacking: Callable[[Table], list[str]],
    given: Format = Format(),  # noqa: B008
) -> Table:
    """The one table in `source` that is `lacking` no heading."""
    if not is_a_table(source):
        raise ValueError(f"{argument} must be a path or a data frame, not {type(source).__name__}")
    check_choice("decimal", given.decimal, (None, ".", ","))
    check_choice("percent", given.percent, (None, "points", "fraction"))
    title = argument if is_a_frame(source) else Path(source).name
    try:
        grids = read_grids(source, given.encoding)
    except ValueError as error:
        raise ValueError(f"cannot read {title}: {error}") from None
    if given.sheet is not None:
        sheets = [grid.sheet for grid in grids if grid.sheet is not None]
        if given.sheet not in sheets:
            raise ValueError(f"sheet is {given.sheet!r}, but {title} has the sheets {sheets}")
        grids = [grid for grid in grids if grid.sheet == given.sheet]
    tables = [Table(title, grid, wanted, given) for grid in grids]
    whole = [(grid, one) for grid, one in zip(grids, tables, strict=True) if not lacking(one)]
    if len(sheets := [grid.sheet for grid, one in whole if grid.sheet and one.rows]) > 1:
        raise ValueError(
            f"{title} has such a table on each of the sheets {sheets}. Give tell_table a sheet, or "
            "read that one as a data frame"
        )
    table = max([one for _, one in whole] or tables, key=lambda one: (one.num_found, len(one.rows)))
    table.check_shape()
    if missing := lacking(table):
        found = [heading for heading in table.headings if heading]
        raise ValueError(
            f"{table.title} has no column for {missing}. Its header seems to be {found}"
        )
    return table
