"""What earlier studies gain, when they are on other tables of the same family."""

from experiments.benchmarks.scores import comparison
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import OURS
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record
from experiments.runner.tables import Table

_RELATED, _MISLEADING, _BEST_POINTS = (
    "earlier studies",
    "misleading studies",
    "their best points first",
)


def table(records: list[Record]) -> Table:
    pairs = [(_RELATED, OURS), (_RELATED, _BEST_POINTS), (_MISLEADING, OURS)]
    return [
        {"method": method, "over": "a cold start" if other == OURS else other}
        | dict(list(row.items())[1:])
        for method, other in pairs
        for row in comparison(records, method, [other])
    ]


BENCHMARKS = [
    Benchmark(
        Searches({"earlier": 4}, [OURS, _RELATED, _MISLEADING, _BEST_POINTS]), {"earlier": table}
    )
]
