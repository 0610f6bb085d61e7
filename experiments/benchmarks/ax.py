"""Regret of the point that Ax's `get_best_parameterization` returns, with our strategy and Ax's."""

import logging
import math

import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels

from es_linconga import Categorical, Real
from es_linconga.integrations.ax import generation_strategy
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.spaces import Params
from experiments.common.warps import WITH_OUR_WARPS, as_study, warped_outputs

NUM_TRIALS = 20
OURS = "default"
PEERS = ["Ax's default", "Ax's default" + WITH_OUR_WARPS]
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


def camel(a: float, b: float) -> float:
    """The six-hump camel function, less its minimum."""
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2 + 1.0316285


def rosenbrock(a: float, b: float) -> float:
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def styblinski_tang(a: float, b: float) -> float:
    return sum(x**4 - 16 * x**2 + 5 * x for x in (a, b)) / 2 + 78.332332


def number(name: str, low: float, high: float) -> RangeParameterConfig:
    return RangeParameterConfig(name, (low, high), "float")


KIND = ChoiceParameterConfig("kind", list(PARABOLAS), "str", is_ordered=False)
# Each function's minimum is zero, so its value is the regret.
PROBLEMS = {
    "bowl": (bowl, [number("a", -4, 9), number("b", -4, 9)]),
    "Branin": (branin, [number("a", -5, 10), number("b", 0, 15)]),
    "camel": (camel, [number("a", -3, 3), number("b", -2, 2)]),
    "Rosenbrock": (rosenbrock, [number("a", -5, 10), number("b", -5, 10)]),
    "Styblinski-Tang": (styblinski_tang, [number("a", -5, 5), number("b", -5, 5)]),
    "unordered choice": (parabolas, [number("x", -4, 9), KIND]),
}


def _replace_by_warped(
    client: Client, parameters: list, settings: list[Params], losses: list[float]
) -> None:
    """Data that is attached to a trial again takes the place of its earlier data."""
    space = {
        one.name: Categorical(one.values) if one is KIND else Real(*one.bounds)
        for one in parameters
    }
    warped = warped_outputs(as_study(space, settings, losses))["objective"]
    for index, loss in enumerate(warped.tolist()):
        client.attach_data(index, {"loss": loss})


def run(case: str, method: str, seed: int) -> Record:
    """One experiment. The strategies share their first five trials."""
    function, parameters = PROBLEMS[case]
    torch.manual_seed(seed)
    client = Client(random_seed=seed)
    client.configure_experiment(parameters)
    client.configure_optimization("-loss")
    if method in PEERS:
        client.configure_generation_strategy(initialization_random_seed=seed)
    else:
        client.set_generation_strategy(generation_strategy(policy=method, seed=seed))
    settings, losses = [], []
    for _ in range(NUM_TRIALS):
        for index, point in client.get_next_trials(1).items():
            settings.append(point)
            losses.append(function(**point))
            client.complete_trial(index, {"loss": losses[-1]})
        if method.endswith(WITH_OUR_WARPS):
            _replace_by_warped(client, parameters, settings, losses)
    return {"returned": function(**client.get_best_parameterization()[0])}


def table(records: list[Record]) -> list[Record]:
    return Regrets(records, "returned").comparisons(OURS, PEERS, high_floor=0.01)


if __name__ == "__main__":
    set_ax_logger_levels(logging.ERROR)
    show(table(run_comparison(__doc__, "ax", PROBLEMS, [OURS, *PEERS], run, num_seeds=4)[0]))
