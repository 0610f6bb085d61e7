"""Regret of the point that Ax's `get_best_parameterization` returns, with our strategy and Ax's."""

import logging
import math

import numpy as np
import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels

from es_linconga.integrations.ax import generation_strategy
from experiments.common import curves
from experiments.common.records import Record, run_comparison, show, timed

NUM_TRIALS = 20
PEER = "Ax's default"
METHODS = ["default", PEER]
# For each choice, where its parabola is lowest and how low that is.
PARABOLAS = {"a": (-2, 3), "b": (4, 1), "c": (1, 0), "d": (0, 2), "e": (5, 4)}


def bowl(a: float, b: float) -> float:
    return (a - 6) ** 2 + 2 * (b + 1) ** 2


def branin(a: float, b: float) -> float:
    """Branin's function, less its minimum."""
    valley = b - 5.1 * a**2 / (4 * math.pi**2) + 5 * a / math.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * (math.cos(a) + 1)


def parabolas(x: float, kind: str) -> float:
    centre, lowest = PARABOLAS[kind]
    return (x - centre) ** 2 / 4 + lowest


def number(name: str, low: float, high: float) -> RangeParameterConfig:
    return RangeParameterConfig(name, (low, high), "float")


KIND = ChoiceParameterConfig("kind", list(PARABOLAS), "str", is_ordered=False)
# Each function's minimum is zero, so its value is the regret.
PROBLEMS = {
    "bowl": (bowl, [number("a", -4, 9), number("b", -4, 9)]),
    "Branin": (branin, [number("a", -5, 10), number("b", 0, 15)]),
    "unordered choice": (parabolas, [number("x", -4, 9), KIND]),
}


def run(problem: str, method: str, seed: int) -> Record:
    """One experiment. The strategies share their first five trials."""
    function, parameters = PROBLEMS[problem]
    torch.manual_seed(seed)
    client = Client(random_seed=seed)
    client.configure_experiment(parameters)
    client.configure_optimization("-loss")
    if method == PEER:
        client.configure_generation_strategy(initialization_random_seed=seed)
    else:
        client.set_generation_strategy(generation_strategy(policy=method, seed=seed))
    losses = []
    seconds = 0.0
    for _ in range(NUM_TRIALS):
        trials, elapsed = timed(client.get_next_trials, 1)
        seconds += elapsed
        for index, point in trials.items():
            losses.append(function(**point))
            client.complete_trial(index, {"loss": losses[-1]})
    returned = function(**client.get_best_parameterization()[0])
    return {"returned": returned, "best_evaluated": min(losses), "seconds": seconds}


def table(records: list[Record]) -> list[Record]:
    """Geometric mean regrets, and over all problems their paired ratio to the peer's."""
    logs = curves.logs_by_method(records, "problem", "returned")
    return [
        {
            "strategy": method if method == PEER else "`generation_strategy()`",
            **{name: float(np.exp(row.mean())) for name, row in zip(PROBLEMS, own.T, strict=True)},
            "over Ax's default": ""
            if method == PEER
            else curves.geometric_interval((own - logs[PEER]).mean(1)),
        }
        for method, own in logs.items()
    ]


if __name__ == "__main__":
    set_ax_logger_levels(logging.ERROR)
    records, _ = run_comparison(__doc__, "ax", "problem", PROBLEMS, METHODS, run, num_seeds=5)
    if any(record["method"] == PEER for record in records):
        show(table(records))
