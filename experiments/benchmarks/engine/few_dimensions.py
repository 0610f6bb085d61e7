"""Probabilities, truncated moments and critical values in few dimensions, beside R and SciPy."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import stats

import es_linconga
from experiments.methods.r_packages import mvtnorm, tmvtnorm
from experiments.problems import gaussians
from experiments.runner.declaration import Benchmark, grid, on_one_thread_and_two
from experiments.runner.records import Record, rounded
from experiments.runner.statistics import rms
from experiments.runner.tables import Table
from experiments.runner.timing import timed

BUDGETS = (0.025, 0.1)  # seconds
_MOST_FOR_MIWA = 5  # dimensions. Its time grows as their factorial


def _box(kind: str, dimension: int, df: int | None) -> gaussians.Reference:
    if kind == "exchangeable":
        return gaussians.exchangeable(dimension, 1.0, df)
    loadings = torch.linspace(0.9, -0.6, dimension, dtype=torch.float64)
    return gaussians.factor_box(loadings, loadings - 2, 1.5 + loadings.flip(0), df)


def _repeated(call: Callable[[int], Any], seeds: int) -> tuple[np.ndarray, float]:
    results, seconds = zip(*(timed(call, seed) for seed in range(seeds)), strict=True)
    return np.array(results), float(np.median(seconds))


def _ours(problem: dict[str, Any], effort: int, seeds: int) -> tuple[np.ndarray, float]:
    estimate = partial(es_linconga.log_probability, **problem, num_samples=effort)
    return _repeated(lambda seed: float(estimate(seed=seed).log_prob), seeds)


def _scipy(problem: dict[str, Any], effort: int, seeds: int) -> tuple[np.ndarray, float]:
    mean, covariance, lower, upper = (
        problem[name].numpy() for name in ("mean", "covariance", "lower", "upper")
    )
    shared = {"maxpts": effort, "lower_limit": lower}

    def estimate(seed: int) -> float:
        if "df" in problem:
            cdf = partial(stats.multivariate_t.cdf, df=problem["df"], random_state=seed)
        else:
            cdf = partial(stats.multivariate_normal.cdf, abseps=0, releps=0, rng=seed)
        return math.log(cdf(upper, mean, covariance, **shared))

    return _repeated(estimate, seeds)


def _mvtnorm(problem: dict[str, Any], effort: int, seeds: int) -> tuple[np.ndarray, float]:
    return mvtnorm(problem, f"GenzBretz(maxpts = {effort}, abseps = 0)", seeds)


_TOOLS = {"ours": _ours, "mvtnorm": _mvtnorm, "SciPy": _scipy}


def efforts(threads: int, kind: str, dimension: int, df: int | None, seeds: int = 10) -> Record:
    """Each tool's seconds and RMS error as its effort grows, until it is past the budgets."""
    problem, truth = _box(kind, dimension, df)
    curves: Record = {}
    for name, tool in _TOOLS.items() if seeds > 1 else [("ours", _ours)]:
        curves[name] = []
        for exponent in count(9, 2):
            found, seconds = tool(problem, 2**exponent, seeds)
            curves[name].append([rounded(seconds), rounded(rms(found - truth))])
            if seconds > BUDGETS[-1] or exponent > 20:
                break
    if seeds > 1 and df is None and dimension <= _MOST_FOR_MIWA:
        runs = (mvtnorm(problem, f"Miwa(steps = {steps})", 3) for steps in (32, 128, 512, 2048))
        curves["mvtnorm's Miwa"] = [
            [rounded(took), rounded(rms(own - truth))] for own, took in runs
        ]
    return {"efforts": curves}


def _error_within(curve: list[list[float]], budget: float) -> float:
    """Interpolated on logarithmic scales. It is infinite if even the least effort takes longer."""
    seconds, errors = np.log(np.maximum(curve, 1e-16)).T
    seconds = np.maximum.accumulate(seconds)
    return math.exp(np.interp(math.log(budget), seconds, errors, left=math.inf))


