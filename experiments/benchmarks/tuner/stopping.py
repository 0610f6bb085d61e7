"""Stopping when sure, against stopping when trials cease to improve."""

import pandas as pd

from experiments.benchmarks.scores import as_frame
from experiments.benchmarks.searches import Answers, Searches
from experiments.methods.answers import PATIENCE, TOLERANCE, stops
from experiments.methods.catalogue import OURS, TPE
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record
from experiments.runner.statistics import share_of
from experiments.runner.tables import Table

_RULES = {"sure": "when sure"} | {str(count): f"{count} without improvement" for count in PATIENCE}
_SEEDS = {"tables": 1, "functions": 1, "noisy": 1, "fronts": 1, "constrained": 1, "conditional": 1}


def table(records: list[Record]) -> Table:
    """How many runs each rule stopped, how soon, and how many of those too early."""
    rows = []
    for rule, label in _RULES.items():
        for sampler, own in as_frame(records).groupby("method", sort=False):
            stopped = own.stops.map(lambda found, rule=rule: found.get(rule)).dropna()
            found = pd.DataFrame(stopped.tolist(), stopped.index, ["trials", "shortfall"])
            rows.append(
                {"rule": label, "sampler": sampler, "stopped": f"{len(found)} of {len(own)}"}
                | {"median trials": float(found.trials.median())}
                | {"outside the tolerance": int((found.shortfall > TOLERANCE).sum())}
                | {"as a share": share_of(found.shortfall > TOLERANCE).as_share()}
            )
    return rows


BENCHMARKS = [Benchmark(Answers(stops, [Searches(_SEEDS, [OURS, TPE])]), {"stopping": table})]
