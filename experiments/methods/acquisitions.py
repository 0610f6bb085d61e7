"""BoTorch's default model, and the acquisition functions that are compared on it. All maximise."""

from collections.abc import Callable
from typing import Any

import torch
from botorch.acquisition import (
    AcquisitionFunction,
    LogExpectedImprovement,
    qLogNoisyExpectedImprovement,
)
from botorch.acquisition.joint_entropy_search import qJointEntropySearch
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy
from botorch.acquisition.objective import GenericMCObjective, ScalarizedPosteriorTransform
from botorch.acquisition.utils import get_optimal_samples
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from es_linconga import EntropySearch

NUM_OPTIMA = 16


def unit_cube(dimension: int) -> Tensor:
    """The `2 x d` bounds of the unit cube."""
    return torch.tensor([[0.0] * dimension, [1.0] * dimension], dtype=torch.float64)


def fit_default_gp(
    X: Tensor, Y: Tensor, Yvar: Tensor | None = None, start: SingleTaskGP | None = None, **fit: Any
) -> SingleTaskGP:
    """BoTorch's default GP, fitted to `n x d` inputs in the unit cube and `n x 1` outputs."""
    model = SingleTaskGP(X, Y, Yvar)
    if start is not None:  # from an earlier fit's hyperparameters, it takes far fewer steps
        torch.nn.Module.load_state_dict(model, dict(start.named_parameters()), strict=False)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model), **fit)
    return model


def peer_acquisition(
    name: str, model: SingleTaskGP, X: Tensor, Y: Tensor, path_restarts: int = 20
) -> AcquisitionFunction:
    """The acquisition called `name`; JES finds each optimum from `path_restarts` starts.

    Any outputs after the first are constraints, which must be at most zero.
    """
    bounds = unit_cube(X.shape[-1])
    if name == "EntropySearch" and model.num_outputs > 1:
        return constrained_search(model, X.shape[-1])
    if name == "EntropySearch":
        return EntropySearch(model, bounds)
    if name == "LogEI":
        return LogExpectedImprovement(model, Y.max())
    if name == "qLogNEI":
        first = GenericMCObjective(lambda samples, X=None: samples[..., 0])
        limits = later_outputs(model.num_outputs - 1) or None
        return qLogNoisyExpectedImprovement(model, X, objective=first, constraints=limits)
    if name == "GIBBON":
        return qLowerBoundMaxValueEntropy(model, torch.rand(1000, X.shape[-1], dtype=X.dtype))
    inputs, outputs = get_optimal_samples(model, bounds, NUM_OPTIMA, num_restarts=path_restarts)
    return qJointEntropySearch(model, inputs, outputs)


def later_outputs(count: int) -> list[Callable[[Tensor], Tensor]]:
    """BoTorch's `constraints`, for a model whose outputs after the first must be zero or less."""
    return [lambda samples, column=column: samples[..., column] for column in range(1, count + 1)]


def constrained_search(model: SingleTaskGP, dimension: int, **options: Any) -> EntropySearch:
    """It maximises the first output, where the others are zero or less."""
    first = torch.eye(model.num_outputs, dtype=torch.float64)[0]
    return EntropySearch(
        model,
        unit_cube(dimension),
        posterior_transform=ScalarizedPosteriorTransform(first),
        constraints=later_outputs(model.num_outputs - 1),
        **options,
    )
