"""Where Entropy Search earns its place: our own model with it, and with improvement alone."""

from collections.abc import Callable, Collection
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from es_linconga import Optimizer
from es_linconga.optimize.answers.front_advice import advise_front
from es_linconga.optimize.search.policy import Situation
from experiments.benchmarks import fronts, stopping
from experiments.common import curves, grids, suite
from experiments.common.assessed_problems import make_problem
from experiments.common.ratios import REGRET_FLOOR, Regrets, mean_and_margin
from experiments.common.records import Record, run_comparison, show

TURNS, INFORMATION, IMPROVEMENT = "taking turns", "information alone", "improvement alone"
POLICIES = {TURNS: "default", INFORMATION: "entropy_search", IMPROVEMENT: "expected_improvement"}


class Setting(NamedTuple):
    problems: Collection[str]
    run: Callable[[str, str, int, Path], Record]  # from a problem, a method, a seed and the data
    num_seeds: int  # fewer where runs are slow
    floor: float = REGRET_FLOOR


def _optimised(case: suite.Case, method: str, seed: int, batch: int = 1) -> Record:
    case = case._replace(options={**case.options, "policy": POLICIES[method]})
    return suite.regrets(case, suite.optimise(case, seed, batch))


def _function(name: str, method: str, seed: int, data: Path, batch: int = 1) -> Record:
    return _optimised(suite.CASES[name](seed), method, seed, batch)


def _table(name: str, method: str, seed: int, data: Path) -> Record:
    return _optimised(suite.table_case(grids.load_real_table(data, name), seed), method, seed)


def _apart(objective_cost: int, name: str, method: str, seed: int, data: Path) -> Record:
    return _optimised(suite.constrained_case(name, seed, objective_cost), method, seed)


def _front(name: str, method: str, seed: int, data: Path) -> Record:
    """The hypervolume that the trials miss, and that which the advised front misses."""
    problem, observe = fronts.load_case(name, seed, data)
    objectives = dict.fromkeys(problem.names, "minimize")
    optimizer = Optimizer(
        problem.space, objectives=objectives, policy=POLICIES[method], num_initial=10, seed=seed
    )
    # For a front, the default policy does not take turns by itself.
    in_turn = patch.object(Situation, "wants_information", lambda self, _: self.step % 2 == 0)
    with in_turn if method == TURNS else nullcontext():
        for _ in range(fronts.NUM_TRIALS):
            trial = optimizer.ask()
            losses = observe(trial.params)
            optimizer.tell(trial, dict(zip(objectives, losses, strict=True)))
    advised = advise_front(optimizer.study).front
    return {
        "best": problem.missed([trial.params for trial in optimizer.trials]),
        "recommended": problem.missed([point.params for point in advised]),
    }


def _until_sure(name: str, method: str, seed: int, data: Path) -> Record:
    """How many trials a run takes to stop. One that never does counts with all of its trials."""
    case, tolerance = stopping.CASES[name]
    problem = make_problem(case, seed)

    def objective(params: dict) -> dict:
        loss, constraints = problem.run(params)
        return {"objective": loss} | constraints

    optimizer = Optimizer(problem.space, policy=POLICIES[method], seed=seed, **problem.options)
    optimizer.run(objective, stopping.MAX_TRIALS, tolerance=tolerance, progress=False)
    return {"recommended": len(optimizer.trials)}


_CONSTRAINED = suite.GROUPS["constrained"]
SETTINGS = {
    "plain functions": Setting(suite.GROUPS["BBOB"], _function, num_seeds=6, floor=1e-3),
    "real tables": Setting(sum(grids.REAL_TABLES.values(), []), _table, num_seeds=4, floor=0),
    "noisy functions": Setting(suite.NOISY, _function, num_seeds=6),
    "batches of 8": Setting(
        suite.GROUPS["BBOB"], partial(_function, batch=8), num_seeds=2, floor=1e-3
    ),
    "constrained": Setting(_CONSTRAINED, _function, num_seeds=4),
    "measured apart, equal costs": Setting(_CONSTRAINED, partial(_apart, 1), num_seeds=2),
    "measured apart, 10 to 1": Setting(_CONSTRAINED, partial(_apart, 10), num_seeds=2),
    "several objectives": Setting(
        fronts.ALL_CASES["report"], _front, num_seeds=2, floor=fronts.FLOOR
    ),
    "trials until sure": Setting(stopping.CASES, _until_sure, num_seeds=4, floor=0),
}
CASES = [f"{name}/{problem}" for name, one in SETTINGS.items() for problem in one.problems]
FIRST_SEED = 300


def run(case: str, method: str, seed: int, data: Path) -> Record:
    setting, problem = case.split("/")
    return SETTINGS[setting].run(problem, method, seed, data)


def _is_wanted(job: Record) -> bool:
    return job["seed"] < FIRST_SEED + SETTINGS[job["case"].split("/")[0]].num_seeds


def _regrets(records: list[Record], key: str) -> dict[str, Regrets]:
    """For each setting in which every policy has a value under `key`."""
    found = {}
    for name, setting in SETTINGS.items():
        own = [r for r in records if r["case"].startswith(f"{name}/") and key in r]
        if {record["method"] for record in own} == set(POLICIES):
            found[name] = Regrets(own, key, setting.floor)
    return found


def table(records: list[Record]) -> list[Record]:
    """Each policy's regret over that of improvement alone."""
    by_answer = {
        "advice": _regrets(records, "recommended"),
        "best trial": _regrets(records, "best"),
    }
    return [
        {"setting": setting, "problems": len(advice.cases)}
        | {
            f"{method}: {answer}": own[setting].ratio(method, IMPROVEMENT)
            for method in (TURNS, INFORMATION)
            for answer, own in by_answer.items()
            if setting in own
        }
        for setting, advice in by_answer["advice"].items()
    ]


def plot(records: list[Record], output: Path) -> None:
    found = _regrets(records, "recommended")
    figure = curves.new_figure(8, 4.8)
    ax = figure.subplots()
    ax.axvline(1, color="black", linewidth=1, label=IMPROVEMENT)
    for method, shift in ((TURNS, -0.15), (INFORMATION, 0.15)):
        changes = [regrets.changes(method, IMPROVEMENT) for regrets in found.values()]
        mean, margin = np.reshape([mean_and_margin(own) for own in changes], (-1, 2)).T
        errors = np.abs(np.exp([mean - margin, mean + margin]) - np.exp(mean))
        ax.errorbar(np.exp(mean), np.arange(len(found)) + shift, xerr=errors, fmt="o", label=method)
    ax.set(xscale="log", xlabel="regret of the advice, or trials, over those of improvement alone")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(range(len(found)), list(found))
    ax.invert_yaxis()
    ax.set_title("Left of the line, Entropy Search helps")
    figure.legend(loc="outside lower center", ncols=3, title="With 95% intervals over problems")
    curves.save_figure(figure, output / "policy.png")


if __name__ == "__main__":
    options = {
        "first_seed": FIRST_SEED,
        "num_seeds": 6,
        "takes_data": True,
        "is_wanted": _is_wanted,
    }
    records, output = run_comparison(__doc__, "policy", CASES, [*POLICIES], run, **options)
    show(table(records))
    plot(records, output)
