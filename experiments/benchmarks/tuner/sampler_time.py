"""The time for a trial beside GPSampler's, as a study grows."""

import gc
import math
import os
import tempfile
import warnings
from functools import partial
from statistics import fmean
from unittest.mock import patch

import torch
from botorch.optim import optimize_acqf

from es_linconga import Optimizer
from experiments.methods.acquisitions import fit_default_gp, peer_acquisition, unit_cube
from experiments.common.records import (
    Record,
    in_fresh_process,
    output_directory,
    run_missing,
    show,
    timed,
)
from experiments.common.spaces import cube
from experiments.common.studies import SAMPLERS
from experiments.common.timed_studies import HARTMANN, random_study

MOST_FOR_THE_PEER = 1000


def seconds_a_trial(
    sampler: str, finished: int, constraints: int, objectives: int, seed: int
) -> float:
    """The mean over ten trials, after four that pay for imports and caches."""
    study, objective = random_study(6, finished - 4, constraints, objectives)
    study.sampler = SAMPLERS[sampler](seed=seed)
    study.optimize(objective, 4)
    gc.collect()  # a full collection would otherwise strike one side by chance
    return timed(study.optimize, objective, 10)[1] / 10


def suggesting(finished: int, constraints: int, objectives: int) -> Record:
    # With four objectives, GPSampler takes seconds for a trial.
    seeds = range({50: 4, 200: 2}.get(finished, 1) if objectives < 4 else 1)

    def mean_of(sampler: str) -> float:
        return fmean(
            seconds_a_trial(sampler, finished, constraints, objectives, seed) for seed in seeds
        )

    ours = mean_of("EntropySearchSampler")
    peer = mean_of("GPSampler") if finished <= MOST_FOR_THE_PEER else math.nan
    return {"EntropySearchSampler": ours, "GPSampler": peer, "ratio": ours / peer}


def batch_of(size: int) -> Record:
    """After 50 trials, with the fit. qLogNEI picks its points one at a time."""
    warnings.simplefilter("ignore")

    def ours(X: torch.Tensor, seed: int) -> None:
        optimizer = Optimizer(cube(6), seed=seed)
        for point, value in zip(X.tolist(), HARTMANN(X).tolist(), strict=True):
            optimizer.tell(dict(zip(optimizer.space, point, strict=True)), value)
        optimizer.ask(size)

    def peer(X: torch.Tensor, seed: int) -> None:
        Y = -HARTMANN(X)[:, None]
        acquisition = peer_acquisition("qLogNEI", fit_default_gp(X, Y), X, Y)
        optimize_acqf(acquisition, unit_cube(6), size, 10, 512, sequential=True)

    seconds = []
    for seed in range(3):  # the first pays for imports and caches
        torch.manual_seed(seed)
        X = torch.rand(50, 6, dtype=torch.float64)
        seconds.append([timed(ask, X, seed)[1] for ask in (ours, peer)])
    own, peers = torch.tensor(seconds[1:]).mean(0).tolist()
    return {"`Optimizer.ask`": own, "qLogNEI": peers, "ratio": own / peers}


def seconds_to_start() -> Record:
    """Until one trial each has been chosen for improvement and for information."""
    study, objective = random_study(6, 10)
    study.sampler = SAMPLERS["EntropySearchSampler"](seed=0)
    return {"seconds": timed(study.optimize, objective, 2)[1]}


def starting(install: str, cache: str) -> Record:
    with patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        return in_fresh_process(seconds_to_start)


if __name__ == "__main__":
    path = output_directory(__doc__) / "sampler_time.jsonl"
    sizes = [(count, 0, 1) for count in (50, 200, 1000, 5000)] + [
        (50, 2, 1),
        (50, 0, 2),
        (50, 0, 4),
    ]
    jobs = [dict(zip(("finished", "constraints", "objectives"), one, strict=True)) for one in sizes]
    show(run_missing(path, jobs, lambda **job: in_fresh_process(suggesting, **job)))
    show(run_missing(path, [{"size": 16}], batch_of))
    with tempfile.TemporaryDirectory() as cache:
        jobs = [{"install": "fresh"}, {"install": "used before"}]
        show(run_missing(path, jobs, partial(starting, cache=cache)))
