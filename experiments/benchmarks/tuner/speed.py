"""The time of a suggestion, an assessment and its report through Optuna, beside its own tools."""

import gc
import math
from collections.abc import Callable
from pathlib import Path
from statistics import fmean, median
from tempfile import TemporaryDirectory

import numpy as np
import optuna
import torch
from botorch.test_functions import DTLZ2, Hartmann
from optuna.samplers import GPSampler, RandomSampler
from optuna.terminator import RegretBoundEvaluator

from es_linconga.integrations.optuna import EntropySearchSampler, assess
from experiments.problems.problem import cube_settings
from experiments.runner.declaration import Sweep, grid
from experiments.runner.pool import AFRESH_ON_ONE_THREAD
from experiments.runner.records import Record
from experiments.runner.timing import timed

_MOST_FOR_THE_PEER = 1000


def random_study(trials: int, constraints: int, objectives: int) -> tuple[optuna.Study, Callable]:
    """Random trials of Hartmann-6, or with several objectives of DTLZ2, and that objective."""
    function = Hartmann(dim=6) if objectives == 1 else DTLZ2(6, objectives)

    def objective(trial: optuna.Trial) -> list[float]:
        point = [trial.suggest_float(f"x{dim}", 0, 1) for dim in range(6)]
        excesses = [math.hypot(*point) - 1.2, 0.1 - point[0] * point[5]]
        for number in range(constraints):
            trial.set_constraint(f"c{number}", excesses[number])
        return function(torch.tensor([point], dtype=torch.float64)).flatten().tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=RandomSampler(0), directions=["minimize"] * objectives)
    study.optimize(objective, trials)
    return study, objective


def suggesting(finished: int, constraints: int, objectives: int, trials: int = 10) -> Record:
    """The mean over some trials, after four that pay for imports and caches."""

    def seconds_a_trial(sampler: type, seed: int) -> float:
        study, objective = random_study(finished - 4, constraints, objectives)
        study.sampler = sampler(seed=seed)
        study.optimize(objective, 4)
        gc.collect()  # a full collection would otherwise strike one side by chance
        return timed(study.optimize, objective, trials)[1] / trials

    seeds = range({50: 4, 200: 2}.get(finished, 1))
    ours, peer = fmean(seconds_a_trial(EntropySearchSampler, seed) for seed in seeds), math.nan
    if finished <= _MOST_FOR_THE_PEER:
        peer = fmean(seconds_a_trial(GPSampler, seed) for seed in seeds)
    return {"EntropySearchSampler": ours, "GPSampler": peer, "ratio": ours / peer}


def assessing(trials: int) -> Record:
    for count in (20, trials):  # the first round pays for imports and caches
        study = random_study(count, 0, 1)[0]
        gc.collect()
        ours = timed(assess, study, seed=0)[1]
        peer = timed(RegretBoundEvaluator(seed=0).evaluate, study.trials, study.direction)[1]
    return {"`assess`": ours, "RegretBoundEvaluator": peer, "ratio": ours / peer}


def reporting(trials: int, repeats: int = 5) -> Record:
    """Medians of some rounds, after one that pays for imports and caches."""
    rounds = []
    with TemporaryDirectory() as folder:
        for count in [20] + [trials + more for more in range(repeats)]:  # no fit is reused
            study, path = random_study(count, 0, 1)[0], Path(folder, "report.html")
            gc.collect()
            assessment, alone = timed(assess, study, seed=0)
            both = alone + timed(assessment.to_html, path)[1]
            rounds.append((alone, both, both / alone, path.stat().st_size / 1e6))
    headings = ("`assess`", "with `to_html`", "ratio", "MB")
    return dict(zip(headings, map(median, zip(*rounds[1:], strict=True)), strict=True))


def predicting(settings: int) -> Record:
    assessment = assess(random_study(100, 0, 1)[0], seed=0)
    rows = cube_settings(np.random.default_rng(0).random((settings, 6)))
    assessment.predict(rows[:10])
    seconds = timed(assessment.predict, rows)[1]
    return {"seconds": seconds, "for each 1,000": 1000 * seconds / settings}


_STUDIES = [
    *grid(finished=[50, 200, 1000, 5000], constraints=[0], objectives=[1]),
    {"finished": 50, "constraints": 2, "objectives": 1},
    {"finished": 50, "constraints": 0, "objectives": 2},
]
_SWEEPS = [
    ("sampler_time", suggesting, _STUDIES, {"finished": 14, "trials": 1}),
    ("assessment_time", assessing, grid(trials=[100, 1000]), {"trials": 20}),
    ("report_time", reporting, grid(trials=[100, 1000]), {"trials": 20, "repeats": 1}),
    ("prediction_time", predicting, grid(settings=[1000, 10_000, 100_000]), {"settings": 20}),
]
BENCHMARKS = [Sweep(*one, AFRESH_ON_ONE_THREAD).shown_as() for one in _SWEEPS]
