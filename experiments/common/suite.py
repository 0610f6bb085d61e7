"""A suite that takes `Optimizer` through each kind of study. It uses the public interface alone."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import cocoex
import numpy as np
import torch
from botorch import test_functions

from es_linconga import Optimizer
from experiments.common import constrained_problems, tuning_tables
from experiments.common.fidelity_tables import FIDELITY, FIDELITY_SPACE, load_fidelity_table
from experiments.common.records import Record
from experiments.common.spaces import Params, cube

# A function, and its noise as a share of its standard deviation over the box.
NOISY = {
    "Branin, 15%": (test_functions.Branin(), 0.15),
    "Hartmann-3, 30%": (test_functions.Hartmann(dim=3), 0.3),
    "Styblinski-Tang-3, 20%": (test_functions.StyblinskiTang(dim=3), 0.2),
    "Levy-4, 20%": (test_functions.Levy(dim=4), 0.2),
    "Hartmann-6, 20%": (test_functions.Hartmann(dim=6), 0.2),
    "Ackley-3, 20%": (test_functions.Ackley(dim=3, bounds=[(-20.0, 30.0)] * 3), 0.2),
    "Michalewicz-2, 20%": (test_functions.Michalewicz(dim=2), 0.2),
    "Rosenbrock-3, 2%": (test_functions.Rosenbrock(dim=3), 0.02),
}


class Case(NamedTuple):
    """One problem, with its noise already seeded."""

    space: Mapping[str, Any]
    observe: Callable[[Params], dict[str, float]]  # every output by name, and perhaps the "cost"
    regret: Callable[[Params], float]
    budget: int  # in trials of every output at full fidelity
    options: Mapping[str, Any] = {}  # for `Optimizer`


def spread_of(function: test_functions.SyntheticTestFunction) -> float:
    """Its standard deviation over its box."""
    unit = torch.quasirandom.SobolEngine(function.dim).draw(4096, dtype=torch.float64)
    return function.evaluate_true(torch.lerp(*function.bounds, unit)).std().item()


def _array(params: Params) -> np.ndarray:
    return np.array(list(params.values()))


def _table(name: str, seed: int) -> Case:
    return table_case(tuning_tables.load_table(name), seed)


def table_case(rows: tuning_tables.Settings, seed: int) -> Case:
    source = np.random.default_rng(seed)
    return Case(rows.space, lambda p: {"objective": rows.observe(p, source)}, rows.regret, 60)


def _bbob(number: int, seed: int) -> Case:
    problem = cocoex.BareProblem("bbob", number, 5, 1 + seed)

    def regret(params: Params) -> float:
        return problem(_array(params)) - problem.best_value()

    return Case(cube(5, -5, 5), lambda p: {"objective": problem(_array(p))}, regret, 60)


def _noisy(name: str, seed: int) -> Case:
    function, share = NOISY[name]
    noise = partial(np.random.default_rng(seed).normal, scale=share * spread_of(function))

    def regret(params: Params) -> float:
        point = torch.lerp(*function.bounds, torch.from_numpy(_array(params))[None])
        return function.evaluate_true(point).item() - function.optimal_value

    return Case(cube(function.dim), lambda p: {"objective": noise(regret(p))}, regret, 45)


def constrained_case(name: str, seed: int, objective_cost: int | None = None) -> Case:
    """With an `objective_cost`, outputs are measured apart, and each constraint costs 1."""
    problem = constrained_problems.load_problem(name)
    source = np.random.default_rng(seed)

    def observe(params: Params) -> dict[str, float]:
        loss, values = problem.observe(params, source)
        return {"objective": loss} | values

    options = {"constraints": dict.fromkeys(problem.constraints, (None, 0)), "num_initial": 10}
    if objective_cost is None:
        return Case(problem.space, observe, problem.regret, 35, options)
    costs = {"objective": objective_cost} | dict.fromkeys(problem.constraints, 1)
    return Case(problem.space, observe, problem.regret, 20, options | {"costs": costs})


def _fidelity(task: str, misleads: bool, seed: int) -> Case:
    rows = load_fidelity_table(task, misleads=misleads)

    def observe(params: Params) -> dict[str, float]:
        return dict(zip(("objective", "cost"), rows.observe(params, params[FIDELITY]), strict=True))

    space = rows.space | FIDELITY_SPACE
    return Case(space, observe, rows.regret, 14 if misleads else 7, {"fidelity": FIDELITY})


def _walled(shape: str, report: str, seed: int) -> Case:
    """A bowl whose centre lies beyond a wall. `report` says what a trial shows of the wall."""
    dimension = int(shape[0])
    direction = np.random.default_rng(seed).uniform(0.3, 1, dimension)
    direction /= np.linalg.norm(direction)
    centre = 0.45 + 0.5 * direction

    def excess(x: np.ndarray) -> float:
        offset = x - 0.45
        return float(offset @ direction if "plane" in shape else np.linalg.norm(offset)) - 0.3

    def observe(params: Params) -> dict[str, float]:
        x = _array(params)
        loss = float(np.square(x - centre).sum())
        if report == "a failure":
            return {"objective": math.nan if excess(x) > 0 else loss}
        wall = max(excess(x), 0.0) if report == "a violation" else float(excess(x) > 0)
        return {"objective": loss, "wall": wall}

    def regret(params: Params) -> float:
        x = _array(params)
        return 1.0 if excess(x) > 0 else float(np.square(x - centre).sum()) - 0.2**2

    options = {} if report == "a failure" else {"constraints": {"wall": (None, 0)}}
    return Case(cube(dimension), observe, regret, 20 + 5 * dimension, options)


def _crashing(name: str, kind: str, seed: int) -> Case:
    """Trials fail at random, or in a corner that holds 40% of the box and not the optimum."""
    case = _noisy(name, seed)
    source = np.random.default_rng(seed)

    def observe(params: Params) -> dict[str, float]:
        has_failed = source.random() < 0.15 if kind == "chance" else _array(params)[:2].sum() > 1.1
        return {"objective": math.nan if has_failed else case.regret(params)}

    def regret(params: Params) -> float:
        return 1.0 if kind != "chance" and _array(params)[:2].sum() > 1.1 else case.regret(params)

    return case._replace(observe=observe, regret=regret, budget=35)


_WALLS = ("2-d plane", "2-d ball", "4-d plane", "4-d ball")
_CONSTRAINED = [name for names in constrained_problems.SPLITS.values() for name in names]
GROUPS: dict[str, dict[str, Callable[[int], Case]]] = {
    "tuning tables": {name: partial(_table, name) for name in tuning_tables.SPLITS["choose"]},
    "BBOB": {f"BBOB {number}": partial(_bbob, number) for number in range(1, 25)},
    "noisy": {name: partial(_noisy, name) for name in NOISY},
    "constrained": {name: partial(constrained_case, name) for name in _CONSTRAINED},
    "measured apart": {
        f"{name}, {cost} to 1": partial(constrained_case, name, objective_cost=cost)
        for name in ("Gramacy", "spring", "naval table")
        for cost in (1, 10)
    },
    "a fidelity": {
        task + ", misleading" * misleads: partial(_fidelity, task, misleads)
        for task in ("SVM", "network")
        for misleads in (False, True)
    },
    "pass or fail": {
        f"{shape}, {report}": partial(_walled, shape, report)
        for shape in _WALLS
        for report in ("a flag", "a violation")
    },
    "failures": {f"{shape}, a failure": partial(_walled, shape, "a failure") for shape in _WALLS}
    | {
        f"{name.split(',')[0]}, {kind} fails": partial(_crashing, name, kind)
        for name in list(NOISY)[:2]
        for kind in ("chance", "a corner")
    },
}
CASES = {name: make for cases in GROUPS.values() for name, make in cases.items()}


def optimise(case: Case, seed: int, batch: int = 1) -> Optimizer:
    """Run batches of trials for as long as the budget can pay for them."""
    optimizer = Optimizer(case.space, seed=seed, **case.options)
    costs = case.options.get("costs")
    spent = 0.0
    while spent < case.budget:
        for trial in optimizer.ask(batch):
            values = case.observe(trial.params)
            cost = values.pop("cost", None)
            share = sum(map(costs.get, trial.measure)) / sum(costs.values()) if costs else 1
            spent += share * (cost or 1)
            if spent <= case.budget + 1e-9:
                told = {name: values[name] for name in trial.measure}
                optimizer.tell(trial, told.pop("objective", None), constraints=told, cost=cost)
    return optimizer


def run(name: str, seed: int) -> Record:
    case = CASES[name](seed)
    return regrets(case, optimise(case, seed))


def regrets(case: Case, optimizer: Optimizer) -> Record:
    """That of the best trial, or 1 if there is none, and that of the recommendation."""
    with warnings.catch_warnings(action="ignore"):
        advice = optimizer.recommend()
    best = 1.0 if optimizer.best is None else case.regret(optimizer.best.params)
    return {"best": float(f"{best:.4g}"), "recommended": float(f"{case.regret(advice.params):.4g}")}
