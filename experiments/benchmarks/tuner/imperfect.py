"""Plates with offsets, shared folds, time-outs and ceilings, each beside the ways around them.

Amounts are in the problem's `units`.
"""

import math
from collections.abc import Callable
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
from experiments.runner.tables import Table

OURS = "ours"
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
    "the clean study": lambda _, value: value,
}
_FLOORS = {"reached": 0.1, "out of reach": -0.02}  # above the function's minimum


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


def plates(case: str, method: str, seed: int, plates: int, data: Path | None) -> Record:
    problem, source = make_problem(case, seed, data), np.random.default_rng([seed, *case.encode()])
    optimizer, unit = _optimizer(problem, seed, plates * _PLATE), problem.units.item()
    for plate in range(plates):
        offset = _OFFSET * source.normal() * (method != "the clean study")
        for trial in optimizer.ask(_PLATE):
            value = _loss(problem, trial.params) + unit * (offset + _NOISE * source.normal())
            optimizer.tell(trial, value, block=plate if method == OURS else None)
    return _judged(problem, optimizer, method)


def folds(case: str, method: str, seed: int, fits: int, data: Path | None) -> Record:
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
    return _judged(problem, optimizer, method)


def time_outs(case: str, method: str, seed: int, trials: int, data: Path | None) -> Record:
    """The limit is the table's median. As for other searches, the score is a mean along the way."""
    problem, source = make_problem(case, seed, data), np.random.default_rng(seed)
    optimizer = _optimizer(problem, seed, trials, num_initial=_START)
    limit = np.median(problem.ranked)
    start, tried = source.permutation(len(problem.rows))[:_START], []
    for step in range(trials):
        trial = optimizer.ask(fixed=problem.rows[start[step]] if step < _START else None)
        tried.append(trial.params)
        value = _loss(problem, trial.params)
        optimizer.tell(trial, value if value < limit else _AT_THE_LIMIT[method](limit, value))
    logs = [math.log(problem.regret(tried[: count + 1])) for count in range(_START, trials)]
    said = _judged(problem, optimizer, method) if method == OURS else {}
    return said | {"log": rounded(np.mean(logs))}


def ceilings(
    case: str, floor: str, method: str, seed: int, trials: int, data: Path | None
) -> Record:
    whole = make_problem(case, seed, data)
    lowest = whole.front.item() + _FLOORS[floor] * whole.units.item()
    problem = whole
    if lowest > whole.front.item():
        fields = scales(whole.front[0] + whole.units, lowest) | {"optima": ()}
        problem = replace(
            whole, truth=lambda p: {OBJECTIVE: max(_loss(whole, p), lowest)}, **fields
        )
    optimizer = _optimizer(
        problem, seed, trials, value_range=(lowest, None) if method == OURS else None
    )
    optimizer.run(partial(_loss, problem), trials)
    found = optimizer.assess()
    return _judged(problem, optimizer, method) | {
        "its size": found.regret_bound() / problem.units.item()
    }


def _run_times(kind: str, split: str, *, has_data: bool) -> list[str]:
    listed = catalogue.cases(kind, split, has_data=has_data)
    return [case for case in listed if case.partition("/")[2] in _RUN_TIMES]


def _ratios(records: list[Record], by: str) -> Table:
    groups = pd.DataFrame(records).groupby(["kind", by], sort=False)
    return [{"problems": kind, by: group} | log_ratios(own, OURS) for (kind, group), own in groups]


def _declared(contest: Contest, by: str) -> Benchmark:
    title = contest.name.replace("_", " ")
    tables = {title: partial(_ratios, by=by), f"{title} honesty": partial(honesty, by=by)}
    return Benchmark(contest, tables)


def _ours(*methods: str) -> dict[str, None]:
    return dict.fromkeys([OURS, *methods])


_PLATES = _ours("the clean study", "ignoring the plates")
BENCHMARKS = [
    _declared(
        Contest(
            "plates", plates, {"short": 8, "tables": 4}, _PLATES, {"plates": [5]}, {"plates": 2}
        ),
        "plates",
    ),
    _declared(
        Contest(
            "folds", folds, {"short": 6}, _ours("all five folds"), {"fits": [100]}, {"fits": 15}
        ),
        "fits",
    ),
    _declared(
        Contest(
            "time_outs",
            time_outs,
            {"tables": 12},
            _ours(*_AT_THE_LIMIT),
            {"trials": [40]},
            {"trials": 12},
            _run_times,
        ),
        "trials",
    ),
    _declared(
        Contest(
            "ceilings",
            ceilings,
            {"short": 4},
            _ours("no range"),
            {"floor": list(_FLOORS), "trials": [30]},
            {"trials": 8},
        ),
        "floor",
    ),
]
