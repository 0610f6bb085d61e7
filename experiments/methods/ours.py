"""`Optimizer` as a method, and the transforms that it lends to its peers."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from es_linconga import Optimizer, Trial
from experiments.methods.run import Result, Run
from experiments.problems.problem import NUM_EPOCHS, Params, Problem


def tell(
    optimizer: Optimizer, problem: Problem, result: Result, trial: Trial | None = None
) -> None:
    """Without the `trial` that asked for it, the result comes from another method's history."""
    if trial is None and result.reports:
        trial = optimizer.ask(fixed=result.params)
        for epoch, loss in enumerate(result.reports, 1):
            optimizer.report(trial, epoch, loss)
    outputs = dict.fromkeys(trial.measure if trial else problem.objectives) | result.outputs
    cost = result.cost if problem.target else None
    optimizer.tell(trial or result.params, outputs, pruned=result.is_pruned, cost=cost)


def told(run: Run, **options: Any) -> Optimizer:
    """An optimiser that knows the run's results so far."""
    optimizer = Optimizer(run.problem.space, **{"seed": run.seed, **run.problem.options} | options)
    for result in run.results:
        tell(optimizer, run.problem, result)
    return optimizer


def search(
    run: Run,
    *,
    batch: int = 1,
    first: Sequence[Params] = (),
    confidence: float = 0.98,
    is_random: bool = False,
    **options: Any,
) -> None:
    """Ask for batches, after the settings to try `first`. The `options` are `Optimizer`'s.

    With `is_random` it only prunes, and the settings are random.
    """
    problem, first = run.problem, list(first)
    has_cheap_trials = problem.target or problem.curve or "costs" in problem.options
    planned = {"budget": None if has_cheap_trials else int(run.budget)}
    optimizer = told(run, num_initial=len(run.results) or None, **planned | options)
    while True:
        run.check_budget()
        fixed = run.nearest_untried(first.pop(0)) if first else {}
        for trial in optimizer.ask(batch, fixed=run.random_setting() if is_random else fixed):

            def should_prune(epoch: int, loss: float, trial: Trial = trial) -> bool:
                optimizer.report(trial, epoch, loss)
                return epoch < NUM_EPOCHS and optimizer.should_prune(trial, confidence)

            result = run.evaluate(problem.target | trial.params, trial.measure, should_prune)
            tell(optimizer, problem, result, trial)


def without_the_fidelity(run: Run) -> None:
    problem = run.problem
    space = {name: one for name, one in problem.space.items() if name not in problem.target}
    options = {**problem.options, "fidelity": None}
    optimizer = Optimizer(space, seed=run.seed, budget=int(run.budget), **options)
    while True:
        run.check_budget()
        trial = optimizer.ask()
        optimizer.tell(trial, run.evaluate(trial.params | problem.target).outputs)


def with_earlier_studies(run: Run, *, maximize: bool = False) -> None:
    """With `maximize` they mislead, since their worst trials pass for their best."""
    studies = [Optimizer(run.problem.space, maximize=maximize, seed=0) for _ in run.problem.related]
    for study, results in zip(studies, run.problem.related, strict=True):
        for params, loss in results:
            study.tell(params, loss)
    search(run, earlier=studies)


def from_their_best_points(run: Run) -> None:
    """The simple way to use earlier studies."""
    search(run, first=[min(own, key=lambda pair: pair[1])[0] for own in run.problem.related])


class Warps:
    """Our model transforms each output before it fits a GP. This gives a peer the same transforms.

    They are chosen afresh for each trial. The results must all be complete.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._optimizer = run, told(run, candidates=None)

    def models(self) -> dict[str, Any]:
        for result in self._run.results[len(self._optimizer.trials) :]:
            tell(self._optimizer, self._run.problem, result)
        return self._optimizer.study.models

    def outputs(self) -> Tensor:
        """`n x outputs`. Lower is still better, and a constraint is still met up to zero."""
        # It is not public, and this module must also load beside the package of an older commit.
        from es_linconga.models.regression import Regression

        problem, values, models = self._run.problem, raw_outputs(self._run), self.models()
        for column, name in enumerate(problem.outputs):
            if isinstance(model := models[name], Regression):
                warped = model.warp.forward(values[:, column])
                is_limited = name not in problem.objectives
                values[:, column] = model.limits.excess(warped) if is_limited else warped
        return values


def raw_outputs(run: Run) -> Tensor:
    """`n x outputs`, as the trials saw them."""
    values = [list(result.outputs.values()) for result in run.results]
    return torch.tensor(values, dtype=torch.float64)
