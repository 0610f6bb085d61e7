"""Whether assessments can be believed, on histories from our sampler and from TPE."""

from itertools import product
from pathlib import Path

import numpy as np
import optuna

from es_linconga.integrations.optuna import assess
from experiments.common import curves
from experiments.common.assessed_problems import STANDARD, Problem, make_problem
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import run_study
from experiments.common.tuning_tables import SPLITS, load_table

METHODS = ["EntropySearchSampler", "TPESampler"]
LEVELS = [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99]
LOOKS = (20, 40, 60)  # numbers of trials
RANDOM = [f"GP {d}-d, {kind}" for d, kind in product((2, 3, 5, 8), ("noisy", "exact"))]
FAMILIES = {
    "random GP functions": RANDOM,
    "standard functions": list(STANDARD)[:6],
    "tuning tables": SPLITS["report"],
}
CASES = {
    "report": [case for cases in FAMILIES.values() for case in cases],
    "choose": list(STANDARD)[6:] + SPLITS["choose"],
}


def look(case: str, problem: Problem, trials: list[optuna.trial.FrozenTrial], seed: int) -> Record:
    """One assessment, beside the truth."""
    study = optuna.create_study()
    study.add_trials(trials)
    found = assess(study, seed=seed)
    regrets = np.array([problem.regret(trial.params) for trial in trials])
    # The smallest set of distinct points that holds 90% of p_best.
    distinct = list({repr(trial.params): trial.number for trial in trials}.values())
    ranked = sorted(distinct, key=lambda number: -found.p_best[number])
    likely = ranked[: 1 + int((found.p_best[ranked].cumsum() < 0.9).sum())]
    record = {
        "regret": problem.regret(found.params),
        "bounds": [float(f"{found.regret_bound(level):.4g}") for level in LEVELS],
        "warned": bool(found.doubts),
        "set size": len(likely),
        "set holds best": bool(regrets[likely].min() == regrets.min()),
    }
    if case in SPLITS["report"] + SPLITS["choose"]:
        record["shares"] = [
            load_table(case).regret(params) for params in (found.params, study.best_params)
        ]
    return record


def run(case: str, method: str, seed: int) -> Record:
    problem = make_problem(case, seed)
    trials = run_study(problem.objective, method, LOOKS[-1], seed)
    return {"looks": [look(case, problem, trials[:count], seed) for count in LOOKS]}


def looks_of(records: list[Record], cases: list[str]) -> list[Record]:
    """Each assessment of these cases, with its run's fields and its number of trials."""
    own = [record for record in records if record["case"] in cases]
    return [
        r | one | {"trials": count}
        for r in own
        for count, one in zip(LOOKS, r["looks"], strict=True)
    ]


def holds(looks: list[Record], level: float = 0.95) -> list[bool]:
    # The optima of the standard functions are published to about this precision.
    return [
        one["regret"] <= one["bounds"][LEVELS.index(level)] + curves.REGRET_FLOOR for one in looks
    ]


def _share(flags: list[bool]) -> str:
    return f"{np.mean(flags):.0%} of {len(flags)}" if flags else ""


def coverage_table(records: list[Record]) -> list[Record]:
    rows = []
    for (family, cases), method in product(FAMILIES.items(), METHODS):
        if looks := [one for one in looks_of(records, cases) if one["method"] == method]:
            rows.append(
                {
                    "problems": family,
                    "sampler": method,
                    "the bound holds": _share(holds(looks)),
                    "warns": f"{np.mean([one['warned'] for one in looks]):.0%}",
                    "holds where it does not warn": _share(
                        holds([one for one in looks if not one["warned"]])
                    ),
                }
            )
    return rows


def tightness_table(records: list[Record]) -> list[Record]:
    """Medians on the random functions, whose standard deviation is 1."""
    rows = []
    for count in LOOKS:
        looks = [one for one in looks_of(records, RANDOM) if one["trials"] == count]
        bounds = np.array([one["bounds"][LEVELS.index(0.95)] for one in looks])
        regrets = np.maximum([one["regret"] for one in looks], curves.REGRET_FLOOR)
        medians = np.median([bounds, regrets, bounds / regrets], 1).tolist()
        rows.append(
            {"trials": count}
            | dict(zip(("bound", "true regret", "their ratio"), medians, strict=True))
        )
    return rows


def best_trial_table(records: list[Record]) -> list[Record]:
    """Under noise. Each run counts once in the ratio's interval."""
    rows = []
    for family, cases in (("noisy GP functions", RANDOM[::2]), ("tuning tables", SPLITS["report"])):
        looks = looks_of(records, cases)
        rows.append(
            {
                "problems": family,
                "the 90% set holds the best trial": _share(
                    [one["set holds best"] for one in looks]
                ),
                "its median size": int(np.median([one["set size"] for one in looks])),
            }
        )
    logs = np.log([one["shares"] for one in looks]).reshape(-1, len(LOOKS), 2)
    rows[-1]["regret over `best_trial`'s"] = curves.geometric_interval(
        (logs[..., 0] - logs[..., 1]).mean(1)
    )
    return rows


def report(records: list[Record], output: Path) -> None:
    for table in (coverage_table, tightness_table, best_trial_table):
        show(table(records))
    figure = curves.new_figure(6, 4.5)
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], ":", color="black", label="perfect calibration")
    for family, cases in FAMILIES.items():
        trusted = [one for one in looks_of(records, cases) if not one["warned"]]
        ax.plot(LEVELS, [np.mean(holds(trusted, level)) for level in LEVELS], "o-", label=family)
    ax.set(xlabel="stated confidence", ylabel="how often the regret bound holds")
    ax.legend(title="Assessments that did not warn")
    curves.save_figure(figure, output / "coverage.png")


if __name__ == "__main__":
    report(
        *run_comparison(
            __doc__, "coverage", "case", CASES, METHODS, run, first_seed=200, num_seeds=6
        )
    )
