"""The settings in a table's rows."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, time
from typing import Any

from es_linconga._core.checks import is_blank, unwrap
from es_linconga.space.parameters import Categorical, Integer, Parameter
from es_linconga.space.space import Params, Space
from es_linconga.space.tables.grids import Percentage, Row, Unsaved
from es_linconga.space.tables.numerals import as_integer
from es_linconga.space.tables.table import Table, is_blank_row, is_nothing, open_table, plain

_WORDS = {"yes": "true", "no": "false", "null": "none"}  # for choices that are no strings


def needed_names(space: Space) -> list[str]:
    """The parameters that every row has, and that are no constants."""
    return [
        n for n, one in space.varying.items() if n not in space.conditions and one.num_values > 1
    ]


def numeric_names(space: Space) -> list[str]:
    return [
        name
        for name, one in space.parameters.items()
        if not isinstance(one, Categorical) or any(isinstance(c, float) for c in one.choices)
    ]


def read_setting(table: Table, row: Row, space: Space, headings: Mapping[str, str]) -> Params:
    """Checked params, from the columns that `headings` gives by name. Some may be missing."""
    params, blanks = {}, {}
    for name, heading in headings.items():
        if table.has(heading):
            cell = table.cell(row, heading)
            try:
                params[name] = _value(table, cell, name, space.parameters[name])
            except ValueError as error:
                if not is_nothing(cell):
                    raise table.refusal(row, error, heading) from None
                blanks[name] = heading
    try:
        params = space.check("the row", params, partial=True)
    except ValueError as error:
        raise table.refusal(row, error) from None
    for name in (name for name in space.missing(params) if name in blanks) if blanks else ():
        raise table.refusal(row, f"it is empty, but {name!r} needs a value", blanks[name])
    return params


def _value(table: Table, cell: Any, name: str, parameter: Parameter) -> Any:
    if isinstance(parameter, Categorical):
        return _choice(table, cell, name, parameter)
    whole = as_integer(cell) if isinstance(cell, str) and isinstance(parameter, Integer) else None
    if whole is None and not isinstance(unwrap(cell), int):
        cell = table.number(cell)
    return parameter.check(name, cell if whole is None else whole)


def _choice(table: Table, cell: Any, name: str, parameter: Categorical) -> Any:
    """A file has lost the types, so text stands for any choice that is written so."""
    if not (table.is_a_file and isinstance(cell, str | Percentage)):
        with suppress(ValueError):
            return parameter.check(name, cell)
    choices, text = parameter.known, str(as_label(cell)).strip()
    word = plain(text)

    def has_its_number(choice: Any) -> bool:
        if isinstance(choice, str):  # a spreadsheet turns "01" into 1
            choice = as_integer(choice)
        number = table.number_or_none(cell) if isinstance(choice, int | float) else None
        return number is not None and math.isclose(number, choice, rel_tol=1e-9)

    for is_meant in (
        lambda choice: cell is not None and str(choice).strip() == text,
        lambda choice: cell is not None and plain(choice) == word,
        lambda choice: not isinstance(choice, str) and plain(choice) == _WORDS.get(word),
        lambda choice: (is_blank(choice) or choice == "") and is_nothing(cell),
        lambda choice: not isinstance(choice, bool) and has_its_number(choice),
        has_its_number,
    ):
        if len(found := list(filter(is_meant, choices))) == 1:
            return found[0]
        if found:
            raise ValueError(f"{text!r} could be any of the choices {found}")
    raise ValueError(f"{name} must be one of {list(parameter.choices)}, not {cell!r}")


def as_label(cell: Any) -> Any:
    """A plain value that can be saved, much the same from a workbook as from a CSV file."""
    cell = unwrap(cell)
    if is_blank(cell) or isinstance(cell, Unsaved):
        return None
    if isinstance(cell, Percentage):
        return f"{100 * cell.fraction:.14g}%"
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return cell if type(cell) in (bool, int, float) else str(cell).strip()


def read_candidates(source: object, space: Space, free: object) -> dict[str, list]:
    """The rows' `names` for messages, their `params` and their `labels`. They may lack `free`."""
    needed = [name for name in needed_names(space) if name != free]
    table = open_table(
        "candidates", source, space.parameters, lambda one: [n for n in needed if not one.has(n)]
    )
    table.learn_numerals(numeric_names(space))
    used = set(map(table.position, space.parameters))
    others = {
        heading.strip(): position
        for position, heading in enumerate(table.headings)
        if position not in used and heading.strip() and not heading.startswith("Unnamed: ")
    }
    headings = {name: name for name in space.parameters}
    found: dict[str, list] = {"names": [], "params": [], "labels": []}
    for row in table.rows:
        try:
            found["params"].append(read_setting(table, row, space, headings))
        except ValueError:
            if is_blank_row(row):  # in a data frame, that may also be the choice None
                continue
            raise
        cells = dict(enumerate(row.cells)) if others else {}
        found["names"].append(f"{table.title}, {row.name},")
        found["labels"].append({name: as_label(cells.get(n)) for name, n in others.items()})
    return found
