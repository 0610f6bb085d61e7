"""Search quality under measured constraints."""

from functools import partial

from experiments.benchmarks.scores import comparison, plot_ratios
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import GP_SAMPLER, OURS, RANDOM, TPE
from experiments.runner.declaration import Benchmark

BENCHMARKS = [
    Benchmark(
        Searches({"constrained": 1}, [OURS, GP_SAMPLER, TPE, RANDOM]),
        {"constraints": partial(comparison, ours=OURS)},
        {"constraints": partial(plot_ratios, baseline=OURS, title="Peers under constraints")},
    )
]
