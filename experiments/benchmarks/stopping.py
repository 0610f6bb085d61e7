"""`StopWhenSure` with a tolerance, against stopping when trials cease to improve."""

from itertools import product

import numpy as np
import optuna

from es_linconga.integrations.optuna import StopWhenSure
from experiments.common.assessed_problems import make_problem
from experiments.common.histories import suggest
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import start_study

MAX_TRIALS = 100
PATIENCE = (10, 25)
# Each tolerance is about 1% of the objective's range, or 5% under noise.
CASES = {
    "Branin": ("plain/standard functions/Branin", 3.0),
    "Hartmann-3": ("plain/standard functions/Hartmann-3", 0.04),
    "Hartmann-6": ("plain/standard functions/Hartmann-6", 0.033),
    "random, 3-d": ("plain/random functions/3-d", 0.05),
    "random, noisy": ("plain/random functions/2-d, noisy", 0.25),
    "random, constrained": ("constrained/random functions/2-d", 0.05),
    "Gramacy, constrained": ("constrained/standard functions/Gramacy", 0.02),
    "random, conditional": ("conditional/random functions/(1, 1)", 0.05),
}
METHODS = ["EntropySearchSampler", "TPESampler", "random search"]
SURE = "`StopWhenSure`"


def run(case: str, method: str, seed: int) -> Record:
    """For each rule that stopped: after how many trials, and whether within the tolerance."""
    name, tolerance = CASES[case]
    problem = make_problem(name, seed)

    def objective(trial: optuna.Trial) -> float:
        loss, constraints = problem.run(suggest(problem, trial))
        for key, value in constraints.items():
            trial.set_constraint(key, value)
        return loss

    def stop(count: int, params: dict) -> list:
        return [count, bool(problem.regret(params) <= tolerance)]

    study = start_study(objective, method, seed)
    rule = StopWhenSure(tolerance, seed=seed)
    study.optimize(objective, MAX_TRIALS - len(study.trials), callbacks=[rule])
    stops = {}
    if len(study.trials) < MAX_TRIALS:
        stops[SURE] = stop(len(study.trials), rule.assessment.params)
    for patience in PATIENCE:
        for count in range(patience, MAX_TRIALS + 1):
            if count > len(study.trials):
                study.optimize(objective, 1)
            best = min(study.get_trials(deepcopy=False)[:count], key=_feasible_first)
            if count - 1 - best.number >= patience:
                stops[f"{patience} without improvement"] = stop(count, best.params)
                break
    return {"stops": stops}


def _feasible_first(trial: optuna.trial.FrozenTrial) -> tuple[bool, float]:
    return any(value > 0 for value in trial.constraints.values()), trial.value


def table(records: list[Record]) -> list[Record]:
    """How many runs each rule stopped, how soon, and how many of those too early."""
    rules = [SURE, *(f"{patience} without improvement" for patience in PATIENCE)]
    rows = []
    for rule, method in product(rules, dict.fromkeys(record["method"] for record in records)):
        own = [record["stops"] for record in records if record["method"] == method]
        stopped = [stops[rule] for stops in own if rule in stops]
        rows.append(
            {
                "rule": rule,
                "sampler": method,
                "stopped": f"{len(stopped)} of {len(own)}",
                "median trials": int(np.median([n for n, _ in stopped])) if stopped else "–",
                "outside the tolerance": sum(not is_within for _, is_within in stopped),
            }
        )
    return rows


if __name__ == "__main__":
    options = {"first_seed": 200, "num_seeds": 4}
    show(table(run_comparison(__doc__, "stopping", CASES, METHODS, run, **options)[0]))
