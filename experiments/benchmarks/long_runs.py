"""400 trials on BBOB in 10 dimensions, against CMA-ES and TPE."""

import cocoex
import numpy as np
import optuna

from es_linconga.integrations.optuna import EntropySearchSampler
from experiments.common.ratios import Regrets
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
PEERS = ["CMA-ES", "TPE"]
EARLY = "our own at trial 100"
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
    """Our last regret over others."""
    early = [
        r | {"method": EARLY, "regrets": r["regrets"][:1]} for r in records if r["method"] == OURS
    ]
    others = {name: [name] for name in PEERS} | {"the better of those": PEERS, EARLY: [EARLY]}
    rows = []
    for group, numbers in GROUPS.items():
        own = [record for record in records + early if int(record["case"][1:]) in numbers]
        if {record["method"] for record in own} >= set(SAMPLERS):
            regrets = Regrets(own, lambda record: record["regrets"][-1], FLOOR)
            rows += [
                {"functions": f"{len(regrets.cases)} {group}", "ours over": label}
                | regrets.comparison(OURS, *names, high_floor=0.1)
                for label, names in others.items()
            ]
    return rows


if __name__ == "__main__":
    options = {"first_seed": 3, "num_seeds": 1}
    show(table(run_comparison(__doc__, "long_runs", CASES, [*SAMPLERS], run, **options)[0]))
