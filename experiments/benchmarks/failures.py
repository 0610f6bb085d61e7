"""What failures cost: each disturbed run beside an undisturbed one with as many good trials."""

import math

import numpy as np
import torch
from botorch import test_functions

from es_linconga import Optimizer, Real
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show

GOOD_TRIALS = 30
MAX_TRIALS = 120
PROBLEMS = {
    "Branin": test_functions.Branin(),
    "Hartmann-3": test_functions.Hartmann(dim=3),
    "Hartmann-6": test_functions.Hartmann(dim=6),
    "Six-hump camel": test_functions.SixHumpCamel(),
    "Styblinski-Tang-3": test_functions.StyblinskiTang(dim=3),
    "Rosenbrock-3": test_functions.Rosenbrock(dim=3),
}
DISTURBANCES = ["none", "10% fail at random", "a region fails", "a region has a penalty of 1e10"]


def run(case: str, method: str, seed: int) -> Record:
    """The region is a corner that holds about 40% of the box. An optimum lies outside it."""
    function = PROBLEMS[case]
    source = np.random.default_rng(seed)
    optimizer = Optimizer({str(dim): Real(0, 1) for dim in range(function.dim)}, seed=seed)
    regrets = []
    while len(regrets) < GOOD_TRIALS and len(optimizer.trials) < MAX_TRIALS:
        trial = optimizer.ask()
        point = torch.tensor([list(trial.params.values())], dtype=torch.float64)
        regret = function(torch.lerp(*function.bounds, point)).item() - function.optimal_value
        if method == DISTURBANCES[1] and source.random() < 0.1:
            regret = math.nan
        elif method in DISTURBANCES[2:] and point[0, 0] + point[0, 1] > 1.1:
            regret = math.nan if method == DISTURBANCES[2] else 1e10
        else:
            regrets.append(regret)
        optimizer.tell(trial, regret)
    return {"regret": min(regrets), "failed": len(optimizer.trials) - len(regrets)}


def table(records: list[Record]) -> list[Record]:
    """Regret over the undisturbed run's."""
    regrets = Regrets(records, "regret")
    return [
        {
            "disturbance": method,
            "failed trials": np.mean([r["failed"] for r in records if r["method"] == method]),
            "regret over the undisturbed run's": regrets.ratio(method, "none"),
        }
        for method in DISTURBANCES[1:]
        if {method, "none"} <= set(regrets.methods)
    ]


if __name__ == "__main__":
    show(table(run_comparison(__doc__, "failures", PROBLEMS, DISTURBANCES, run, num_seeds=4)[0]))
