"""What a cheap fidelity gains, against full trials alone and against successive halving."""

from functools import partial

from experiments.benchmarks.scores import comparison
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import OURS
from experiments.runner.declaration import Benchmark

_METHODS = [OURS, "ours without the fidelity", "halving that restarts"]

BENCHMARKS = [
    Benchmark(
        Searches({"fidelity": 1, "misleading fidelity": 1}, _METHODS),
        {"fidelity": partial(comparison, ours=OURS)},
    )
]
