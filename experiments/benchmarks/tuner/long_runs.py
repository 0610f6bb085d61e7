"""Long runs on BBOB in 10 dimensions, against CMA-ES and TPE."""

from functools import partial

from experiments.benchmarks.scores import comparison
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import OURS, TPE
from experiments.runner.declaration import Benchmark

BENCHMARKS = [
    Benchmark(
        Searches({"long": 1}, [OURS, "CMA-ES", TPE]), {"long runs": partial(comparison, ours=OURS)}
    )
]
