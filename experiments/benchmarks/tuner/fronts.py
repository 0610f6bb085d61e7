"""Several objectives: the share of the true front's hypervolume that the trials miss."""

from functools import partial

from experiments.benchmarks.scores import comparison
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import GP_SAMPLER, OURS, RANDOM, TPE
from experiments.runner.declaration import Benchmark

_METHODS = [OURS, "qLogNEHVI with our warps", GP_SAMPLER, "GPSampler", TPE, RANDOM]

BENCHMARKS = [
    Benchmark(Searches({"fronts": 1}, _METHODS), {"fronts": partial(comparison, ours=OURS)})
]
