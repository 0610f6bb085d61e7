"""Two objectives at costs of 10 to 1: measuring them apart, against measuring them together."""

from pathlib import Path

from es_linconga import Optimizer
from es_linconga.optimize.answers.front_advice import advise_front
from experiments.benchmarks.fronts import FLOOR
from experiments.common.front_problems import load_problem
from experiments.common.ratios import Regrets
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
    """Measuring apart over measuring together, for the same cost and for twice as much."""
    runs = [
        record | {"method": f"{record['method']}, at a cost of {budget}", "missed": missed}
        for record in records
        for budget, missed in zip(BUDGETS[record["method"]], record["missed"], strict=True)
    ]
    regrets = Regrets(runs, "missed", FLOOR)
    return regrets.comparisons("apart, at a cost of 25", regrets.methods, high_floor=0.03)


if __name__ == "__main__":
    options = {"num_seeds": 2, "takes_data": True}
    show(table(run_comparison(__doc__, "front_costs", CASES, [*BUDGETS], run, **options)[0]))
