"""Samplers and pruners on learning curves at equal costs, and the risk that our pruner takes."""

from functools import partial

from experiments.benchmarks.scores import as_frame, comparison
from experiments.benchmarks.searches import Answers, Searches
from experiments.methods.answers import pruning_errors
from experiments.methods.catalogue import OURS
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record
from experiments.runner.statistics import Estimate, by_family, share_of
from experiments.runner.tables import Table

SEEDS = {"pruned": 1}
_PEERS = [
    "random search with halving",
    "random search with MedianPruner",
    "TPE with MedianPruner",
    "TPE with Hyperband",
]
_STATED_RISKS = {OURS: "2%", "our pruner alone": "2%", "our pruner alone, at 90%": "10%"}


def risk_table(records: list[Record]) -> Table:
    """The share of the pruned runs that would have beaten the best run so far."""
    rows = []
    for method, own in as_frame(records).groupby("method", sort=False):
        won = own["would have won"].repeat(own.pruned)
        is_wrong = won.groupby(won.index).cumcount() < won  # one entry for each pruned run
        rows.append(
            {"method": method, "stated risk": _STATED_RISKS[method], "pruned": len(is_wrong)}
            | {"would have won": share_of(is_wrong).as_share(1)}
            | {"worst family": Estimate(by_family(is_wrong).max()).as_share(1)}
        )
    return rows


BENCHMARKS = [
    Benchmark(
        Searches(SEEDS, [OURS, "our pruner alone", *_PEERS]),
        {"pruning": partial(comparison, ours=OURS)},
    ),
    Benchmark(
        Answers(pruning_errors, [Searches(SEEDS, list(_STATED_RISKS))]),
        {"pruning risk": risk_table},
    ),
]
