"""Two objectives at costs of 10 to 1: measuring them apart, against measuring them together."""

from pathlib import Path

import numpy as np
import pandas as pd

from es_linconga import Optimizer
from es_linconga.optimize.answers.front_advice import advise_front
from experiments.benchmarks.fronts import FLOOR
from experiments.common import curves
from experiments.common.front_problems import load_problem
from experiments.common.records import Record, run_comparison, show

CASES = {
    "report": [
        "Branin-Currin",
        "ZDT3",
        "DTLZ2",
        "SS-C",
        "nmt-so-en",
        "protein_structure",
        "cifar100",
    ],
    "choose": ["ZDT2", "disc brake", "SS-D", "nmt-en-ja", "naval_propulsion"],
}
BUDGETS = {"apart": (25,), "together": (25, 50)}  # in trials of both objectives


def run(case: str, method: str, seed: int, data: Path) -> Record:
    """The share of the hypervolume that the advised front misses. The first objective is dear."""
    problem = load_problem(case, data)
    costs = dict(zip(problem.names, (10 / 11, 1 / 11), strict=True))
    optimizer = Optimizer(
        problem.space,
        objectives=dict.fromkeys(costs, "minimize"),
        costs=costs if method == "apart" else None,
        num_initial=10,
        seed=seed,
    )
    spent, missed = 0.0, []
    for budget in BUDGETS[method]:
        while spent <= budget - 1 + 1e-9:
            trial = optimizer.ask()
            losses = dict(zip(costs, problem.losses(trial.params), strict=True))
            optimizer.tell(trial, {name: losses[name] for name in trial.measure})
            spent += sum(costs[name] for name in trial.measure)
        missed.append(problem.missed([one.params for one in advise_front(optimizer.study).front]))
    return {"missed": missed, "trials": len(optimizer.trials)}


def table(records: list[Record]) -> list[Record]:
    """Intervals are over problems."""
    logs = pd.DataFrame(
        record | {"run": f"{record['method']}, at a cost of {budget}", "log": log}
        for record in records
        for budget, log in zip(
            BUDGETS[record["method"]], curves.log_regret(record["missed"], FLOOR), strict=True
        )
    ).pivot_table("log", "run", "case", sort=False)
    apart = logs.iloc[0].to_numpy()
    return [
        {
            "run": name,
            **np.exp(own),
            "apart over it": curves.geometric_interval(apart - own.to_numpy()) * bool(n),
        }
        for n, (name, own) in enumerate(logs.iterrows())
    ]


if __name__ == "__main__":
    options = {"num_seeds": 2, "takes_data": True}
    show(
        table(run_comparison(__doc__, "front_costs", "case", CASES, [*BUDGETS], run, **options)[0])
    )
