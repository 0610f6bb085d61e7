"""Several objectives: the hypervolume that the trials miss, and under noise the advised front."""

from pathlib import Path
from unittest.mock import patch

import moocore
import numpy as np
import optuna
import pandas as pd
import torch

from es_linconga.integrations.optuna import assess
from experiments.common import curves
from experiments.common.front_peers import expected_losses, next_by_qlognehvi
from experiments.common.front_problems import CASES, FUNCTIONS, FrontProblem, Params, load_problem
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import start_study

OURS = "EntropySearchSampler"
PEERS = ["GPSampler", "qLogNEHVI", "TPESampler", "NSGA-II"]
# Our sampler with one of its rules changed.
VARIANTS = {
    "taking turns": ("policy.Situation.wants_information", lambda self, _: self.step % 2 == 0),
    "no wide frames": ("searcher._WIDENINGS", (0.0,)),
}
METHODS = [OURS, "information alone", *VARIANTS, *PEERS]
NUM_TRIALS = 50
NOISE = 0.1
NOISY = ", noisy"
MOST_POINTS = 40
FLOOR = 1e-3
# With four objectives a run of qLogNEHVI takes many minutes, so that problem has no noisy twin.
ALL_CASES = {
    split: [*names, *(name + NOISY for name in FUNCTIONS[split] if name != "car side impact")]
    for split, names in CASES.items()
}


def run(case: str, method: str, seed: int, data: Path) -> Record:
    if method in VARIANTS:
        name, value = VARIANTS[method]
        with patch(f"es_linconga.optimize.search.{name}", value):
            return run(case, OURS, seed, data)
    problem = load_problem(case.removesuffix(NOISY), data)
    noise, source = NOISE * case.endswith(NOISY), np.random.default_rng(seed)

    def objective(trial: optuna.Trial) -> list[float]:
        return problem.observe(problem.suggest(trial), noise, source).tolist()

    sampler = "random search" if method == "qLogNEHVI" else method
    study = start_study(objective, sampler, seed, num_objectives=len(problem.names))
    if method != "qLogNEHVI":
        study.optimize(objective, NUM_TRIALS - len(study.trials))
    settings, losses = [t.params for t in study.trials], [t.values for t in study.trials]
    torch.manual_seed(seed)
    while len(settings) < NUM_TRIALS:
        settings.append(next_by_qlognehvi(problem, settings, losses))
        losses.append(problem.observe(settings[-1], noise, source))
    record = {"trials": problem.missed(settings)}
    if not noise:
        return record

    if method == "qLogNEHVI":
        losses = expected_losses(problem, settings, losses)
    elif method not in PEERS:
        front = assess(study, seed=0).front
        settings, losses = [p.params for p in front], [list(p.values.values()) for p in front]
    order = by_gain(problem, settings, np.array(losses))
    return record | {"advised": [problem.missed(order[: n + 1]) for n in range(len(order))]}


def by_gain(problem: FrontProblem, settings: list[Params], believed: np.ndarray) -> list[Params]:
    """The front of the believed losses. Each next point adds the most believed hypervolume."""
    left = np.flatnonzero(moocore.is_nondominated(believed)).tolist()
    chosen: list[int] = []
    while left and len(chosen) < MOST_POINTS:
        chosen.append(max(left, key=lambda n: problem.volume(believed[[*chosen, n]])))
        left.remove(chosen[-1])
    return [settings[number] for number in chosen]


def _ratios(logs: pd.DataFrame) -> dict[str, str]:
    """For `problems x methods` logs of ours over theirs. Intervals are over problems."""
    logs = logs[[name for name in METHODS if name in logs]]
    logs = logs.assign(**{"the best peer on each problem": logs.filter(PEERS).max(axis=1)})
    return {name: curves.geometric_interval(own.to_numpy()) for name, own in logs.items()}


def _as_rows(columns: dict[str, dict[str, str]]) -> list[Record]:
    return pd.DataFrame(columns).rename_axis("ours over").reset_index().to_dict("records")


def trials_table(records: list[Record]) -> list[Record]:
    frame = pd.DataFrame(records)
    frame["log"] = curves.log_regret(frame.trials, FLOOR)
    logs = frame.pivot_table("log", ["case", "seed"], "method")
    others = [name for name in METHODS[1:] if name in logs]
    logs = logs[others].rsub(logs[OURS], axis=0).groupby("case").mean()
    is_noisy = logs.index.str.endswith(NOISY)
    is_function = logs.index.isin([*FUNCTIONS["report"], *FUNCTIONS["choose"]])
    groups = {
        "functions and tables": ~is_noisy,
        "functions": is_function,
        "tables": ~is_noisy & ~is_function,
        "noisy functions": is_noisy,
    }
    return _as_rows(
        {f"{k.sum()} {name}": _ratios(logs[k]) for name, k in groups.items() if k.any()}
    )


def advice_table(records: list[Record]) -> list[Record]:
    """Against each peer's whole front, ours gets as many points."""
    fronts = {(r["case"], r["seed"], r["method"]): r["advised"] for r in records if "advised" in r}
    ratios = []
    for (case, seed, method), theirs in fronts.items():
        if method != OURS and (case, seed, OURS) in fronts:
            own = fronts[case, seed, OURS][: len(theirs)]
            logs = curves.log_regret([own[-1], theirs[-1]], FLOOR)
            ratios.append({"case": case, "method": method, "log": logs[0] - logs[1]})
    if not ratios:
        return []
    logs = pd.DataFrame(ratios).pivot_table("log", "case", "method")
    return _as_rows({f"{len(logs)} noisy functions": _ratios(logs)})


if __name__ == "__main__":
    options = {"num_seeds": 2, "takes_data": True}
    records, _ = run_comparison(__doc__, "fronts", "case", ALL_CASES, METHODS, run, **options)
    if {OURS, *PEERS} <= {record["method"] for record in records}:
        show(trials_table(records))
        show(advice_table(records))
