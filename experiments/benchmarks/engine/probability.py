"""`log_probability` against SciPy and BoTorch's MVNXPB, on boxes of known probability."""

import math
import multiprocessing

import numpy as np
import torch
from botorch.utils.probability import MVNXPB
from scipy.stats import multivariate_normal

from es_linconga import log_probability
from experiments.problems import gaussians
from experiments.runner.declaration import Sweep, grid
from experiments.runner.pool import TIMED
from experiments.runner.records import Record
from experiments.runner.timing import timed

SCIPY_TIME_LIMIT = 20


def by_scipy(lower: np.ndarray, upper: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """SciPy's probability and its seconds: NaN and infinity if it is stopped at the time limit."""
    options = {"cov": covariance, "lower_limit": lower, "rng": np.random.default_rng(0)}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(int)  # wait until the worker has started
        running = pool.apply_async(timed, (multivariate_normal.cdf, upper), options)
        try:
            return running.get(SCIPY_TIME_LIMIT)
        except multiprocessing.TimeoutError:
            return math.nan, math.inf


def box(problem: str, **size: int) -> Record:
    """Errors in nats and times in seconds: ours over five seeds, each peer once at its defaults."""
    arguments, truth = gaussians.BOXES[problem](**size)
    covariance = arguments["covariance"]
    ones = torch.ones_like(arguments["mean"])
    lower = arguments["lower"] * ones
    upper = arguments.get("upper", math.inf) * ones
    runs = [timed(log_probability, **arguments, seed=seed) for seed in range(5)]
    scipy, scipy_seconds = by_scipy(lower.numpy(), upper.numpy(), covariance.numpy())
    bounds = torch.stack([lower, upper], -1)
    mvnxpb, mvnxpb_seconds = timed(lambda: MVNXPB(covariance, bounds).solve().item())
    return {
        "worst error": max(abs(result.log_prob.item() - truth) for result, _ in runs),
        "seconds": float(np.median([seconds for _, seconds in runs])),
        "SciPy error": float(np.log(scipy) - truth),
        "SciPy seconds": scipy_seconds,
        "MVNXPB error": mvnxpb - truth,
        "MVNXPB seconds": mvnxpb_seconds,
    }


BENCHMARKS = [
    Sweep("boxes", box, grid(problem=gaussians.BOXES), {"dimension": 3}, TIMED).shown_as()
]
