"""Plates with offsets, shared folds, time-outs and ceilings, each beside the ways around them.

Amounts are in the problem's `units`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from es_linconga import AtLeast, Optimizer
from experiments.benchmarks.contests import Contest, honesty, log_ratios
from experiments.methods.verdicts import verdicts
from experiments.problems import catalogue
from experiments.problems.catalogue import make_problem
from experiments.problems.problem import OBJECTIVE, PRECISION, Params, Problem, scales
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record, rounded
from experiments.runner.statistics import share_of
from experiments.runner.tables import Table

OURS, _CLEAN = "ours", "the clean study"
_PLATE = 8
_OFFSET, _INTERACTION, _NOISE = 0.5, 0.1, 0.02  # deviations
_FOLDS = 5
_START = 10  # random trials, which are the same for every method
_RUN_TIMES = ("7z", "Apache", "dconvert", "convolution", "health", "HSMGP", "PostgreSQL", "SQLite")
_RUN_TIMES += ("dedispersion",)
# What to tell of a run that reaches the limit.
_AT_THE_LIMIT: dict[str, Callable[[float, float], Any]] = {
    OURS: lambda limit, _: AtLeast(limit),
    "the limit": lambda limit, _: limit,
    "a penalty": lambda limit, _: limit + 9 * abs(limit),  # PAR10, as in algorithm configuration
    "a failure": lambda *_: math.nan,
    _CLEAN: lambda _, value: value,
}
_FLOORS = {"reached": 0.1, "out of reach": -0.02}  # above the function's minimum

Searched = tuple[Problem, Optimizer]


def _loss(problem: Problem, params: Params) -> float:
    return problem.truth(params)[OBJECTIVE]


def _optimizer(problem: Problem, seed: int, budget: int, **options: Any) -> Optimizer:
    return Optimizer(problem.space, seed=seed, budget=budget, **problem.options, **options)


def _judged(problem: Problem, optimizer: Optimizer, method: str) -> Record:
    found, loss = optimizer.assess(), partial(_loss, problem)
    record = {"log": rounded(math.log(problem.regret([found.params])))}
    if method != OURS:
        return record
    truth = {"regret": loss(found.params) - problem.front.item(), "value": loss(found.params)}
    slack = PRECISION * problem.units.item()
    return record | verdicts(
        found, optimizer.trials, loss, **truth, slack=slack, optima=problem.optima
    )


def plates(case: str, method: str, seed: int, data: Path | None, count: int = 5) -> Record:
    return _judged(*on_plates(case, method, seed, data, count), method)


def on_plates(case: str, method: str, seed: int, data: Path | None, count: int) -> Searched:
    problem, source = make_problem(case, seed, data), np.random.default_rng([seed, *case.encode()])
    optimizer, unit = _optimizer(problem, seed, count * _PLATE), problem.units.item()
    for plate in range(count):
        offset = _OFFSET * source.normal() * (method != _CLEAN)
        for trial in optimizer.ask(_PLATE):
            value = _loss(problem, trial.params) + unit * (offset + _NOISE * source.normal())
            optimizer.tell(trial, value, block=plate if method == OURS else None)
    return problem, optimizer


def folds(case: str, method: str, seed: int, data: Path | None, fits: int = 100) -> Record:
    return _judged(*on_folds(case, method, seed, data, fits), method)


def on_folds(case: str, method: str, seed: int, data: Path | None, fits: int) -> Searched:
    """Each fold adds an offset, a smooth wave and noise of its own. Together they add nothing."""
    problem, source = make_problem(case, seed, data), np.random.default_rng([seed, *case.encode()])
    offsets = _OFFSET * source.normal(size=_FOLDS)
    waves = source.normal(0, 3, (len(problem.space), _FOLDS))

    def objective(params: Params, block: int) -> float:
        point = np.array([*params.values()])
        noise = np.random.default_rng(point.view(np.uint64)).normal(0, _NOISE, _FOLDS)
        parts = offsets + noise + _INTERACTION * math.sqrt(2) * np.cos(point @ waves + 9 * offsets)
        return _loss(problem, params) + problem.units.item() * (parts[block] - parts.mean())

    if method == OURS:
        (optimizer := _optimizer(problem, seed, fits, blocks=_FOLDS)).run(objective, fits)
    else:
        optimizer = _optimizer(problem, seed, fits // _FOLDS)
        optimizer.run(partial(_loss, problem), fits // _FOLDS)
    return problem, optimizer


def time_outs(case: str, method: str, seed: int, data: Path | None, trials: int = 40) -> Record:
    """As for other searches, the score is a mean along the way."""
    problem, optimizer = with_time_outs(case, method, seed, data, trials)
    tried = [trial.params for trial in optimizer.trials]
    logs = [math.log(problem.regret(tried[: count + 1])) for count in range(_START, trials)]
    said = _judged(problem, optimizer, method) if method == OURS else {}
    return said | {"log": rounded(np.mean(logs))}


def with_time_outs(case: str, method: str, seed: int, data: Path | None, trials: int) -> Searched:
    """The limit is the table's median."""
    problem, source = make_problem(case, seed, data), np.random.default_rng(seed)
    optimizer = _optimizer(problem, seed, trials, num_initial=_START)
    limit = np.median(problem.ranked)
    start = source.permutation(len(problem.rows))[:_START]
    for step in range(trials):
        trial = optimizer.ask(fixed=problem.rows[start[step]] if step < _START else None)
        value = _loss(problem, trial.params)
        optimizer.tell(trial, value if value < limit else _AT_THE_LIMIT[method](limit, value))
    return problem, optimizer