def at_equal_time(records: list[Record], budget: float) -> Table:
    """Geometric means over the two kinds of box. The peers use one thread in either case."""
    rows = [
        {"dimension": record["dimension"], "df": str(record["df"] or "–"), "tool": name}
        | {"threads": record["threads"], "error": math.log(_error_within(curve, budget))}
        for record in records
        for name, curve in record["efforts"].items()
    ]
    table = []
    for (df, dimension), own in pd.DataFrame(rows).groupby(["df", "dimension"], sort=False):
        errors = np.exp(own.groupby(["threads", "tool"], sort=False)["error"].mean())
        ratios = {
            f"ratio on {threads}": errors[threads]["ours"] / errors[threads].filter(peers).min()
            for threads in own["threads"].unique()
            for peers in [["mvtnorm", "SciPy"]]
        }
        table.append({"dimension": dimension, "df": df} | errors[1].to_dict() | ratios)
    return table


def moments(threads: int, dimension: int, seeds: int = 5, with_peer: bool = True) -> Record:
    """The worst entry's error, as an RMS over seeds. We get the most effort that is no slower."""
    problem, mean, covariance = gaussians.one_factor_moments(dimension)

    def error(found: np.ndarray) -> float:
        return rms(np.abs(found - np.append(mean, covariance)).max(1))

    def estimate(effort: int, seed: int) -> np.ndarray:
        found = es_linconga.truncated_moments(**problem, num_samples=effort, seed=seed)
        return np.append(found.mean, found.covariance)

    theirs, budget = tmvtnorm(problem, seeds) if with_peer else (np.full((1, 1), np.inf), 0.0)
    ours = _repeated(partial(estimate, 2**8), seeds)
    for exponent in range(9, 22):
        if (more := _repeated(partial(estimate, 2**exponent), seeds))[1] > budget:
            break
        ours = more
    return {
        "error": error(ours[0]),
        "seconds": ours[1],
        "tmvtnorm's error": error(theirs),
        "tmvtnorm's seconds": budget,
        "ratio of errors": error(ours[0]) / error(theirs),
    }


def critical_values(threads: int, table: str, sizes: tuple[int, ...] = (2, 3, 5, 10, 20)) -> Record:
    errors, seconds = [], []
    for seed, case in enumerate(grid(size=sizes, df=[5, 20, None], probability=[0.95, 0.99])):
        size, df, probability = case.values()
        if table == "Tukey":
            options = {"covariance": gaussians.identity(size), "A": gaussians.all_pairs(size)}
            truth = stats.studentized_range.ppf(probability, size, df or math.inf) / math.sqrt(2)
        else:
            is_two_sided = table.endswith("two-sided")
            options = {"covariance": (gaussians.identity(size) + 1) / 2}
            options["tail"] = "both" if is_two_sided else "upper"
            truth = gaussians.dunnett(probability, size, df, is_two_sided)
        found, taken = timed(es_linconga.critical_value, probability, **options, df=df, seed=seed)
        # Tukey's table holds ranges, which are larger by a factor of the root of 2.
        errors.append(abs(float(found) - truth) * (math.sqrt(2) if table == "Tukey" else 1))
        seconds.append(taken)
    return {
        "entries": len(errors),
        "RMS error": rms(errors),
        "worst error": max(errors),
        "median seconds": float(np.median(seconds)),
        "most seconds": max(seconds),
    }


_BOXES = grid(df=[None, 5], dimension=[3, 5, 10, 20], kind=["exchangeable", "two-sided"])
_TABLES = grid(table=["Dunnett, one-sided", "Dunnett, two-sided", "Tukey"])
BENCHMARKS = [
    Benchmark(
        on_one_thread_and_two("equal_time", efforts, _BOXES, {"seeds": 1}),
        {f"within {1000 * one:.0f} ms": partial(at_equal_time, budget=one) for one in BUDGETS},
    ),
    Benchmark(
        on_one_thread_and_two(
            "moments", moments, grid(dimension=[3, 5, 8, 10]), {"with_peer": False}
        ),
        {"moments": list},
    ),
    Benchmark(
        on_one_thread_and_two("critical_values", critical_values, _TABLES, {"sizes": [2]}),
        {"critical values": list},
    ),
]
