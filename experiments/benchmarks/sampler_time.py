"""The time for a trial beside GPSampler's, and for an assessment, as a study grows."""

import math
import warnings
from statistics import fmean

import optuna
import torch
from botorch.test_functions import Hartmann

from es_linconga.integrations.optuna import assess
from experiments.common.records import (
    Record,
    in_fresh_process,
    output_directory,
    run_missing,
    show,
    timed,
)
from experiments.common.release import in_release
from experiments.common.studies import SAMPLERS

HARTMANN = Hartmann(dim=6)
MOST_FOR_THE_PEER = 1000


def random_study(dimension: int, num_trials: int, constraints: int = 0):
    """Hartmann-6 with random trials, and its objective. Any further inputs add a little."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(trial: optuna.Trial) -> float:
        point = [trial.suggest_float(f"x{i}", 0, 1) for i in range(dimension)]
        for number, value in enumerate(
            [math.hypot(*point) - 1.2, 0.1 - point[0] * point[5]][:constraints]
        ):
            trial.set_constraint(f"c{number}", value)
        return HARTMANN(torch.tensor([point[:6]], dtype=torch.float64)).item() + sum(point[6:]) / 10

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(objective, num_trials)
    return study, objective


def seconds_a_trial(sampler: str, finished: int, constraints: int, seed: int) -> float:
    """The mean over ten trials, after four that pay for imports and caches."""
    study, objective = random_study(6, finished - 4, constraints)
    study.sampler = SAMPLERS[sampler](seed=seed)
    study.optimize(objective, 4)
    return timed(study.optimize, objective, 10)[1] / 10


def suggesting(finished: int, constraints: int) -> Record:
    seeds = range(3 if finished <= 50 else 1)

    def mean_of(sampler: str) -> float:
        return fmean(seconds_a_trial(sampler, finished, constraints, seed) for seed in seeds)

    ours = mean_of("EntropySearchSampler")
    peer = mean_of("GPSampler") if finished <= MOST_FOR_THE_PEER else math.nan
    return {"EntropySearchSampler": ours, "GPSampler": peer, "ratio": ours / peer}


def seconds_to_assess(trials: int) -> Record:
    assess(random_study(10, 20)[0], seed=0)  # pays for imports and caches
    return {"parameters": 10, "seconds": timed(assess, random_study(10, trials)[0], seed=0)[1]}


def assessing(trials: int) -> Record:
    ours = in_fresh_process(seconds_to_assess, trials=trials)
    released = in_release("0.2.0", seconds_to_assess, trials)["seconds"]
    return ours | {"release 0.2.0": released, "ratio": ours["seconds"] / released}


if __name__ == "__main__":
    path = output_directory(__doc__) / "sampler_time.jsonl"
    sizes = [(50, 0), (200, 0), (1000, 0), (5000, 0), (50, 2)]
    jobs = [{"finished": finished, "constraints": count} for finished, count in sizes]
    show(run_missing(path, jobs, lambda **job: in_fresh_process(suggesting, **job)))
    show(run_missing(path, [{"trials": count} for count in (100, 1000)], assessing))
