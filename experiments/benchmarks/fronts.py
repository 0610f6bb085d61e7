"""Several objectives: the hypervolume that the trials miss, and under noise the advised front."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import moocore
import numpy as np
import optuna
import torch

from es_linconga.integrations.optuna import assess
from experiments.common.front_peers import expected_losses, next_by_qlognehvi
from experiments.common.front_problems import (
    CASES,
    NOISE,
    NOISY_FUNCTIONS,
    FrontProblem,
    load_problem,
)
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.spaces import Params, suggest_all
from experiments.common.studies import start_study
from experiments.common.warps import WITH_OUR_WARPS

OURS = "EntropySearchSampler"
PEERS = [
    "GPSampler",
    "GPSampler" + WITH_OUR_WARPS,
    "qLogNEHVI",
    "qLogNEHVI" + WITH_OUR_WARPS,
    "TPESampler",
    "NSGA-II",
]
FIRST_SEED = 100
NUM_TRIALS = 50
NOISY = ", noisy"
MOST_POINTS = 40
FLOOR = 1e-3
ALL_CASES = {
    split: [*names, *(name + NOISY for name in NOISY_FUNCTIONS[split])]
    for split, names in CASES.items()
}


def load_case(
    case: str, seed: int, data: Path
) -> tuple[FrontProblem, Callable[[Params], np.ndarray]]:
    """The problem, and a function that gives a trial's losses with the case's noise."""
    problem = load_problem(case.removesuffix(NOISY), data)
    noise, source = NOISE * case.endswith(NOISY), np.random.default_rng(seed)
    return problem, partial(problem.observe, noise=noise, source=source)


def run(case: str, method: str, seed: int, data: Path) -> Record:
    problem, observe = load_case(case, seed, data)

    def objective(trial: optuna.Trial) -> list[float]:
        return observe(suggest_all(trial, problem.space)).tolist()

    is_botorch, is_warped = method.startswith("qLogNEHVI"), method.endswith(WITH_OUR_WARPS)
    sampler = "random search" if is_botorch else method
    study = start_study(objective, sampler, seed, num_objectives=len(problem.names))
    if not is_botorch:
        study.optimize(objective, NUM_TRIALS - len(study.trials))
    settings, losses = [t.params for t in study.trials], [t.values for t in study.trials]
    torch.manual_seed(seed)
    while len(settings) < NUM_TRIALS:
        settings.append(next_by_qlognehvi(problem, settings, losses, is_warped))
        losses.append(observe(settings[-1]))
    record = {"trials": problem.missed(settings)}
    if not case.endswith(NOISY):
        return record

    if is_botorch:
        losses = expected_losses(problem, settings, losses, is_warped)
    elif method == OURS:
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


def _trials(records: list[Record], *, is_noisy: bool) -> Regrets | None:
    own = [record for record in records if record["case"].endswith(NOISY) == is_noisy]
    return Regrets(own, "trials", FLOOR) if own else None


def trials_table(records: list[Record]) -> list[Record]:
    """What our trials miss over what each peer's miss, without noise."""
    regrets = _trials(records, is_noisy=False)
    if regrets is None or OURS not in regrets.methods:
        return []
    rows = regrets.comparisons(OURS, PEERS, high_floor=0.03)
    if peers := [row["ours over"] for row in rows]:
        best = regrets.comparison(OURS, *peers, high_floor=0.03)
        rows.append({"ours over": "the best peer on each problem"} | best)
    return rows


def noise_table(records: list[Record]) -> list[Record]:
    """The same under noise. Against each peer's whole front, ours gets as many points."""
    regrets = _trials(records, is_noisy=True)
    fronts = {(r["case"], r["seed"], r["method"]): r["advised"] for r in records if "advised" in r}
    rows = []
    for peer in PEERS:
        if regrets is None or not {OURS, peer} <= set(regrets.methods):
            continue
        advised = Regrets(
            (r for r in records if (r["case"], r["seed"], peer) in fronts),
            lambda r, peer=peer: r["advised"][: len(fronts[r["case"], r["seed"], peer])][-1],
            FLOOR,
        )
        ratios = {"trials": regrets.ratio(OURS, peer), "advised front": advised.ratio(OURS, peer)}
        rows.append({"ours over": peer} | ratios)
    return rows


def _is_wanted(job: Record) -> bool:
    """qLogNEHVI with our warps is the slowest, so it gets only the first seed."""
    return job["seed"] == FIRST_SEED or job["method"] != "qLogNEHVI" + WITH_OUR_WARPS


if __name__ == "__main__":
    options = {
        "first_seed": FIRST_SEED,
        "num_seeds": 2,
        "takes_data": True,
        "is_wanted": _is_wanted,
    }
    records, _ = run_comparison(__doc__, "fronts", ALL_CASES, [OURS, *PEERS], run, **options)
    show(trials_table(records))
    show(noise_table(records))
