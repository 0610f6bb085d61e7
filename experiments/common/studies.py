"""Optuna studies that start from the same random trials, whichever sampler takes over."""

from collections import deque
from collections.abc import Callable
from typing import Any

import optuna

from es_linconga.integrations.optuna import EntropySearchSampler
from experiments.common.warps import WITH_OUR_WARPS, WarpedGPSampler

NUM_STARTUP_TRIALS = 10
SAMPLERS = {
    "EntropySearchSampler": EntropySearchSampler,
    "GPSampler": optuna.samplers.GPSampler,
    "GPSampler" + WITH_OUR_WARPS: WarpedGPSampler,
    "TPESampler": optuna.samplers.TPESampler,
    "random search": optuna.samplers.RandomSampler,
    # Its default population of 50 would leave it no second generation.
    "NSGA-II": lambda seed: optuna.samplers.NSGAIISampler(population_size=10, seed=seed),
}


def start_study(
    objective: Callable[[optuna.Trial], Any], sampler: str, seed: int, num_objectives: int = 1
) -> optuna.Study:
    """A study that has had its random trials. Each sampler has its default settings."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        sampler=optuna.samplers.RandomSampler(seed=seed), directions=["minimize"] * num_objectives
    )
    study.optimize(objective, NUM_STARTUP_TRIALS)
    study.sampler = SAMPLERS[sampler](seed=seed + 10_000)
    return study


def run_study(
    objective: Callable[[optuna.Trial], float],
    sampler: str,
    num_trials: int,
    seed: int,
    in_flight: int = 1,
) -> list[optuna.trial.FrozenTrial]:
    """The trials of one whole study. A result is told once `in_flight` trials are running."""
    study = start_study(objective, sampler, seed)
    running = deque()
    for _ in range(num_trials - NUM_STARTUP_TRIALS):
        trial = study.ask()
        running.append((trial, objective(trial)))
        if len(running) == in_flight:
            study.tell(*running.popleft())
    for result in running:
        study.tell(*result)
    return study.trials
