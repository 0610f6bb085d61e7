"""The outputs and the question that BoTorch's arguments describe."""

from collections.abc import Sequence

import torch
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.models.model import Model

from es_linconga.acquisition.adapters.surrogate import Surrogate, independent_outputs
from es_linconga.acquisition.questions.best_feasible import BestFeasible, Constraints
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.acquisition.questions.question import Question

Posed = tuple[list[Surrogate], Question]


def lowest_loss(model: Model, transform: PosteriorTransform | None, *, maximize: bool) -> Posed:
    """Where is the objective best? The model is seen only through its objective."""
    return [Surrogate(model, transform, maximize=maximize)], Lowest()


def best_feasible(
    model: Model, transform: PosteriorTransform | None, constraints: Constraints, *, maximize: bool
) -> Posed:
    """Where is the objective best, among the points that meet the constraints?"""
    if not isinstance(constraints, Sequence) or not all(map(callable, constraints)):
        raise ValueError(f"constraints must be a list of callables, not {constraints!r}")
    outputs = independent_outputs(model)
    if isinstance(transform, ScalarizedPosteriorTransform):
        weights = transform.get_buffer("weights").detach().double()
    elif transform is None and len(outputs) == 1:
        weights = torch.ones(1, dtype=torch.float64)
    else:
        raise ValueError(
            "with constraints or X_evaluation_mask, posterior_transform must be a "
            f"ScalarizedPosteriorTransform that makes one objective of the {len(outputs)} outputs"
        )
    if len(weights) != len(outputs):
        raise ValueError(
            f"posterior_transform has {len(weights)} weights, but model has {len(outputs)} outputs"
        )
    weights = weights.to(outputs[0].device)
    return outputs, BestFeasible(-weights if maximize else weights, constraints)
