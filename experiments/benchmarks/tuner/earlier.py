"""What earlier studies gain, when they are on other tables of the same family."""

from experiments.benchmarks.scores import comparison
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import OURS
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record
from experiments.runner.tables import Table

_RELATED, _MISLEADING = "earlier studies", "misleading studies"
_BEST_POINTS = "their best points first"


def table(records: list[Record]) -> Table:
    return [
        {"method": method, "over": row.pop("ours over").replace(OURS, "a cold start")} | row
        for method, others in ((_RELATED, [OURS, _BEST_POINTS]), (_MISLEADING, [OURS]))
        for row in comparison(records, method, others)
    ]


_SEARCHES = Searches({"earlier": 4}, [OURS, _RELATED, _MISLEADING, _BEST_POINTS])
BENCHMARKS = [Benchmark(_SEARCHES, {"earlier": table})]
