"""What Entropy Search adds: our own model with it, and with expected improvement alone."""

import math

import numpy as np
from matplotlib.figure import Figure

from experiments.benchmarks.scores import Scores, by_kind
from experiments.benchmarks.searches import Answers, Searches
from experiments.methods.answers import advice
from experiments.methods.catalogue import OURS
from experiments.runner.declaration import Benchmark
from experiments.runner.figures import new_figure
from experiments.runner.records import Record
from experiments.runner.tables import Table

_IMPROVEMENT, _INFORMATION = "improvement alone", "information alone"
_LABELS = {OURS: "the default", _INFORMATION: _INFORMATION}
_BATCHES = {"batches of 8": OURS, "batches by improvement": _IMPROVEMENT}
_SEEDS = {"tables": 2, "functions": 1, "noisy": 1, "constrained": 1, "apart": 1, "fronts": 1}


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
            f"{label}: {answer}": scores.ratio(method, _IMPROVEMENT).as_ratio()
            for method, label in _LABELS.items()
            for answer, scores in (("best trial", Scores(own)), ("advice", _of_the_advice(own)))
        }
        for setting, own in _settings(records).items()
    ]


def plot(records: list[Record]) -> Figure:
    found = {setting: _of_the_advice(own) for setting, own in _settings(records).items()}
    figure = new_figure(8, 4.8)
    ax = figure.subplots()
    ax.axvline(1, color="black", linewidth=1, label=_IMPROVEMENT)
    for (method, label), shift in zip(_LABELS.items(), (-0.15, 0.15), strict=True):
        value, *ends = np.transpose([one.ratio(method, _IMPROVEMENT) for one in found.values()])
        rows = np.arange(len(found)) + shift
        ax.errorbar(value, rows, xerr=np.abs(ends - value), fmt="o", label=label)
    ax.set(xscale="log", xlabel="regret of the advice, over that of improvement alone")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(range(len(found)), list(found))
    ax.invert_yaxis()
    ax.set_title("Left of the line, Entropy Search helps")
    figure.legend(loc="outside lower center", ncols=3, title="With 95% intervals over families")
    return figure


_SEARCHES = [
    Searches(_SEEDS, [OURS, _IMPROVEMENT, _INFORMATION]),
    Searches({"functions": 1}, list(_BATCHES)),
]
BENCHMARKS = [Benchmark(Answers(advice, _SEARCHES), {"policy": table}, {"policy": plot})]
