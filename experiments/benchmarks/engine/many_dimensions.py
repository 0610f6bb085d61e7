"""The error, the time and the memory of large probabilities and samples."""

import math
import warnings
from functools import partial

import numpy as np
import pandas as pd

from es_linconga import ReliabilityWarning, log_probability, sample_truncated
from experiments.problems import gaussians
from experiments.runner.declaration import (
    Benchmark,
    Selection,
    Sweep,
    grid,
    on_one_thread_and_two,
)
from experiments.runner.pool import Runner
from experiments.runner.records import Record, rounded
from experiments.runner.statistics import rms
from experiments.runner.tables import Table
from experiments.runner.timing import timed

_PROBLEMS = {
    "100-d, correlation 0.5": partial(gaussians.exchangeable, 100, -1.0),
    "probit, 300 points": partial(gaussians.probit, 300),
    "field, 30 × 30, level 0": partial(gaussians.field, 30, 0.0),
    "field, 50 × 50, level 3": partial(gaussians.field, 50, 3.0),
    "95% band, 200 points": gaussians.smooth_band,
}
_NUM_SAMPLES = 2000
_KEPT_COORDINATES = 50
_FEW_SAMPLES = {"seeds": 2, "size": 20}


def estimates(threads: int, problem: str, seeds: int) -> Record:
    arguments, _ = _PROBLEMS[problem]()
    log_probability(**arguments, num_samples=64, seed=0)  # loads the kernels
    runs = [timed(log_probability, **arguments, seed=seed) for seed in range(seeds)]
    return {
        "values": [rounded(float(found.log_prob), 8) for found, _ in runs],
        "stderrs": [rounded(float(found.stderr), 3) for found, _ in runs],
        "seconds": rounded(float(np.median([seconds for _, seconds in runs]))),
    }


def _seconds(records: list[Record]) -> Record:
    return {f"seconds on {record['threads']}": record["seconds"] for record in records}


def efficiency(records: list[Record]) -> Table:
    """A seed's result does not depend on the threads, so those on one thread give the errors."""
    table = []
    for problem in dict.fromkeys(record["problem"] for record in records):
        runs = [record for record in records if record["problem"] == problem]
        values, stderrs = pd.Series(runs[0]["values"]), pd.Series(runs[0]["stderrs"])
        errors = (values - values.mean()) / math.sqrt(1 - 1 / len(values))
        table.append(
            {"problem": problem, "error": values.std(), **_seconds(runs)}
            | {"covered by 2 stderr": (errors.abs() <= 2 * stderrs).mean()}
        )
    return table


def samples(threads: int, seeds: int, size: int = 1000) -> Record:
    arguments, _ = gaussians.probit(size)
    sample_truncated(8, **gaussians.probit(size // 4).arguments, seed=0)  # loads the kernels
    with warnings.catch_warnings(record=True, action="always") as caught:
        runs = [timed(sample_truncated, _NUM_SAMPLES, **arguments, seed=n) for n in range(seeds)]
    kept = np.array([found[:, :_KEPT_COORDINATES] for found, _ in runs])
    return {
        "seconds": rounded(float(np.median([seconds for _, seconds in runs]))),
        "warnings": sum(issubclass(one.category, ReliabilityWarning) for one in caught),
        "means": kept.mean(1).round(4).tolist(),
        "deviations": kept.std((0, 1)).round(4).tolist(),
    }


def reference(steps: int, size: int = 1000) -> Record:
    covariance = gaussians.probit(size).arguments["covariance"]
    means, deviations = (
        own[..., :_KEPT_COORDINATES] for own in gaussians.probit_moments(covariance, steps)
    )
    return {
        "means": means.mean(0).numpy().round(4).tolist(),
        "deviations": deviations.numpy().round(4).tolist(),
        "error": rms((means.std(0) / deviations).tolist()) * math.sqrt(_NUM_SAMPLES / len(means)),
    }


def _samples_and_truth(runner: Runner, selection: Selection) -> tuple[list[Record], Record]:
    found = on_one_thread_and_two("probit_samples", samples, [{"seeds": 4}], _FEW_SAMPLES)
    truth = Sweep("probit_reference", reference, [{"steps": 1500}], {"steps": 10, "size": 20})
    return found(runner, selection), truth(runner, selection)[0]


def sampling(collected: tuple[list[Record], Record]) -> Table:
    """Errors are in units of those that as many independent samples would have."""
    records, truth = collected
    found, unit = records[0], np.array(truth["deviations"]) / math.sqrt(_NUM_SAMPLES)
    errors = np.subtract(found["means"], truth["means"]) / unit
    return [
        _seconds(records)
        | {"error of the means": rms(errors.flatten())}
        | {"deviations / truth": np.divide(found["deviations"], truth["deviations"]).mean()}
        | {"runs": found["seeds"], "warnings": found["warnings"]}
    ]


def large_field(threads: int, points: int, seeds: int = 3) -> Record:
    log_probability(**gaussians.field(min(math.isqrt(points), 35), 3.0).arguments, seed=0)
    arguments, _ = gaussians.field(math.isqrt(points), 3.0)
    runs = [timed(log_probability, **arguments, seed=seed) for seed in range(seeds)]
    return {
        "log Z": ", ".join(f"{float(found.log_prob):.3f}" for found, _ in runs),
        "largest stderr": max(float(found.stderr) for found, _ in runs),
        "seconds": float(np.median([seconds for _, seconds in runs])),
    }


_ESTIMATES = on_one_thread_and_two(
    "efficiency", estimates, grid(problem=_PROBLEMS, seeds=[40]), {"seeds": 3}
)
_FIELDS = on_one_thread_and_two(
    "large_field",
    large_field,
    grid(points=[2500, 10_000]),
    {"points": 16, "seeds": 1},
    is_fresh=True,
)
BENCHMARKS = [
    Benchmark(_ESTIMATES, {"efficiency": efficiency}),
    Benchmark(_samples_and_truth, {"probit samples": sampling}),
    Benchmark(_FIELDS, {"large field": list}),
]
