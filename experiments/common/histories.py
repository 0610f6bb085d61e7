"""Trials of an assessed problem, from our sampler, TPE or random search."""

from collections.abc import Collection, Iterator, Mapping
from itertools import count, islice
from typing import Any, Protocol

import numpy as np
import optuna
import pandas as pd

from es_linconga import Categorical, Optimizer
from experiments.common.fidelity_tables import SIZES
from experiments.common.spaces import Params, suggest_all
from experiments.common.studies import NUM_STARTUP_TRIALS

OURS = "ours"
PEERS = {"TPE": optuna.samplers.TPESampler, "random search": optuna.samplers.RandomSampler}
Loss = float | dict[str, float | None] | None  # several objectives go by name. None is unmeasured
Result = tuple[Params, Loss, dict[str, float]]  # with the constraints

_SIZES_IN_TURN = (SIZES[0], SIZES[len(SIZES) // 2], SIZES[-1])  # the peers know of no fidelity


class Runnable(Protocol):
    """A problem with one objective or with several."""

    space: Mapping[str, Any]
    options: Mapping[str, Any]  # for `Optimizer`

    def run(self, params: Params) -> tuple[Loss, dict[str, float]]: ...


def suggest(problem: Runnable, trial: optuna.Trial) -> Params:
    """The params of an Optuna trial."""
    params: Params = {}
    for name, one in problem.space.items():
        parents = problem.options.get("conditions", {}).get(name, {})
        if any(params.get(parent) not in values for parent, values in parents.items()):
            continue
        if name == problem.options.get("fidelity"):
            params[name] = _SIZES_IN_TURN[trial.number % len(_SIZES_IN_TURN)]
        else:
            params |= suggest_all(trial, {name: one})
    return params


def _by_optuna(problem: Runnable, sampler: str, seed: int) -> Iterator[Result]:
    """On a list, a trial runs the nearest row that is still untried."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    directions = list(problem.options.get("objectives", {}).values()) or ["minimize"]
    study = optuna.create_study(
        sampler=optuna.samplers.RandomSampler(seed=seed), directions=directions
    )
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
        study.tell(trial, list(loss.values()) if isinstance(loss, dict) else loss)
        # The peers cannot measure outputs apart. So every other trial leaves out the first.
        if "costs" in problem.options and number >= NUM_STARTUP_TRIALS and number % 2:
            loss, constraints = _only(list(problem.options["costs"])[1:], loss, constraints)
        yield params, loss, constraints


def _only(
    names: Collection[str], loss: Loss, constraints: dict[str, float]
) -> tuple[Loss, dict[str, float]]:
    """What a trial shows if it measures only some outputs."""
    constraints = {name: value for name, value in constraints.items() if name in names}
    if isinstance(loss, dict):
        return {name: value if name in names else None for name, value in loss.items()}, constraints
    return loss if "objective" in names else None, constraints


def _gaps(problem: Runnable, column: pd.Series, value: object) -> pd.Series:
    one = problem.space[column.name]
    if isinstance(one, Categorical):
        return column != value
    return np.square((column - value) / (one.high - one.low))


def told(problem: Runnable, results: list[Result], seed: int) -> Optimizer:
    optimizer = Optimizer(problem.space, num_initial=len(results), seed=seed, **problem.options)
    for params, loss, constraints in results:
        optimizer.tell(params, loss, constraints=constraints)
    return optimizer


def history(problem: Runnable, sampler: str, num_trials: int, seed: int) -> list[Result]:
    """Every sampler starts from the same random trials."""
    if sampler != OURS:
        return list(islice(_by_optuna(problem, sampler, seed), num_trials))
    results = history(problem, "random search", NUM_STARTUP_TRIALS, seed)
    optimizer = told(problem, results, seed)
    while len(results) < num_trials:
        trial = optimizer.ask()
        loss, constraints = _only(trial.measure, *problem.run(trial.params))
        optimizer.tell(trial, loss, constraints=constraints)
        results.append((trial.params, loss, constraints))
    return results
