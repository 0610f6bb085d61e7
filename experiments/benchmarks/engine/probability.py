"""`log_probability` against SciPy and BoTorch's MVNXPB, on hard problems, and as sizes grow."""

import math
import multiprocessing
import warnings
from functools import partial

import numpy as np
import torch
from botorch.utils.probability import MVNXPB
from scipy.stats import multivariate_normal

from es_linconga import log_probability
from experiments.problems import gaussians
from experiments.common.records import (
    Record,
    in_fresh_process,
    output_directory,
    rms,
    run_missing,
    show,
    timed,
)

SCIPY_TIME_LIMIT = 20
HARD = {
    "rotated orthant": gaussians.rotated_orthant,
    "ordering": gaussians.ordering,
    "1000-d orthant": gaussians.correlated_orthant,
}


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


def box(problem: str) -> Record:
    """Errors in nats and times in seconds: ours over five seeds, each peer once at its defaults."""
    arguments, truth = gaussians.BOXES[problem]()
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


def load_kernels(move: str) -> None:
    log_probability(**gaussians.ordering(4).arguments, move=move)


def hard(problem: str, method: str, move: str, seeds: int) -> Record:
    """Errors in bits, and the slowest run."""
    arguments, truth = HARD[problem]()
    load_kernels(move)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call = partial(log_probability, **arguments, method=method, move=move)
        runs = [timed(call, seed=seed) for seed in range(seeds)]
    return {
        "RMS bits": rms((result.log_prob.item() - truth) / math.log(2) for result, _ in runs),
        "stderr bits": rms(result.stderr.item() / math.log(2) for result, _ in runs),
        "seconds": max(seconds for _, seconds in runs),
        "warnings": len(caught),
    }


def growth(method: str, constraints: int, samples: int) -> Record:
    """Tilting on a box; HDR on half-spaces in 20 dimensions, placed to keep the levels alike."""
    arguments = gaussians.one_factor(constraints).arguments
    if method == "hdr":
        A = np.random.default_rng(0).normal(size=(constraints, 20))
        lower = -np.linalg.norm(A, axis=1) * math.sqrt(2 * math.log(constraints)) / 2.2
        arguments = {"mean": np.zeros(20), "covariance": np.eye(20), "A": A, "lower": lower}
    load_kernels("reflect")
    result, seconds = timed(
        log_probability, **arguments, method=method, num_samples=samples, seed=0
    )
    return {"levels": len(result.shifts), "seconds": seconds}


def main() -> None:
    path = output_directory(__doc__) / "probability.jsonl"
    warnings.simplefilter("ignore")
    show(run_missing(path, [{"problem": name} for name in gaussians.BOXES], box))
    jobs = [
        dict(zip(("problem", "method", "move", "seeds"), job, strict=True))
        for job in (
            ("rotated orthant", "hdr", "reflect", 10),
            ("rotated orthant", "hdr", "one_arc", 2),
            ("ordering", "auto", "reflect", 10),
            ("ordering", "auto", "one_arc", 2),
            ("1000-d orthant", "auto", "reflect", 3),
            ("1000-d orthant", "hdr", "reflect", 1),
        )
    ]
    show(run_missing(path, jobs, partial(in_fresh_process, hard)))
    jobs = [
        {"method": method, "constraints": constraints * more_rows, "samples": 16_384 * more_samples}
        for method, constraints in (("tilting", 100), ("hdr", 200))
        for more_rows, more_samples in ((1, 1), (1, 10), (10, 1))
    ]
    show(run_missing(path, jobs, partial(in_fresh_process, growth)))


if __name__ == "__main__":
    main()
