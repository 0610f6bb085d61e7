"""Where Entropy Search earns its place: our own model with it, and with improvement alone."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from es_linconga import Optimizer
from es_linconga.optimize.answers.front_advice import advise_front
from es_linconga.optimize.search.policy import Situation
from experiments.benchmarks import fronts, stopping
from experiments.common import constrained_problems, curves, grids, suite
from experiments.common.assessed_problems import make_problem
from experiments.common.front_problems import load_problem
from experiments.common.ratios import REGRET_FLOOR, Regrets, mean_and_margin
from experiments.common.records import Record, run_comparison, show

TURNS, INFORMATION, IMPROVEMENT = "taking turns", "information alone", "improvement alone"
POLICIES = {TURNS: "default", INFORMATION: "entropy_search", IMPROVEMENT: "expected_improvement"}


def _of_the_suite(make, name: str, method: str, seed: int, data: Path, batch: int = 1) -> Record:
    case = make(name, seed, data) if make is _real_table else make(name, seed)
    case = case._replace(options={**case.options, "policy": POLICIES[method]})
    return suite.regrets(case, suite.optimise(case, seed, batch))


def _real_table(name: str, seed: int, data: Path) -> suite.Case:
    return suite.table_case(grids.load_real_table(data, name), seed)


def _bbob(name: str, seed: int) -> suite.Case:
    return suite.CASES[name](seed)


def _front(name: str, method: str, seed: int, data: Path) -> Record:
    """The hypervolume that the trials miss, and that which the advised front misses."""
    problem = load_problem(name.removesuffix(fronts.NOISY), data)
    noise, source = fronts.NOISE * name.endswith(fronts.NOISY), np.random.default_rng(seed)
    objectives = dict.fromkeys(problem.names, "minimize")
    optimizer = Optimizer(
        problem.space, objectives=objectives, policy=POLICIES[method], num_initial=10, seed=seed
    )
    # For a front, the default policy does not take turns by itself.
    in_turn = patch.object(Situation, "wants_information", lambda self, _: self.step % 2 == 0)
    with in_turn if method == TURNS else nullcontext():
        for _ in range(fronts.NUM_TRIALS):
            trial = optimizer.ask()
            losses = problem.observe(trial.params, noise, source)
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


def _constrained(objective_cost: int | None):
    return partial(_of_the_suite, partial(suite.constrained_case, objective_cost=objective_cost))


_TABLES = sum(grids.REAL_TABLES.values(), [])
_CONSTRAINED = sum(constrained_problems.SPLITS.values(), [])
# For each setting: its problems, how to run one, and the floor of its regret.
SETTINGS = {
    "plain functions": (suite.GROUPS["BBOB"], partial(_of_the_suite, _bbob), 1e-3),
    "real tables": (_TABLES, partial(_of_the_suite, _real_table), 0.0),
    "noisy functions": (suite.NOISY, partial(_of_the_suite, suite.noisy_case), REGRET_FLOOR),
    "batches of 8": (suite.GROUPS["BBOB"], partial(_of_the_suite, _bbob, batch=8), 1e-3),
    "constrained": (_CONSTRAINED, _constrained(None), REGRET_FLOOR),
    "measured apart, equal costs": (_CONSTRAINED, _constrained(1), REGRET_FLOOR),
    "measured apart, 10 to 1": (_CONSTRAINED, _constrained(10), REGRET_FLOOR),
    "several objectives": (fronts.ALL_CASES["report"], _front, fronts.FLOOR),
    "trials until sure": (stopping.CASES, _until_sure, 0.0),
}
CASES = [f"{setting}/{name}" for setting, (names, _, _) in SETTINGS.items() for name in names]


def run(case: str, method: str, seed: int, data: Path) -> Record:
    setting, name = case.split("/")
    return SETTINGS[setting][1](name, method, seed, data)


def _regrets(records: list[Record], key: str) -> dict[str, Regrets]:
    """For each setting in which every policy has a value under `key`."""
    found = {}
    for setting, (_, _, floor) in SETTINGS.items():
        own = [r for r in records if r["case"].startswith(f"{setting}/") and key in r]
        if {record["method"] for record in own} == set(POLICIES):
            found[setting] = Regrets(own, key, floor)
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
    options = {"first_seed": 300, "num_seeds": 4, "takes_data": True}
    records, output = run_comparison(__doc__, "policy", CASES, [*POLICIES], run, **options)
    show(table(records))
    plot(records, output)
