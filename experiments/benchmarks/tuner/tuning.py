"""Search quality against other tuners, on real tables, on functions and in other kinds of study."""

from functools import partial

from experiments.benchmarks.scores import comparison, plot_ratios
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import GP_SAMPLER, LOG_EI, OURS, RANDOM, TPE
from experiments.runner.declaration import Benchmark

_against_peers = partial(comparison, ours=OURS)

BENCHMARKS = [
    Benchmark(
        Searches({"tables": 4}, [OURS, GP_SAMPLER, "GPSampler", LOG_EI, TPE, RANDOM]),
        {"real tables": _against_peers},
        {"tuning": partial(plot_ratios, baseline=OURS, title="Peers on the real tables")},
    ),
    Benchmark(
        Searches({"functions": 1, "noisy": 1, "outliers": 1}, [OURS, GP_SAMPLER, TPE, RANDOM]),
        {"functions": _against_peers},
    ),
    Benchmark(
        Searches({"conditional": 2, "failures": 2}, [OURS, TPE, RANDOM]),
        {"conditions and failures": _against_peers},
    ),
]
