"""BoTorch's qLogNEHVI on its default GP, as a peer for a `FrontProblem`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective import is_non_dominated
from torch import Tensor

from es_linconga import Categorical, Real
from experiments.common.front_problems import FrontProblem
from experiments.common.peers import fit_default_gp, unit_cube
from experiments.common.spaces import Params
from experiments.common.warps import as_study, warped_outputs

NUM_SAMPLES = 32
NUM_RANDOM_ROWS = 256


def _encoded(space: dict[str, Any], settings: list[Params]) -> Tensor:
    """Numbers run from 0 to 1, and each choice has a column."""
    columns = []
    for name, parameter in space.items():
        values = np.array([params[name] for params in settings])
        if isinstance(parameter, Categorical):
            columns += [values == choice for choice in parameter.choices]
        else:
            columns.append(values / parameter.high)
    return torch.tensor(np.array(columns, dtype=float).T)


def _fitted(
    problem: FrontProblem, settings: list[Params], losses: list, is_warped: bool
) -> tuple[SingleTaskGP, Callable[[Tensor], Tensor]]:
    """A model of the negated losses, and the map from its values back to those."""
    X, Y = _encoded(problem.space, settings), torch.tensor(np.array(losses))
    if not is_warped:
        return fit_default_gp(X, -Y), lambda values: values
    told = [dict(zip(problem.names, row, strict=True)) for row in Y.tolist()]
    objectives = dict.fromkeys(problem.names, "minimize")
    study = as_study(problem.space, settings, told, objectives=objectives)
    warps = [model.warp for model in study.objectives.values()]

    def unwarped(values: Tensor) -> Tensor:
        return -torch.stack([warp.inverse(-values[..., n]) for n, warp in enumerate(warps)], -1)

    return fit_default_gp(X, -torch.column_stack(list(warped_outputs(study).values()))), unwarped


def expected_losses(
    problem: FrontProblem, settings: list[Params], losses: list, is_warped: bool
) -> np.ndarray:
    """The model's means at the trials, by which Ax would report its front."""
    model, unwarped = _fitted(problem, settings, losses, is_warped)
    return -unwarped(model.posterior(_encoded(problem.space, settings)).mean).detach().numpy()


def next_by_qlognehvi(
    problem: FrontProblem, settings: list[Params], losses: list, is_warped: bool
) -> Params:
    """It alone is told the reference point by which all are judged."""
    X = _encoded(problem.space, settings)
    model, unwarped = _fitted(problem, settings, losses, is_warped)
    means = model.posterior(X).mean.detach()
    is_best = is_non_dominated(means)
    acquisition = qLogNoisyExpectedHypervolumeImprovement(
        model,
        -torch.from_numpy(problem.reference),
        X,
        sampler=SobolQMCNormalSampler(torch.Size([NUM_SAMPLES])),
        objective=GenericMCMultiOutputObjective(lambda samples, X=None: unwarped(samples)),
        prune_baseline=True,
    )
    if isinstance(next(iter(problem.space.values())), Real):
        cube = unit_cube(X.shape[1])
        point, _ = optimize_acqf(acquisition, cube, 1, 4, 256, options={"maxiter": 40})
        return dict(zip(problem.space, point[0].tolist(), strict=True))
    rows = _untried_rows(problem.space, settings, is_best) or settings
    with torch.no_grad():
        scores = [acquisition(part[:, None]) for part in _encoded(problem.space, rows).split(128)]
    return rows[int(torch.cat(scores).argmax())]


def _untried_rows(space: dict[str, Any], settings: list[Params], is_best: Tensor) -> list[Params]:
    """Random ones, and those that differ in one parameter from a trial on the front."""
    sizes = {name: parameter.num_values for name, parameter in space.items()}
    rows = [
        {n: int(torch.randint(size, ())) for n, size in sizes.items()}
        for _ in range(NUM_RANDOM_ROWS)
    ]
    for position in is_best.nonzero()[:, 0].tolist():
        rows += [settings[position] | {n: v} for n, size in sizes.items() for v in range(size)]
    return [row for row in {repr(row): row for row in rows}.values() if row not in settings]
