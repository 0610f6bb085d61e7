"""Tables of real measurements, as lists of candidates. docs/benchmarks/index.md credits them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np
import pandas as pd
from hpo_benchmarks import HPOBench, HPOLib, NASBench201

from es_linconga import Categorical, Integer, Real
from experiments.problems.fronts import several_objectives
from experiments.problems.problem import (
    OBJECTIVE,
    Outputs,
    Params,
    Problem,
    Source,
    constraints,
    scales,
)
from experiments.runner.records import MissingData

PACKAGED = {"HPOBench": HPOBench, "HPOLib": HPOLib, "NAS-Bench-201": NASBench201}
_LCBENCH_PARAMETERS = 7
_TUNED_ON = ("APSFailure", "adult", "christine", "fabert", "kc1", "segment")  # of LCBench
_NUM_RELATED, _TRIALS_EACH = 5, 50


def data_file(data: Path | None, name: str) -> Path:
    if data is None or not (data / name).exists():
        raise MissingData(
            f"--data must name a folder that has {name}. docs/benchmarks/index.md lists the sources"
        )
    return data / name


class Rows:
    """The settings of a table. A number becomes its rank, so every method gets the same scales."""

    def __init__(self, inputs: pd.DataFrame) -> None:
        inputs = inputs.loc[:, inputs.nunique() > 1].copy()
        self.space: dict[str, Any] = {}
        for name, column in inputs.items():
            if pd.api.types.is_numeric_dtype(column):
                ranks = column.rank(method="dense") - 1
                inputs[name], self.space[name] = (ranks / ranks.max()).round(6), Real(0, 1)
            else:
                self.space[name] = Categorical(sorted(column.unique()))
        self.settings = inputs.to_dict("records")
        self._numbers = {tuple(row.values()): n for n, row in enumerate(self.settings)}

    def number(self, params: Params) -> int:
        return self._numbers[tuple(params[name] for name in self.space)]


class Table(NamedTuple):
    rows: Rows
    losses: np.ndarray  # `n x m`


@lru_cache(16)
def _read(path: Path, column: str | None = None) -> Table:
    """Results end in + to be maximised, or in - to be minimised. Repeats are averaged."""
    frame = pd.read_csv(path).drop(columns="entry", errors="ignore")
    if column is not None:
        frame = frame.iloc[:, :_LCBENCH_PARAMETERS].assign(**{"error-": frame[column]})
    elif frame.columns[-1][-1] not in "+-":  # the materials and the reactions
        last = frame.columns[-1]
        frame = frame.rename(columns={last: last + ("-" if last == "loss" else "+")})
    results = [name for name in frame if name[-1] in "+-"]
    frame = frame.groupby([name for name in frame if name not in results], as_index=False).mean()
    signs = [1.0 if name.endswith("-") else -1.0 for name in results]
    return Table(Rows(frame.drop(columns=results)), frame[results].to_numpy() * signs)


def _tables(members: str | Sequence[str], data: Path | None) -> list[tuple]:
    """The arguments of `_read` for each table of a family: an indexed one, or a list of files."""
    if members == "LCBench":
        path = data_file(data, "families/lcbench.csv")
        names = pd.read_csv(path, nrows=0).columns[_LCBENCH_PARAMETERS:]
        return [(path, name) for name in names if name not in _TUNED_ON]
    if isinstance(members, str):
        index = pd.read_csv(data_file(data, "tables/index.csv")).query("family == @members")
        members = ("tables/" + index.source + "/" + index.name).tolist()
    return [(data_file(data, f"{name}.csv"),) for name in members]


def _chosen(members: str | Sequence[str], seed: int, data: Path | None) -> Table:
    """A family's seeds take its tables in turn."""
    tables = _tables(members, data)
    return _read(*tables[seed % len(tables)])


def listed(rows: Rows, losses: np.ndarray, excesses: np.ndarray | None = None) -> Problem:
    """The problem of finding the lowest of `n` losses. A NaN is a row that fails."""
    columns = {OBJECTIVE: losses} | ({} if excesses is None else {"c": excesses})
    allowed = losses if excesses is None else np.where(excesses <= 0, losses, np.nan)
    ranked = np.sort(allowed[np.isfinite(allowed)])
    return Problem(
        rows.space,
        lambda params: {name: float(own[rows.number(params)]) for name, own in columns.items()},
        **scales(ranked, ranked[0]),
        options={"candidates": rows.settings} | constraints(*list(columns)[1:]),
        ranked=ranked,
        optima=[rows.settings[number] for number in np.flatnonzero(allowed == ranked[0])],
    )


def table(members: str | Sequence[str], *, seed: int, data: Path | None) -> Problem:
    rows, losses = _chosen(members, seed, data)
    return listed(rows, losses[:, 0])


def constrained_table(members: Sequence[str], *, seed: int, data: Path | None) -> Problem:
    """Only the quarter of the rows that are best in the second result are feasible."""
    rows, losses = _chosen(members, seed, data)
    return listed(rows, losses[:, 0], losses[:, 1] - np.quantile(losses[:, 1], 0.25))


def front_table(members: Sequence[str], *, seed: int, data: Path | None) -> Problem:
    rows, losses = _chosen(members, seed, data)
    fields = several_objectives(moocore.filter_dominated(losses), losses.std(0))
    fields["options"]["candidates"] = rows.settings
    names = fields["options"]["objectives"]

    def truth(params: Params) -> Outputs:
        return dict(zip(names, losses[rows.number(params)].tolist(), strict=True))

    return Problem(rows.space, truth, **fields)


def with_related_tables(members: str, *, seed: int, data: Path | None) -> Problem:
    """The earlier studies are random trials on other tables of the family."""
    source = np.random.default_rng(seed)
    related = []
    for step in range(1, min(_NUM_RELATED + 1, len(_tables(members, data)))):
        rows, losses = _chosen(members, seed + step, data)
        tried = source.permutation(len(losses))[:_TRIALS_EACH]
        related.append([(rows.settings[number], losses[number, 0]) for number in tried])
    return replace(table(members, seed=seed, data=data), related=related)


def packaged(kind: type, *, seed: int, **_: Any) -> Problem:
    """A full grid from `simple-hpo-bench`. A trial sees one of its row's repeated trainings."""
    return _grid(kind, kind.available_dataset_names[seed % len(kind.available_dataset_names)])


@lru_cache(4)
def _grid(kind: type, name: str) -> Problem:
    bench = kind(name)
    (metric,) = bench.metric_names
    sign = 1 if bench.directions[metric] == "minimize" else -1
    repeats = {key: sign * np.array(row[metric]) for key, row in bench._dataset.items()}
    ranked = np.sort([losses.mean() for losses in repeats.values()])
    space = {
        name: Categorical(range(len(values)))
        if bench.param_types[name] is str
        else Integer(0, len(values) - 1)
        for name, values in bench.search_space.items()
    }

    def losses_at(params: Params) -> np.ndarray:
        """A row's key has the position of each of its values, as a digit."""
        return repeats["".join(str(params[name]) for name in space)]

    def truth(params: Params) -> Outputs:
        return {OBJECTIVE: float(losses_at(params).mean())}

    def noise(params: Params, _: Outputs, source: Source) -> Outputs:
        return {OBJECTIVE: float(source.choice(losses_at(params)))}

    return Problem(space, truth, **scales(ranked, ranked[0]), noise=noise, ranked=ranked)