def ceilings(
    case: str, floor: str, method: str, seed: int, data: Path | None, trials: int = 30
) -> Record:
    problem, optimizer = with_a_floor(case, method, seed, data, trials, floor)
    lowest = _floor_of(make_problem(case, seed, data), floor)
    bound = (found := optimizer.assess()).regret_bound()
    return _judged(problem, optimizer, method) | {
        "its size": rounded(bound / problem.units.item()),
        "passes": bool(found.value - bound < lowest - PRECISION * problem.units.item()),
    }


def _floor_of(problem: Problem, floor: str) -> float:
    return problem.front.item() + _FLOORS[floor] * problem.units.item()


def with_a_floor(
    case: str, method: str, seed: int, data: Path | None, trials: int, floor: str = "reached"
) -> Searched:
    whole = make_problem(case, seed, data)
    lowest = _floor_of(whole, floor)
    problem = whole
    if lowest > whole.front.item():
        fields = scales(whole.front[0] + whole.units, lowest) | {"optima": ()}
        problem = replace(
            whole, truth=lambda p: {OBJECTIVE: max(_loss(whole, p), lowest)}, **fields
        )
    value_range = (lowest, None) if method == OURS else None
    optimizer = _optimizer(problem, seed, trials, value_range=value_range)
    optimizer.run(partial(_loss, problem), trials)
    return problem, optimizer


def run_times(kind: str, split: str, *, has_data: bool) -> list[str]:
    listed = catalogue.cases(kind, split, has_data=has_data)
    return [case for case in listed if case.partition("/")[2] in _RUN_TIMES]


def _ratios(records: list[Record]) -> Table:
    groups = pd.DataFrame(records).groupby("kind", sort=False)
    return [{"problems": kind} | log_ratios(own, OURS) for kind, own in groups]


def _bounds(records: list[Record]) -> Table:
    groups = pd.DataFrame(records).set_index("family").groupby(["floor", "method"], sort=False)
    return [
        {
            "the floor is": floor,
            "method": method,
            "the median bound": own["its size"].median(),
            "it is zero": share_of(own["its size"] == 0).as_share(),
            "value less bound is below the floor": share_of(own.passes).as_share(),
        }
        for (floor, method), own in groups
    ]


def _declared(
    function: Callable[..., Record],
    seeds: dict[str, int],
    others: Iterable[str],
    table: Callable[[list[Record]], Table] = _ratios,
    **fields: Any,
) -> Benchmark:
    contest = Contest(function.__name__, function, seeds, dict.fromkeys([OURS, *others]), **fields)
    title, by = contest.name.replace("_", " "), ["floor"] * ("floor" in contest.options)
    return Benchmark(contest, {title: table, f"{title} honesty": partial(honesty, by=by)})


BENCHMARKS = [
    _declared(plates, {"short": 8, "tables": 4}, [_CLEAN, "ignoring them"], smoke={"count": 2}),
    _declared(folds, {"short": 6}, ["all five folds"], smoke={"fits": 15}),
    _declared(time_outs, {"tables": 12}, _AT_THE_LIMIT, smoke={"trials": 12}, cases=run_times),
    _declared(
        ceilings,
        {"short": 4},
        ["no range"],
        _bounds,
        options={"floor": list(_FLOORS)},
        smoke={"trials": 8},
    ),
]
