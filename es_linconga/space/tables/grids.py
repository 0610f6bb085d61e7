"""The cells of a CSV file, a workbook or a data frame, before any of them has a meaning."""

import csv
import io
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from es_linconga._core.checks import is_blank
from es_linconga._core.extras import require

_DELIMITERS = ",;\t|"
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files start


class Percentage(NamedTuple):
    """A workbook's cell that shows its `fraction` in percent."""

    fraction: float


class Unsaved(NamedTuple):
    """A workbook's formula that was saved without its result."""

    formula: str


class Row(NamedTuple):
    name: str  # as its user would look it up
    cells: Sequence[Any]  # an empty one is None


class Grid(NamedTuple):
    """One way to see a source: a sheet of a workbook, or a text file split at one delimiter."""

    rows: list[Row]
    sheet: str | None = None
    delimiter: str | None = None
    damage: str | None = None  # why the rows end early


def is_a_frame(source: object) -> bool:
    return hasattr(source, "columns") and hasattr(source, "itertuples")


def is_a_table(source: object) -> bool:
    return is_a_frame(source) or isinstance(source, str | os.PathLike)


def read_grids(source: Any, encoding: str | None = None) -> list[Grid]:
    """A file's content shows its kind, whatever its name says."""
    if is_a_frame(source):
        return [_from_frame(source)]
    content = Path(source).read_bytes()
    if content.startswith(_OLD_WORKBOOK):
        raise ValueError("it is an old or an encrypted workbook. Save it as plain .xlsx or as CSV")
    if content.startswith(_ZIP):
        return _from_workbook(content)
    try:
        text = content.decode(encoding or json.detect_encoding(content))  # by its byte-order mark
    except LookupError:
        raise ValueError(f"encoding must name a text encoding, not {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f'line {line} is not in the encoding {error.encoding}. Save the file as "CSV UTF-8", '
            "or give tell_table its encoding, such as 'cp1252'"
        ) from None
    return [_from_text(text.lstrip("\ufeff"), delimiter) for delimiter in _DELIMITERS]


def _from_text(text: str, delimiter: str) -> Grid:
    rows: list[Row] = []
    lines = io.StringIO(text, newline="")
    try:
        # Unless it is strict, a quote that is never closed swallows the rows after it.
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            rows.append(Row(f"row {len(rows) + 1}", list(map(_or_none, cells))))
    except csv.Error as error:
        damage = f"row {len(rows) + 1} is not valid CSV, as with a stray quote ({error})"
        return Grid(rows, delimiter=delimiter, damage=damage)
    return Grid(rows, delimiter=delimiter)


def _from_frame(frame: Any) -> Grid:
    """A named index counts as a column. The header may also lie among the rows."""
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    whole = frame.reset_index(names) if names else frame
    cells = whole.itertuples(index=False, name=None)
    rows = [
        Row(f"the row with index {index!r}", [None if _is_empty(one) else one for one in own])
        for index, own in zip(frame.index.tolist(), cells, strict=True)
    ]
    return Grid([Row("the header", list(whole.columns)), *rows])


def _from_workbook(content: bytes) -> list[Grid]:
    require("openpyxl", "pandas", "openpyxl")
    from openpyxl import load_workbook

    grids = []
    try:
        books = [load_workbook(io.BytesIO(content), True, data_only=own) for own in (True, False)]
        for results, formulas in zip(*(book.worksheets for book in books), strict=True):
            for sheet in (results, formulas):
                sheet.reset_dimensions()  # some programs state too few rows
            pairs = enumerate(zip(results.rows, formulas.rows, strict=True), 1)
            rows = [Row(f"row {number}", list(map(_from_cell, *own))) for number, own in pairs]
            grids.append(Grid(rows, sheet=results.title))
    except (BadZipFile, KeyError, OSError, ParseError) as error:
        raise ValueError(f"it is no .xlsx workbook, or a damaged one ({error})") from error
    return grids


def _from_cell(result: Any, formula: Any) -> Any:
    # A formula whose result is an empty string has a type that says so.
    if result.value is None and formula.data_type == "f" and result.data_type == "n":
        return Unsaved(str(formula.value))
    if result.value is not None and result.data_type == "n":
        unquoted = "".join(result.number_format.split('"')[::2]).replace("\\%", "")
        return Percentage(result.value) if "%" in unquoted else result.value
    return _or_none(result.value)


def _is_empty(cell: object) -> bool:
    return is_blank(cell) or type(cell).__name__ == "NaTType"


def _or_none(cell: Any) -> Any:
    return None if isinstance(cell, str) and not cell.strip() else cell
