"""Runs that are not plain searches, such as duels: each method on each family, and the tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from experiments.problems import catalogue
from experiments.runner.declaration import Selection, grid
from experiments.runner.pool import WORKING_TREE, Job, Runner
from experiments.runner.records import Record, version_of
from experiments.runner.statistics import by_family, geometric_mean, share_of
from experiments.runner.tables import Table

_KIND_NAMES = {"short": "functions"}
_STATEMENTS = {
    "bound": "the 95% bound holds",
    "is tight": "it is below 100%",
    "value": "`value` ± 2 `stderr` holds",
    "p_best": "95% of `p_best` holds the best",
    "intervals": "`intervals` hold",
    "doubted": "doubted",
}


@dataclass(frozen=True)
class Contest:
    """Collects the records of `function(case, method, seed, data, **options)`.

    Attributes:
        name: Of the file of records.
        seeds: How many for each kind of problem.
        methods: For each, the package whose version its records are kept under, or `None` for ours.
        options: The values of each further argument.
        smoke: In smoke mode only the first family runs, with these values in place of those.
        cases: Lists a kind's cases, as the catalogue does.
    """

    name: str
    function: Callable[..., Record]
    seeds: Mapping[str, int]
    methods: Mapping[str, str | None]
    options: Mapping[str, Sequence] = field(default_factory=dict)
    smoke: Record = field(default_factory=dict)
    cases: Callable[..., list[str]] = catalogue.cases

    def __call__(self, runner: Runner, selection: Selection) -> list[Record]:
        jobs: dict = {WORKING_TREE: [], selection.variant: []}
        for key in self._keys(runner, selection):
            package = self.methods[key["method"]]
            code = f"{package} {version_of(package)}" if package else selection.variant.code()
            job = Job(key, code, partial(self.function, **key, data=runner.data))
            jobs[WORKING_TREE if package else selection.variant].append(job)
        found = [one for tree, own in jobs.items() for one in runner.run(self.name, own, tree)]
        return [record | _kind_and_family(record["case"]) for record in found]

    def _keys(self, runner: Runner, selection: Selection) -> list[Record]:
        has_data, named, keys = runner.data is not None or runner.is_replay, selection.cases, []
        methods = list(filter(selection.takes, self.methods))
        for kind, count in self.seeds.items():
            cases = self.cases(kind, selection.split, has_data=has_data)
            cases = [one for one in cases if not named or {one, *one.split("/")} & {*named}]
            seeds = selection.seeds or range(count)
            keys += grid(seed=seeds, case=cases, **self.options, method=methods)
        return [key | self.smoke for key in keys[: len(methods)]] if runner.is_smoke else keys


def _kind_and_family(case: str) -> Record:
    kind, family, *_ = case.split("/")
    return {"kind": _KIND_NAMES.get(kind, kind), "family": family}


def log_ratios(frame: pd.DataFrame, ours: str) -> Record:
    """Our regret over each other method's, from a column `log` of their logarithms."""
    logs = frame.pivot_table("log", ["family", "seed"], "method", sort=False)
    return {
        f"over {method}": geometric_mean(by_family(logs[ours] - logs[method])).as_text()
        for method in logs
        if method != ours and ours in logs
    }


def honesty(records: list[Record], by: Sequence[str] = ()) -> Table:
    """How often each statement of an assessment holds, doubted or not."""
    frame, rows = pd.DataFrame(record for record in records if "bound" in record), []
    for keys, own in frame.groupby(["kind", *by], sort=False) if len(frame) else ():
        shares = {
            words: share_of(own.set_index("family")[name]).as_share()
            for name, words in _STATEMENTS.items()
            if name in own
        }
        labels = dict(zip(["problems", *by], keys, strict=True))
        rows.append(labels | {"assessments": len(own)} | shares)
    return rows
