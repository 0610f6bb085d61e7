"""Trials of an assessed problem, from our sampler, TPE or random search."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np
import optuna
import pandas as pd

from es_linconga import Categorical, Integer, Optimizer
from experiments.common.assessed_problems import Params, Problem
from experiments.common.fidelity_tables import SIZES
from experiments.common.studies import NUM_STARTUP_TRIALS

OURS = "ours"
PEERS = {"TPE": optuna.samplers.TPESampler, "random search": optuna.samplers.RandomSampler}
Result = tuple[Params, float | None, dict[str, float]]  # with the objective, and the constraints

_SIZES_IN_TURN = (SIZES[0], SIZES[len(SIZES) // 2], SIZES[-1])  # the peers know of no fidelity


def suggest(problem: Problem, trial: optuna.Trial) -> Params:
    """The params of an Optuna trial."""
    params: Params = {}
    for name, one in problem.space.items():
        parents = problem.options.get("conditions", {}).get(name, {})
        if any(params.get(parent) not in values for parent, values in parents.items()):
            continue
        if name == problem.options.get("fidelity"):
            params[name] = _SIZES_IN_TURN[trial.number % len(_SIZES_IN_TURN)]
        elif isinstance(one, Categorical):
            params[name] = trial.suggest_categorical(name, list(one.choices))
        else:
            ask = trial.suggest_int if isinstance(one, Integer) else trial.suggest_float
            params[name] = ask(name, one.low, one.high)
    return params


def _by_optuna(problem: Problem, sampler: str, seed: int) -> Iterator[Result]:
    """On a list, a trial runs the nearest row that is still untried."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=seed))
    rows = pd.DataFrame(problem.options.get("candidates", []))
    for number in count():
        if number == NUM_STARTUP_TRIALS:
            study.sampler = PEERS[sampler](seed=seed + 10_000)
        trial = study.ask()
        params = suggest(problem, trial)
        if len(rows):
            nearest = sum(_gaps(problem, rows[name], params[name]) for name in params).idxmin()
            params, rows = problem.options["candidates"][nearest], rows.drop(nearest)
        loss, constraints = problem.run(params)
        for name, value in constraints.items():
            trial.set_constraint(name, value)
        study.tell(trial, loss)
        # The peers cannot measure outputs apart. So every other trial shows only the constraints.
        is_cheap = "costs" in problem.options and number >= NUM_STARTUP_TRIALS and number % 2
        yield params, None if is_cheap else loss, constraints


def _gaps(problem: Problem, column: pd.Series, value: object) -> pd.Series:
    one = problem.space[column.name]
    if isinstance(one, Categorical):
        return column != value
    return np.square((column - value) / (one.high - one.low))


def told(problem: Problem, results: list[Result], seed: int) -> Optimizer:
    optimizer = Optimizer(problem.space, num_initial=len(results), seed=seed, **problem.options)
    for params, loss, constraints in results:
        optimizer.tell(params, loss, constraints=constraints)
    return optimizer


def history(problem: Problem, sampler: str, num_trials: int, seed: int) -> list[Result]:
    """Every sampler starts from the same random trials."""
    if sampler != OURS:
        return list(islice(_by_optuna(problem, sampler, seed), num_trials))
    results = history(problem, "random search", NUM_STARTUP_TRIALS, seed)
    optimizer = told(problem, results, seed)
    while len(results) < num_trials:
        trial = optimizer.ask()
        loss, constraints = problem.run(trial.params)
        loss = loss if "objective" in trial.measure else None
        constraints = {name: one for name, one in constraints.items() if name in trial.measure}
        optimizer.tell(trial, loss, constraints=constraints)
        results.append((trial.params, loss, constraints))
    return results
