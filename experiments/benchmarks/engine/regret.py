"""`EntropySearch` in a BoTorch loop, against LogEI, GIBBON and JES on the same default GP."""

import numpy as np

from experiments.benchmarks.scores import Scores
from experiments.benchmarks.searches import Searches
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record
from experiments.runner.tables import Table

_OURS, _PEERS = "EntropySearch", ["LogEI", "GIBBON", "JES"]


def table(records: list[Record]) -> Table:
    """The first advice comes at the end of the shared start, and so is the same for all."""
    advice = Scores(records, lambda record: np.log(record["advised"][1:] or [1]).mean())
    best = Scores(records)
    return [
        {"ours over": peer, "recommendation": advice.ratio(_OURS, peer).as_text()}
        | {"best trial": best.ratio(_OURS, peer).as_text()}
        for peer in _PEERS
    ]


BENCHMARKS = [Benchmark(Searches({"short": 1}, [_OURS, *_PEERS]), {"acquisitions": table})]
