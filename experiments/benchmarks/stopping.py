"""`StopWhenSure` at 1% of the function's range, against stopping when trials cease to improve."""

from itertools import product

import numpy as np

from es_linconga.integrations.optuna import StopWhenSure
from experiments.common.assessed_problems import make_problem
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import start_study

MAX_TRIALS = 100
PATIENCE = (10, 25)
CASES = ["Branin", "Hartmann-3", "GP 3-d, exact", "GP 2-d, noisy"]
METHODS = ["EntropySearchSampler", "TPESampler"]


def run(case: str, method: str, seed: int) -> Record:
    """For each rule that stopped: after how many trials, and whether within the tolerance."""
    problem = make_problem(case, seed)
    # Under noise, 1% is far out of reach.
    tolerance = problem.span * (0.05 if case.endswith("noisy") else 0.01)
    study = start_study(problem.objective, method, seed)
    rule = StopWhenSure(tolerance, seed=seed)
    study.optimize(problem.objective, MAX_TRIALS - len(study.trials), callbacks=[rule])
    stops = {}
    if len(study.trials) < MAX_TRIALS:
        stops["`StopWhenSure`"] = [
            len(study.trials),
            bool(problem.regret(rule.assessment.params) <= tolerance),
        ]
    for patience in PATIENCE:
        for count in range(patience, MAX_TRIALS + 1):
            if count > len(study.trials):
                study.optimize(problem.objective, 1)
            best = min(study.get_trials(deepcopy=False)[:count], key=lambda trial: trial.value)
            if count - 1 - best.number >= patience:
                stops[f"{patience} without improvement"] = [
                    count,
                    bool(problem.regret(best.params) <= tolerance),
                ]
                break
    return {"stops": stops}


def table(records: list[Record]) -> list[Record]:
    """The median number of trials, and how many of the runs that stopped did so too early."""
    rules = ["`StopWhenSure`", *(f"{patience} without improvement" for patience in PATIENCE)]
    rows = []
    for method, rule in product(dict.fromkeys(record["method"] for record in records), rules):
        row = {"sampler": method, "rule": rule}
        for case in CASES:
            own = [r["stops"] for r in records if (r["method"], r["case"]) == (method, case)]
            median = np.median([stops.get(rule, [np.inf])[0] for stops in own])
            row[case] = f"{median:.0f}" if np.isfinite(median) else f"over {MAX_TRIALS}"
        stopped = [
            r["stops"][rule][1] for r in records if r["method"] == method and rule in r["stops"]
        ]
        rows.append(row | {"outside the tolerance": f"{stopped.count(False)} of {len(stopped)}"})
    return rows


if __name__ == "__main__":
    show(
        table(
            run_comparison(
                __doc__, "stopping", "case", CASES, METHODS, run, first_seed=200, num_seeds=8
            )[0]
        )
    )
