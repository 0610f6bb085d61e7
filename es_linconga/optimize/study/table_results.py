"""The results in a user's table."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from es_linconga._core.checks import as_positive
from es_linconga.optimize.study.blocks import Block, as_block
from es_linconga.optimize.study.censoring import AtLeast, AtMost, Censored, censored_between
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Outcome, Trial, make_outcome
from es_linconga.space.space import Params
from es_linconga.space.tables.grids import Row
from es_linconga.space.tables.settings import as_label, needed_names, numeric_names, read_setting
from es_linconga.space.tables.table import Format, Table, is_nothing, open_table, plain

_BOUND = re.compile(r"\s*(<=?|>=?|≤|≥)(.*)", re.DOTALL)
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "-inf": -math.inf}
_WORDS |= dict.fromkeys(("fail", "failed", "failure"), math.nan)
_SUMMARIES = ("total", "sum", "mean", "average", "median", "min", "max", "sd", "std")


class Columns(NamedTuple):
    """The headings to read, by the names of the parameters and the outputs."""

    params: dict[str, str]
    values: dict[str, str]
    errors: dict[str, str]
    block: str | None
    cost: str | None

    @property
    def required(self) -> list[str]:
        others = (self.block, self.cost)
        return [*self.values.values(), *self.errors.values(), *filter(None, others)]


class Result(NamedTuple):
    row: Row
    params: Params
    outcomes: dict[str, Outcome]
    block: Block | None
    cost: float | None
    is_pruned: bool


def as_columns(
    task: Task, value: object, stderr: object, block: Any, cost: Any, columns: Any
) -> Columns:
    """The arguments of `Optimizer.tell_table`, checked."""
    params = {name: name for name in task.space.parameters}
    values: dict[str, Any] = {name: name for name in task.outputs}
    if not isinstance(columns := {} if columns is None else columns, Mapping):
        raise ValueError(f"columns must map names to headings, not {columns!r}")
    if unknown := [name for name in columns if name not in params | values]:
        raise ValueError(f"columns names {unknown}, but the study has {[*params, *values]}")
    if value != "value" or not task.has_a_front:
        values |= _by_output("value", value, task)
    params, values = (
        {n: columns.get(n, own) for n, own in one.items()} for one in (params, values)
    )
    found = Columns(
        params,
        {name: heading for name, heading in values.items() if heading is not None},
        _by_output("stderr", {} if stderr is None else stderr, task),
        "block" if block is None and task.blocks is not None else block,
        cost,
    )
    headings = [*params.values(), *found.required]
    for heading in headings:
        if not isinstance(heading, str) or not heading.strip():
            raise ValueError(f"each heading given to tell_table must be a name, not {heading!r}")
        if headings.count(heading) > 1:
            raise ValueError(f"the column {heading!r} would be read twice. Use value or columns")
    if not found.values:
        raise ValueError("value and columns leave no result to read")
    return found


def _by_output(argument: str, headings: object, task: Task) -> dict[str, Any]:
    if not isinstance(headings, Mapping):
        if task.has_a_front:
            raise ValueError(f"{argument} must map some of {list(task.outputs)} to their headings")
        return {task.objectives[0]: headings}
    if unknown := [name for name in headings if name not in task.outputs]:
        raise ValueError(f"{argument} names {unknown}, but the outputs are {list(task.outputs)}")
    return dict(headings)


class ResultTable:
    """Where it lacks the parameters' columns, the labels of the candidates may stand for them."""

    def __init__(
        self, task: Task, trials: Sequence[Trial], source: object, columns: Columns, given: Format
    ) -> None:
        self._task, self.columns = task, columns
        space, taken = task.space, {*columns.params.values(), *columns.required}
        self._labels = [name for name in space.label_names if plain(name) not in map(plain, taken)]
        self.table = open_table(
            "path_or_frame", source, [*taken, *self._labels], self._lacking, given
        )
        # `to_frame` shows a failure and a censored value in other columns than the value's own.
        self._is_our_own = all(self.table.has(n) and n not in taken for n in ("state", "told"))
        numeric = [*map(columns.params.get, numeric_names(space)), columns.cost]
        numeric += [*columns.values.values(), *columns.errors.values()]
        self.table.learn_numerals(filter(None, numeric))
        self._blocks = task.blocks.labels if task.blocks else [trial.block for trial in trials]
        self._block_of = {plain(label): label for label in self._blocks if label is not None}

    def _lacks_params(self, table: Table) -> list[str]:
        headings = (self.columns.params[name] for name in needed_names(self._task.space))
        return [heading for heading in headings if not table.has(heading)]

    def _lacking(self, table: Table) -> list[str]:
        missing = [heading for heading in self.columns.required if not table.has(heading)]
        return missing if any(map(table.has, self._labels)) else self._lacks_params(table) + missing

    def results(self) -> list[Result]:
        """A row with no result is not read any further, since it may be a plan or a note."""
        found = []
        for row in self.table.rows:
            outcomes = {name: self._outcome(row, name) for name in self.columns.values}
            told = {name: outcome for name, outcome in outcomes.items() if outcome is not None}
            if told or self._is_pruned(row):
                self._check_is_no_summary(row)
                parts = (self._params(row), told, self._block(row), self._cost(row))
                found.append(Result(row, *parts, self._is_pruned(row)))
        return found

    def _check_is_no_summary(self, row: Row) -> None:
        """A row of averages below the results could pass for one more trial."""
        word = plain(row.cells[0]).rstrip(":")
        is_read = any(self.table.position(one) == 0 for one in self.columns.params.values())
        if word in _SUMMARIES and not is_read:
            raise self.table.refusal(row, f"{row.cells[0]!r} looks like a summary. Remove the row")

    def _is_pruned(self, row: Row) -> bool:
        """As `to_frame` and Optuna's own tables say. Such a value is only a last report."""
        is_free = "state" not in map(plain, self.columns.params.values())
        return is_free and plain(self.table.cell(row, "state")) == "pruned"

    def _outcome(self, row: Row, name: str) -> Outcome | None:
        table, heading = self.table, self.columns.values[name]
        with table.at(row, heading):
            cell = table.cell(row, heading)
            value = self._unshown(row, name) if is_nothing(cell) else self._value(cell)
        if value is None:
            return None
        with table.at(row, self.columns.errors.get(name)):
            cell = (
                table.cell(row, self.columns.errors[name]) if name in self.columns.errors else None
            )
            return make_outcome(value, None if is_nothing(cell) else table.number(cell))

    def _value(self, cell: Any) -> float | Censored:
        if not isinstance(cell, str):
            return cell if isinstance(cell, Censored) else self.table.number(cell)
        if plain(cell) == "nan":
            raise ValueError(
                f"{cell!r} is ambiguous. Write 'failed', or leave it blank if unmeasured"
            )
        if bound := _BOUND.fullmatch(cell):
            return (AtMost if bound[1][0] in "<≤" else AtLeast)(self.table.number(bound[2]))
        return _WORDS[plain(cell)] if plain(cell) in _WORDS else self.table.number(cell)

    def _unshown(self, row: Row, name: str) -> float | Censored | None:
        table, heading = self.table, self.columns.values[name]
        if not self._is_our_own or repr(name) not in str(table.cell(row, "told")):
            return None
        cells = [table.cell(row, f"{heading}_{side}") for side in ("low", "high")]
        if cells == [None, None]:
            return math.nan
        ends = (self._value(cell) for cell in cells)
        return censored_between(*(None if end in (math.inf, -math.inf) else end for end in ends))

    def _params(self, row: Row) -> Params:
        table, space = self.table, self._task.space
        params = read_setting(table, row, space, self.columns.params)
        names = [n for n in self._labels if table.has(n)] if space.missing(params) else []
        labels = {name: table.cell(row, name) for name in names}
        with table.at(row, next(iter(names), None)):
            return space.unrounded(space.check("it", labels | params))

    def _block(self, row: Row) -> Block | None:
        """Names that differ only in letter case, or as 1 and "1", are those of one block."""
        if (heading := self.columns.block) is None:
            return None
        with self.table.at(row, heading):
            if (label := as_label(self.table.cell(row, heading))) is None:
                if self._is_our_own:
                    return None
                raise ValueError("it is empty, but each result needs its block")
            if re.fullmatch(r"(0|-?[1-9]\d*)(\.0)?", str(label)):
                label = int(str(label).removesuffix(".0"))
            if self._task.blocks is not None and label in self._task.blocks.positions:
                return label
            return self._block_of.setdefault(plain(label), as_block("block", label))

    def _cost(self, row: Row) -> float | None:
        if self.columns.cost is None or is_nothing(cell := self.table.cell(row, self.columns.cost)):
            return None
        with self.table.at(row, self.columns.cost):
            return as_positive("cost", self.table.number(cell))
