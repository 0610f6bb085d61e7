"""What Entropy Search adds: our own model with it, and with expected improvement alone."""

import math

from experiments.benchmarks.scores import Scores, by_kind
from experiments.benchmarks.searches import Answers, Searches
from experiments.methods.answers import advice
from experiments.methods.catalogue import OURS
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record
from experiments.runner.tables import Table

_IMPROVEMENT, _INFORMATION = "improvement alone", "information alone"
_LABELS = {OURS: "the default", _INFORMATION: _INFORMATION}
_BATCHES = {"batches of 8": OURS, "batches by improvement": _IMPROVEMENT}
_SEEDS = {"tables": 2, "functions": 1, "noisy": 1, "fronts": 1, "constrained": 1, "apart": 1}


def _settings(records: list[Record]) -> dict[str, list[Record]]:
    """Batches are a setting of their own."""
    batches = [r | {"method": _BATCHES[r["method"]]} for r in records if r["method"] in _BATCHES]
    others = by_kind(record for record in records if record["method"] not in _BATCHES)
    return others | ({"functions, in batches of 8": batches} if batches else {})


def _of_the_advice(records: list[Record]) -> Scores:
    return Scores(records, lambda record: math.log(record["advice"]))


def table(records: list[Record]) -> Table:
    """Each policy's regret over that of improvement alone."""
    return [
        {"studies": setting}
        | {
            f"{label}: {answer}": scores.ratio(method, _IMPROVEMENT).as_text()
            for method, label in _LABELS.items()
            for answer, scores in (
                ("best trial", Scores(own)),
                ("recommendation", _of_the_advice(own)),
            )
        }
        for setting, own in _settings(records).items()
    ]


_SEARCHES = [
    Searches(_SEEDS, [OURS, _IMPROVEMENT, _INFORMATION]),
    Searches({"functions": 1}, list(_BATCHES)),
]
BENCHMARKS = [Benchmark(Answers(advice, _SEARCHES), {"policy": table})]
