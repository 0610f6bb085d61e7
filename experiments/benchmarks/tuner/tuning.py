"""Search quality against other tuners, in each kind of study. `--cases` picks some of the kinds."""

from functools import partial

from experiments.benchmarks.scores import comparison, plot_ratios
from experiments.benchmarks.searches import Searches
from experiments.methods.catalogue import GP_SAMPLER, LOG_EI, OURS, RANDOM, TPE
from experiments.runner.declaration import Benchmark


def _against(title: str, seeds: dict[str, int], *peers: str) -> Benchmark:
    return Benchmark(Searches(seeds, [OURS, *peers]), {title: partial(comparison, ours=OURS)})


_FIDELITY_PEERS = ("ours without the fidelity", "halving that restarts")
_REAL = _against("real tables", {"tables": 4}, GP_SAMPLER, "GPSampler", LOG_EI, TPE, RANDOM)
BENCHMARKS = [
    _REAL._replace(plots={"tuning": partial(plot_ratios, baseline=OURS)}),
    _against("functions", {"functions": 1, "noisy": 1, "outliers": 1}, GP_SAMPLER, TPE, RANDOM),
    _against("conditions and failures", {"conditional": 2, "failures": 2}, TPE, RANDOM),
    _against("constraints", {"constrained": 1}, GP_SAMPLER, TPE, RANDOM),
    _against("fronts", {"fronts": 1}, "qLogNEHVI with our warps", GP_SAMPLER, TPE, RANDOM),
    _against("fidelity", {"fidelity": 1, "misleading fidelity": 1}, *_FIDELITY_PEERS),
]
