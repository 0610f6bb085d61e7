"""`fidelity` on learning curves, against successive halving. Both restart every run."""

import math
from pathlib import Path

import numpy as np

from es_linconga import Integer, Optimizer
from experiments.common.curve_tables import CASES, CurveTable, load_curves
from experiments.common.live_curves import NUM_STEPS
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show

COST = 10  # whole trainings
OURS = "fidelity"
METHODS = [OURS, "halving that restarts", "no fidelity"]
_RUNGS = (1, 3, 9, 27, NUM_STEPS)


def run_optimizer(table: CurveTable, seed: int, has_fidelity: bool) -> tuple[float, int]:
    """The best loss of a whole run within the cost, and the number of trials."""
    if has_fidelity:
        space = table.space | {"epochs": Integer(1, NUM_STEPS)}
        optimizer = Optimizer(space, fidelity="epochs", seed=seed)
    else:
        optimizer = Optimizer(table.space, seed=seed)
    spent = 0
    while True:
        trial = optimizer.ask()
        epochs = trial.params.get("epochs", NUM_STEPS)
        if (spent := spent + epochs) > COST * NUM_STEPS:
            return optimizer.best.value if optimizer.best else math.inf, trial.number
        optimizer.tell(trial, table.loss_after(trial.params, epochs), cost=epochs)


def run_halving(table: CurveTable, seed: int) -> tuple[float, int]:
    """As Optuna's pruner decides: a run goes on while it is in the best third at its rung."""
    source = np.random.default_rng(seed)
    seen = {rung: [] for rung in _RUNGS}
    spent = 0
    while True:
        params = dict(zip(table.space, source.random(len(table.space)), strict=True))
        for rung, losses in seen.items():
            if (spent := spent + rung) > COST * NUM_STEPS:
                return min(seen[NUM_STEPS], default=math.inf), len(seen[1])
            if np.isnan(loss := table.loss_after(params, rung)):
                break
            losses.append(loss)
            if loss > sorted(losses)[max(len(losses) // 3 - 1, 0)]:
                break


def run(case: str, method: str, seed: int, data: Path) -> Record:
    table = load_curves(case, data)
    if method == "halving that restarts":
        loss, count = run_halving(table, seed)
    else:
        loss, count = run_optimizer(table, seed, has_fidelity=method == OURS)
    return {"regret": table.regret(loss), "trials": count}


def table(records: list[Record]) -> list[Record]:
    return Regrets(records, "regret", floor=0).comparisons(OURS, METHODS, high_floor=0.01)


if __name__ == "__main__":
    options = {"num_seeds": 4, "takes_data": True}
    records, _ = run_comparison(__doc__, "curve_fidelity", CASES, METHODS, run, **options)
    show(table(records))
