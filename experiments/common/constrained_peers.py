"""Optuna's samplers and BoTorch's qLogNEI on a problem with measured constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optuna
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf, optimize_acqf_discrete_local_search
from torch import Tensor

from es_linconga import Real
from experiments.common.constrained_problems import Problem, shared_start
from experiments.common.peers import fit_default_gp, unit_cube
from experiments.common.spaces import Params, suggest_all
from experiments.common.studies import SAMPLERS
from experiments.common.warps import as_study, warped_outputs


class Evaluation(NamedTuple):
    params: Params
    loss: float
    constraints: Params


def run_sampler(
    problem: Problem, sampler: str, num_trials: int, seed: int, *, has_bilog: bool = False
) -> list[Evaluation]:
    """A study with one of `SAMPLERS`. Bilog is the transform that Ax gives to constraints."""
    source = np.random.default_rng(seed)

    def objective(trial: optuna.Trial) -> float:
        loss, constraints = problem.observe(suggest_all(trial, problem.space), source)
        for name, value in constraints.items():
            trial.set_constraint(
                name, np.sign(value) * np.log1p(abs(value)) if has_bilog else value
            )
        return loss

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed))
    for params in shared_start(problem, seed):
        study.enqueue_trial(params)
    study.optimize(objective, num_trials)
    return [Evaluation(trial.params, trial.value, trial.constraints) for trial in study.trials]


def later_outputs(count: int) -> list[Callable[[Tensor], Tensor]]:
    """BoTorch's `constraints`, for a model whose outputs after the first must be zero or less."""
    return [lambda samples, column=column: samples[..., column] for column in range(1, count + 1)]


def constrained_qlognei(model: SingleTaskGP, X: Tensor) -> qLogNoisyExpectedImprovement:
    """It maximises the model's first output."""
    first = GenericMCObjective(lambda samples, X=None: samples[..., 0])
    constraints = later_outputs(model.num_outputs - 1)
    return qLogNoisyExpectedImprovement(model, X, objective=first, constraints=constraints)


def run_qlognei(problem: Problem, num_trials: int, seed: int) -> list[Evaluation]:
    """On BoTorch's default GP, with our warps."""
    torch.manual_seed(seed)
    source = np.random.default_rng(seed)
    history = [Evaluation(p, *problem.observe(p, source)) for p in shared_start(problem, seed)]
    parameters = list(problem.space.values())
    is_continuous = isinstance(parameters[0], Real)
    ends = [(p.low, p.high) if is_continuous else (0, p.num_values - 1) for p in parameters]
    low, high = torch.tensor(ends, dtype=torch.float64).T
    while len(history) < num_trials:
        X = (low.new_tensor([list(one.params.values()) for one in history]) - low) / (high - low)
        study = as_study(
            problem.space,
            [one.params for one in history],
            [{"objective": one.loss} | one.constraints for one in history],
            constraints=dict.fromkeys(problem.constraints, (None, 0)),
        )
        Y = torch.column_stack(list(warped_outputs(study).values()))
        Y[:, 0] *= -1
        score = constrained_qlognei(fit_default_gp(X, Y), X)
        if is_continuous:
            unit = optimize_acqf(score, unit_cube(len(ends)), 1, 10, 512)[0][0]
            values = torch.lerp(low, high, unit).clamp(low, high)
        else:
            grid = [torch.arange(last + 1).to(X) / last for _, last in ends]
            unit = optimize_acqf_discrete_local_search(score, grid, 1, 10, 512, X_avoid=X)[0][0]
            values = (unit * high).round().long()
        params = dict(zip(problem.space, values.tolist(), strict=True))
        history.append(Evaluation(params, *problem.observe(params, source)))
    return history
