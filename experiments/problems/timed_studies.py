"""Optuna studies of any size, on which to measure time."""

import math
import warnings

import optuna
import torch
from botorch.test_functions import DTLZ2, Hartmann

HARTMANN = Hartmann(dim=6)


def random_study(dimension: int, num_trials: int, constraints: int = 0, objectives: int = 1):
    """Hartmann-6 with random trials, and its objective. Any further inputs add a little.

    Several objectives are those of DTLZ2.
    """
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(trial: optuna.Trial) -> float | list[float]:
        point = [trial.suggest_float(f"x{i}", 0, 1) for i in range(dimension)]
        for number, value in enumerate(
            [math.hypot(*point) - 1.2, 0.1 - point[0] * point[5]][:constraints]
        ):
            trial.set_constraint(f"c{number}", value)
        if objectives > 1:
            return DTLZ2(dimension, objectives)(torch.tensor([point], dtype=torch.float64))[
                0
            ].tolist()
        return HARTMANN(torch.tensor([point[:6]], dtype=torch.float64)).item() + sum(point[6:]) / 10

    study = optuna.create_study(
        sampler=optuna.samplers.RandomSampler(seed=0), directions=["minimize"] * objectives
    )
    study.optimize(objective, num_trials)
    return study, objective
