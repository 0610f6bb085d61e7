"""400 trials on BBOB in 10 dimensions, against CMA-ES and TPE."""

import cocoex
import numpy as np
import optuna
import pandas as pd

from es_linconga.integrations.optuna import EntropySearchSampler
from experiments.common import curves
from experiments.common.records import Record, run_comparison, show

DIMENSION = 10
LOOKS = (100, 400)
CHOSEN_ON = (2, 6, 8, 10, 13, 15)  # with instance 1
CASES = [f"f{number}" for number in range(1, 25) if number not in CHOSEN_ON]
GROUPS = {"unimodal": range(1, 15), "multimodal": range(15, 25)}
OURS = "EntropySearchSampler"
SAMPLERS = {
    OURS: EntropySearchSampler,
    "CMA-ES": optuna.samplers.CmaEsSampler,
    "TPE": optuna.samplers.TPESampler,
}
FLOOR = 1e-3  # of the regret, so that one easy function cannot decide a mean


def run(case: str, method: str, seed: int) -> Record:
    """The seed is also the function's instance. Every sampler starts at the centre."""
    problem = cocoex.BareProblem("bbob", int(case[1:]), DIMENSION, seed)
    names = [f"x{dim}" for dim in range(DIMENSION)]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=SAMPLERS[method](seed=seed))
    study.enqueue_trial(dict.fromkeys(names, 0.0))
    study.optimize(lambda t: problem([t.suggest_float(name, -5, 5) for name in names]), LOOKS[-1])
    regrets = np.minimum.accumulate([trial.value for trial in study.trials]) - problem.best_value()
    return {"regrets": [float(regrets[count - 1]) for count in LOOKS]}


def table(records: list[Record]) -> list[Record]:
    """Our last regret over others. The intervals are over functions."""
    frame = pd.DataFrame(records)
    frame["function"] = frame.case.str[1:].astype(int)
    frame[["early", "last"]] = np.log(np.clip(frame.regrets.tolist(), FLOOR, None))
    logs = frame.pivot_table("last", "function", "method")
    logs["the better of those"] = logs[["CMA-ES", "TPE"]].min(axis=1)
    logs["our own at trial 100"] = frame[frame.method == OURS].groupby("function").early.mean()
    rows = []
    for group, numbers in GROUPS.items():
        own = logs[logs.index.isin(numbers)]
        if len(own):
            rows.append({"functions": f"{len(own)} {group}"})
            for other in own.columns.drop(OURS):
                changes = (own[OURS] - own[other]).to_numpy()
                rows[-1][f"over {other}"] = curves.geometric_interval(changes)
    return rows


if __name__ == "__main__":
    options = {"first_seed": 3, "num_seeds": 1}
    show(table(run_comparison(__doc__, "long_runs", "case", CASES, [*SAMPLERS], run, **options)[0]))
