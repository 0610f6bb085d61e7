"""BBOB in 5 dimensions, when a tenth of the trials come out 1 to 3 deviations too high."""

import cocoex
import numpy as np
import optuna

from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import start_study

DIMENSION = 5
BUDGET = 60
CASES = [f"f{number}" for number in range(1, 25)]
OURS, UNDISTURBED = "EntropySearchSampler", "ours, undisturbed"
METHODS = [OURS, UNDISTURBED, "TPESampler"]
FLOOR = 1e-3  # of the regret, so that one easy function cannot decide a mean


def run(case: str, method: str, seed: int) -> Record:
    """The seed is also the function's instance. Instances 1 and 2 are for choosing a design."""
    problem = cocoex.BareProblem("bbob", int(case[1:]), DIMENSION, seed)
    source = np.random.default_rng([int(case[1:]), seed])
    deviation = np.std([problem(x) for x in source.uniform(-5, 5, (1000, DIMENSION))])
    is_bad = source.permutation(BUDGET) < BUDGET // 10 * (method != UNDISTURBED)
    excess = is_bad * source.uniform(1, 3, BUDGET) * deviation

    def objective(trial: optuna.Trial) -> float:
        point = [trial.suggest_float(f"x{dim}", -5, 5) for dim in range(DIMENSION)]
        return problem(point) + excess[trial.number]

    study = start_study(objective, OURS if method == UNDISTURBED else method, seed)
    study.optimize(objective, BUDGET - len(study.trials))
    return {"regret": study.best_value - excess[study.best_trial.number] - problem.best_value()}


def table(records: list[Record]) -> list[Record]:
    """Our regret under bad runs, over others."""
    return Regrets(records, "regret", FLOOR).comparisons(OURS, METHODS, high_floor=0.1)


if __name__ == "__main__":
    options = {"first_seed": 3, "num_seeds": 1}
    show(table(run_comparison(__doc__, "outliers", CASES, METHODS, run, **options)[0]))
