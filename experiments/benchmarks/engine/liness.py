"""LinESS steps and effective samples a second, beside BoTorch's sampler: dense A, 256 chains."""

import statistics
from functools import partial

import torch
from botorch.utils.probability.lin_ess import LinearEllipticalSliceSampler
from scipy.stats import truncnorm
from torch import Tensor

from es_linconga import sample_truncated
from experiments.problems.gaussians import rotated_orthant
from experiments.runner.declaration import Sweep, grid
from experiments.runner.pool import TIMED
from experiments.runner.records import Record
from experiments.runner.timing import timed

CHAINS = 256
REPEATS = 3


def effective_share(samples: Tensor) -> float:
    """Effective samples a step, from the lag-1 correlation, as for a first-order autoregression."""
    steps = samples.view(-1, CHAINS, samples.shape[-1])
    jump = steps[len(steps) // 2 :].diff(dim=0).square().mean().item()
    decorrelation = jump / (2 * truncnorm(-1, torch.inf).var())
    return min(1.0, decorrelation / (2 - decorrelation))


def run(dimension: int, work: int = 20_000) -> Record:
    """Both packages through their public interfaces, set-up included, keeping every step."""
    problem = rotated_orthant(dimension).arguments
    start = sample_truncated(1, **problem, seed=0)[0]
    steps = max(40, work // dimension)

    def botorch() -> Tensor:
        constraints = (-problem["A"], torch.ones_like(start)[:, None])
        sampler = LinearEllipticalSliceSampler(
            constraints, interior_point=start[:, None], num_chains=CHAINS
        )
        return sampler.draw(steps)

    options = {"num_chains": CHAINS, "burnin": 0, "thinning": 0, "interior_point": start}
    ours = partial(sample_truncated, **problem, **options, method="liness", seed=0)
    samplers = {
        "BoTorch": botorch,
        "one_arc": partial(ours, steps * CHAINS, move="one_arc"),
        "all_arcs": partial(ours, steps * CHAINS, move="all_arcs"),
        "reflect": partial(ours, 6 * CHAINS, move="reflect"),
    }
    rates: dict[str, list[float]] = {name: [] for name in samplers}
    shares = {}
    for sampler in list(samplers.values())[1:]:  # loads the kernels
        sampler.func(CHAINS, **sampler.keywords)
    for _ in range(REPEATS):
        for name, sampler in samplers.items():
            samples, seconds = timed(sampler)
            rates[name].append(len(samples) / seconds)
            shares[name] = effective_share(samples)
    rate = {name: statistics.median(values) for name, values in rates.items()}
    return {
        "BoTorch steps/s": rate["BoTorch"],
        **{f"{name} speed-up": rate[name] / rate["BoTorch"] for name in ("one_arc", "all_arcs")},
        **{f"{name} effective/s": rate[name] * shares[name] for name in samplers},
    }


_SIZES, _SMOKE = grid(dimension=[50, 200, 500, 1000]), {"dimension": 5, "work": 0}
BENCHMARKS = [Sweep("sampling", run, _SIZES, _SMOKE, TIMED).shown_as()]
