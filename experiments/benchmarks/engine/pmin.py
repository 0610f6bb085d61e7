"""p_min beside plain counting and EP, and its derivatives against quadrature."""

import math
from functools import cache

import torch
from torch import Tensor

from es_linconga import probability_of_minimum
from es_linconga._core.randomness import make_generator
from es_linconga.minimum.contenders import Contenders
from es_linconga.minimum.counting import count_hits
from experiments.problems import gaussians
from experiments.problems.gaussians import relative_error
from experiments.runner.declaration import Sweep, grid
from experiments.runner.pool import TIMED
from experiments.runner.records import Record
from experiments.runner.statistics import rms
from experiments.runner.timing import timed

BANDS = {"p ≥ 1e-3": (1e-3, 1), "1e-6 to 1e-3": (1e-6, 1e-3), "1e-11 to 1e-6": (1e-11, 1e-6)}


@cache
def reference(points: int, effort: float) -> Tensor:
    """log p_min: counted by NumPy where that has 1,000 hits, and else by a run 16 times as long."""
    _, *posterior = gaussians.forrester_posterior(points)
    hits = gaussians.count_minima(*posterior, draws := int(effort * 10_000_000))
    long_run = probability_of_minimum(*posterior, num_samples=int(effort * 2**22), seed=1000)
    return torch.where(hits >= 1000, (hits / draws).log(), long_run.log_prob)


def by_engine(mean: Tensor, covariance: Tensor, seed: int) -> Tensor:
    return probability_of_minimum(mean, covariance, seed=seed).log_prob


def by_counting(mean: Tensor, covariance: Tensor, num_draws: int, seed: int) -> Tensor:
    """Plain counting at its fastest, in the engine's own compiled kernel."""
    contenders = Contenders(mean, covariance)
    points = mean.new_zeros(len(mean), 1, contenders.root.shape[1])
    everyone = torch.arange(len(mean))
    hits = count_hits(contenders, everyone, 0 * mean, num_draws, points, make_generator(seed))
    return (hits.double() / num_draws).log()


def forrester(method: str, points: int = 200, effort: float = 1.0) -> Record:
    """Over five seeds. A band gives the RMS error in nats, and the share that is read as 0."""
    truth, (_, *posterior) = reference(points, effort), gaussians.forrester_posterior(points)
    if method == "Emukit's EP":
        runs = [timed(gaussians.expectation_propagation, *posterior)]
    else:
        runs = [timed(by_engine, *posterior, seed) for seed in range(5)]
    if method == "plain counting":
        allowed = sum(seconds for _, seconds in runs) / len(runs)
        num_draws = int(2**20 * allowed / timed(by_counting, *posterior, 2**20, 0)[1])
        runs = [timed(by_counting, *posterior, num_draws, seed) for seed in range(5)]
    logs = torch.stack([log_prob for log_prob, _ in runs])
    record = {
        "seconds": sum(seconds for _, seconds in runs) / len(runs),
        "total variation": ((logs.exp() - truth.exp()).abs().sum(1).mean() / 2).item(),
    }
    for name, (low, high) in BANDS.items():
        errors = (logs - truth)[:, (truth >= math.log(low)) & (truth < math.log(high))]
        parts = (
            [f"{rms(errors[errors.isfinite()].tolist()):.2f}"] if errors.isfinite().any() else []
        )
        parts += [f"{errors.isinf().double().mean():.0%} read 0"] if errors.isinf().any() else []
        record[name] = "; ".join(parts)
    return record


def independent(points: int, spread: float, common: float, estimator: str) -> Record:
    """Errors over the points with p >= 1e-10; those of the derivatives are relative, medians."""
    mean, variance = gaussians.independent_normals(points, spread)
    result = probability_of_minimum(
        mean, variance.diag() + common, derivatives=True, estimator=estimator, method="hdr", seed=0
    )
    errors = []
    for index in range(points):
        log_prob, *truths = gaussians.independent_minimum_derivatives(mean, variance, index)
        found = (result.d_mean[index], result.d_covariance[index], result.d2_mean[index])
        if log_prob >= math.log(1e-10):
            errors.append([result.log_prob[index] - log_prob, *map(relative_error, found, truths)])
    table = torch.tensor(errors)
    medians = table[:, 1:].median(0).values.tolist()
    names = ("d_mean", "d_covariance", "d2_mean")
    return {"RMS nats": rms(table[:, 0].tolist()), **dict(zip(names, medians, strict=True))}


_METHODS = grid(method=["`probability_of_minimum`", "plain counting", "Emukit's EP"])
_NORMALS = [
    {"points": points, "spread": spread, "common": common, "estimator": estimator}
    for points, spread, common in ((5, 1, 0), (30, 8, 0), (30, 8, 1e8))
    for estimator in ("boundary", "moments")
]
BENCHMARKS = [
    Sweep("pmin", forrester, _METHODS, {"points": 4, "effort": 0.01}, TIMED).shown_as(),
    Sweep("pmin_derivatives", independent, _NORMALS).shown_as(),
]
