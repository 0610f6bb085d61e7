"""CPU seconds on inputs that stall a plain engine, and bivariate probabilities beside BoTorch's."""

import math
import statistics
from functools import partial

import numpy as np
import torch
from botorch.utils.probability.bvn import bvn

from es_linconga import log_probability, probability_of_minimum, sample_truncated
from experiments.problems import gaussians, hard_gaussians
from experiments.common.records import Record, cpu_timed, output_directory, run_missing, show, timed


def probability(arguments: dict, truth: float | None = None) -> Record:
    result, seconds = cpu_timed(log_probability, **arguments, seed=0)
    answer = f"{result.log_prob:.3f} ± {result.stderr:.2g}, by {result.method}"
    return {
        "answer": answer,
        "truth": "" if truth is None else f"{truth:.3f}",
        "CPU seconds": seconds,
    }


def weights(slack: float) -> Record:
    samples, seconds = cpu_timed(
        sample_truncated, 1000, **hard_gaussians.simplex_weights(slack), seed=0
    )
    return {"answer": f"deviation {samples.std():.3f}", "truth": "0.126", "CPU seconds": seconds}


def arms() -> Record:
    mean, variance = gaussians.independent_normals(200, 5)
    result, seconds = cpu_timed(probability_of_minimum, mean, variance.diag())
    truth = gaussians.independent_minimum(mean, variance, 199)
    return {
        "answer": f"last: {result.log_prob[-1]:.6f}",
        "truth": f"{truth:.6f}",
        "CPU seconds": seconds,
    }


def univariate_batch() -> Record:
    means = torch.linspace(-3, 3, 1000, dtype=torch.float64)[:, None]
    samples, seconds = cpu_timed(sample_truncated, 1, means, 1.0, lower=0, seed=0)
    truth = means + (-means.square() / 2).exp() / math.sqrt(2 * math.pi) / torch.special.ndtr(means)
    return {
        "answer": f"mean {samples.mean():.2f}",
        "truth": f"{truth.mean():.2f}",
        "CPU seconds": seconds,
    }


CASES = {
    "1,000 samples of weights that sum to 1 ± 1e-6": partial(weights, 1e-6),
    "The same, summing to exactly 1": partial(weights, 0),
    "A slab of width 1e-6, three rows in 2-d": lambda: probability(*hard_gaussians.thin_slab(1e-6)),
    "A slab of width 1e-20, five rows in 4-d": lambda: probability(
        *hard_gaussians.thin_slab(1e-20, 2)
    ),
    "An orthant with two opposed variances of 1e8": lambda: probability(
        *hard_gaussians.sharp_wedge()
    ),
    "p_min of 200 independent arms": arms,
    "One draw from each of 1,000 intervals": univariate_batch,
    "A 33 × 33 field below zero": lambda: probability(hard_gaussians.grid_below_zero()),
}


def bivariate(shape: str) -> Record:
    """10,000 problems with bounds of deviation 2. The first 100 are checked to 32 digits."""
    source = np.random.default_rng(0)
    correlation = torch.from_numpy(source.uniform(-0.99, 0.99, 10_000))
    lower = torch.from_numpy(source.normal(0, 2, (10_000, 2)))
    upper = lower + torch.from_numpy(source.exponential(1.5, lower.shape))
    upper = upper if shape == "rectangles" else upper + math.inf
    covariance = correlation[:, None, None] * (1 - gaussians.identity(2)) + gaussians.identity(2)
    calls = {
        "ours": lambda: log_probability([0, 0], covariance, lower=lower, upper=upper).log_prob,
        "`bvn`": lambda: bvn(correlation, *lower.T, *upper.T).clamp_min(0).log(),
    }
    rounds = [{name: timed(call) for name, call in calls.items()} for _ in range(30)]
    checked = zip(correlation[:100].tolist(), lower.tolist(), upper.tolist(), strict=False)
    truth = correlation.new_tensor([gaussians.bivariate_truth(*case) for case in checked])
    record = {}
    for name in calls:
        record[f"{name}, ms"] = 1000 * statistics.median(one[name][1] for one in rounds)
        errors = (rounds[0][name][0][:100] - truth).expm1().abs()
        record[f"{name}, worst relative error"] = errors.max().item()
    return record | {"least log P": truth.min().item()}


if __name__ == "__main__":
    path = output_directory(__doc__) / "hard_inputs.jsonl"
    show(run_missing(path, [{"shape": "rectangles"}, {"shape": "orthants"}], bivariate))
    torch.set_num_threads(1)
    log_probability(**gaussians.ordering(4).arguments)  # loads the kernels
    show(run_missing(path, [{"input": name} for name in CASES], lambda input: CASES[input]()))
