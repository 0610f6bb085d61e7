"""Every method by name, and the one function that runs a method on a case."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from optuna import pruners, samplers

from experiments.methods import ours
from experiments.methods.loops import by_botorch
from experiments.methods.run import BudgetSpent, Run
from experiments.methods.samplers import by_gp_sampler, by_halving_that_restarts, by_optuna
from experiments.problems.catalogue import make_problem
from experiments.problems.problem import NUM_EPOCHS
from experiments.runner.records import Record, rounded


class Method(NamedTuple):
    search: Callable[[Run], None]  # runs trials until the budget is spent
    package: str | None = None  # whose version a peer's runs are kept under. Ours has none
    keeps_history: bool = True


def _optuna(search: Callable, **options: object) -> Method:
    return Method(partial(search, **options), "optuna", keeps_history=search is by_optuna)


def _botorch(name: str, **options: bool) -> Method:
    package = None if name == "EntropySearch" else "botorch"
    return Method(partial(by_botorch, name=name, **options), package, keeps_history=False)


OURS, TPE, RANDOM = "ours", "TPE", "random search"
GP_SAMPLER, LOG_EI = "GPSampler with our warps", "LogEI with our warps"
_HALVING = partial(pruners.SuccessiveHalvingPruner, 1, 3)
_HYPERBAND = partial(pruners.HyperbandPruner, 1, NUM_EPOCHS, 3)
METHODS = {
    OURS: Method(ours.search),
    "improvement alone": Method(partial(ours.search, policy="expected_improvement")),
    "information alone": Method(partial(ours.search, policy="entropy_search")),
    "batches of 8": Method(partial(ours.search, batch=8)),
    "batches by improvement": Method(partial(ours.search, batch=8, policy="expected_improvement")),
    "ours without the fidelity": Method(ours.without_the_fidelity),
    "earlier studies": Method(ours.with_earlier_studies),
    "misleading studies": Method(partial(ours.with_earlier_studies, maximize=True)),
    "their best points first": Method(ours.from_their_best_points),
    "our pruner alone": Method(partial(ours.search, is_random=True)),
    "our pruner alone, at 90%": Method(partial(ours.search, is_random=True, confidence=0.9)),
    RANDOM: _optuna(by_optuna, sampler=None),
    TPE: _optuna(by_optuna, sampler=samplers.TPESampler),
    "GPSampler": _optuna(by_gp_sampler, has_warps=False),
    GP_SAMPLER: _optuna(by_gp_sampler, has_warps=True),
    "random search with halving": _optuna(by_optuna, sampler=None, pruner=_HALVING),
    "random search with MedianPruner": _optuna(
        by_optuna, sampler=None, pruner=pruners.MedianPruner
    ),
    "TPE with MedianPruner": _optuna(
        by_optuna, sampler=samplers.TPESampler, pruner=pruners.MedianPruner
    ),
    "TPE with Hyperband": _optuna(by_optuna, sampler=samplers.TPESampler, pruner=_HYPERBAND),
    "halving that restarts": _optuna(by_halving_that_restarts),
    LOG_EI: _botorch("LogEI", has_warps=True),
    "qLogNEHVI with our warps": _botorch("qLogNEHVI", has_warps=True),
    **{name: _botorch(name, advises=True) for name in ("EntropySearch", "LogEI", "GIBBON", "JES")},
}


def search(case: str, method: str, seed: int, budget: int, start: int, data: Path | None) -> Record:
    """The regret of the best trial at each cost, and of any advice, and the trials themselves."""
    problem = make_problem(case, seed, data)
    run = Run(problem, budget, seed, start)
    with suppress(BudgetSpent):
        METHODS[method].search(run)
    record: Record = {"curve": run.curve(start)}
    if run.advice:
        record["advised"] = [rounded(problem.regret([params]), 3) for params in run.advice]
    return record | ({"history": run.history} if METHODS[method].keeps_history else {})
