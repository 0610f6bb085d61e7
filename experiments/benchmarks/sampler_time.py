"""The time for a trial beside GPSampler's, and for an assessment, as a study grows."""

import math
import warnings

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
from experiments.common.studies import SAMPLERS

HARTMANN = Hartmann(dim=6)
MOST_FOR_THE_PEER = 500


def random_study(dimension: int, num_trials: int):
    """Hartmann-6 with random trials, and its objective. Any further inputs add a little."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(trial: optuna.Trial) -> float:
        point = [trial.suggest_float(f"x{i}", 0, 1) for i in range(dimension)]
        return HARTMANN(torch.tensor([point[:6]], dtype=torch.float64)).item() + sum(point[6:]) / 10

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(objective, num_trials)
    return study, objective


def seconds_a_trial(sampler: str, finished: int, seed: int) -> float:
    """The mean over ten trials, after four that pay for imports and caches."""
    study, objective = random_study(6, finished - 4)
    study.sampler = SAMPLERS[sampler](seed=seed)
    study.optimize(objective, 4)
    return timed(study.optimize, objective, 10)[1] / 10


def suggesting(finished: int) -> Record:
    seeds = range(5 if finished <= 50 else 1)
    ours = peer = 0.0
    for seed in seeds:
        ours += seconds_a_trial("EntropySearchSampler", finished, seed) / len(seeds)
        is_affordable = finished <= MOST_FOR_THE_PEER
        peer += (
            seconds_a_trial("GPSampler", finished, seed) / len(seeds) if is_affordable else math.nan
        )
    return {"EntropySearchSampler": ours, "GPSampler": peer, "ratio": ours / peer}


def assessing(trials: int) -> Record:
    assess(random_study(10, 20)[0], seed=0)  # pays for imports and caches
    return {"parameters": 10, "seconds": timed(assess, random_study(10, trials)[0], seed=0)[1]}


if __name__ == "__main__":
    path = output_directory(__doc__) / "sampler_time.jsonl"
    jobs = [{"finished": count} for count in (50, 200, 500, 5000)]
    show(run_missing(path, jobs, lambda **job: in_fresh_process(suggesting, **job)))
    jobs = [{"trials": count} for count in (100, 1000)]
    show(run_missing(path, jobs, lambda **job: in_fresh_process(assessing, **job)))
