"""The manual's tables and plots, from the kept records. Figures are rounded here, and only once."""

import json
import math
from collections import defaultdict
from functools import partial
from itertools import chain
from pathlib import Path

from experiments.benchmarks import NAMES, declared
from experiments.runner.declaration import Selection
from experiments.runner.pool import Runner
from experiments.runner.records import RESULTS, Record
from experiments.runner.tables import Table

_PAPER = {
    "orthant": ("orthant", "errors"),
    "correlated": ("correlated_orthants", "orthants"),
    "pmin": ("forrester_pmin", "locations"),
    "derivatives": ("derivatives", "five", "twenty"),
    "conditioned": ("conditioned_posterior", "summary"),
    "optimisation": ("forrester_optimisation", "final"),
}


class Manual:
    """Every benchmark, replayed. Records of today's code in `output` replace the kept ones.

    Attributes:
        plots: A function that draws each, by name.
        records: Those that the tables rest on, by the name of their file.
    """

    def __init__(self, output: Path | None = None) -> None:
        runner, self.tables, self.plots = Runner(output, is_replay=True), {}, {}
        for benchmark in chain.from_iterable(map(declared, NAMES)):
            found = benchmark.collect(runner, Selection())
            self.tables |= {name: table(found) for name, table in benchmark.tables.items()}
            self.plots |= {name: partial(plot, found) for name, plot in benchmark.plots.items()}
        self.records = {name: list(own.values()) for name, own in sorted(runner.used.items())}
        self.paper = {path.stem: json.loads(path.read_text()) for path in RESULTS.glob("*/*.json")}
        for title, (name, *parts) in _PAPER.items():
            self.tables[f"paper {title}"] = sum(map(self.paper[f"{name}_full"].get, parts), [])
        everything = [*chain(*self.records.values()), *self.paper.values()]
        self.tables |= {"origins": _origins(self.records), "versions": _versions(everything)}


def _origins(records: dict[str, list[Record]]) -> Table:
    groups = defaultdict(list)
    for record in chain(*records.values()):
        whose = "the peers'" if " " in record["code"] else "our"  # theirs is a name and a version
        what = "searches" if "curve" in record else "answers" if "budget" in record else None
        groups[f"{whose} {what}" if what else "other benchmarks, with the peers"].append(record)
    hours = {name: sum(r.get("cpu", math.nan) for r in own) / 3600 for name, own in groups.items()}
    return [
        {"records": name, "runs": len(own), "CPU hours": hours[name]}
        | {"made at": ", ".join(dict.fromkeys(one["commit"] for one in own))}
        for name, own in sorted(groups.items())
    ]


def _versions(records: list[Record]) -> Table:
    found = defaultdict(set)
    for package, version in chain.from_iterable(one["versions"].items() for one in records):
        found[package].add(version)
    return [{"package": name, "version": ", ".join(sorted(found[name]))} for name in sorted(found)]
