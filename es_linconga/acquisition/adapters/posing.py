"""The outputs and the question that BoTorch's arguments describe."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from botorch.acquisition.multi_objective.objective import (
    IdentityMCMultiOutputObjective,
    MCMultiOutputObjective,
    WeightedMCMultiOutputObjective,
)
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.models.model import Model
from torch import Generator

from es_linconga._core.arrays import ArrayLike, as_float64, distinct
from es_linconga.acquisition.adapters.inspection import training_inputs
from es_linconga.acquisition.adapters.surrogate import Surrogate, independent_outputs
from es_linconga.acquisition.outputs import marginals
from es_linconga.acquisition.questions.best_feasible import BestFeasible, Constraints
from es_linconga.acquisition.questions.frame import Frame, spread_directions
from es_linconga.acquisition.questions.front import NUM_DIRECTIONS, FramedFront, Front
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.gp.warps import Warp

Posed = tuple[list[Surrogate], Question]


class Arguments(NamedTuple):
    model: Model
    transform: PosteriorTransform | None
    constraints: Constraints
    maximize: bool
    is_masked: bool


def with_one_objective(arguments: Arguments, _: Generator) -> Posed:
    """Where is the objective best, among the points that meet the constraints?"""
    model, transform, constraints, maximize, is_masked = arguments
    if not constraints and not is_masked:  # then the model is seen only through its objective
        return [Surrogate(model, transform, maximize=maximize)], Lowest()
    _check_constraints(constraints)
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


def on_the_front(
    ref_point: ArrayLike | None,
    objective: MCMultiOutputObjective | None,
    arguments: Arguments,
    generator: Generator,
) -> Posed:
    """Which of the points that meet the constraints does no other beat?"""
    model, _, constraints, maximize, _ = arguments
    _check_constraints(constraints)
    outputs = independent_outputs(model)
    columns, weights = _weighted_columns(objective, len(outputs))
    sign = -1 if maximize else 1
    warps = [Warp(lowest=0.0, unit=sign * weight, knee=math.inf) for weight in weights]
    inputs = (training_inputs(part) for part in model.modules())
    observed = [X.detach().double().flatten(0, -2) for X in inputs if X is not None]
    if not observed:
        raise ValueError("model has no training inputs, from which to take the objectives' ranges")
    with torch.no_grad():
        values = marginals(outputs, distinct(torch.cat(observed)))[0]
    is_feasible = Front(columns, constraints).violation(values) == 0
    frame = Frame.around(values, is_feasible, columns, warps, widening=1.0)
    if ref_point is not None:
        reference = sign * as_float64("ref_point", ref_point, values.device)
        if reference.shape != (len(columns),):
            raise ValueError(
                f"ref_point must hold a finite number for each of the {len(columns)} objectives. "
                "If some outputs are no objectives, pass objective."
            )
        frame = frame.from_reference(reference)
    directions = spread_directions(NUM_DIRECTIONS, len(columns), generator)
    return outputs, FramedFront(frame, directions, constraints)


def _weighted_columns(objective: object, num_outputs: int) -> tuple[list[int], list[float]]:
    kinds = (IdentityMCMultiOutputObjective, WeightedMCMultiOutputObjective)
    if objective is not None and type(objective) not in kinds:
        raise ValueError(
            "objective must be an IdentityMCMultiOutputObjective or a "
            f"WeightedMCMultiOutputObjective, not {type(objective).__name__}"
        )
    columns = getattr(objective, "outcomes", torch.arange(num_outputs)).tolist()
    weights = getattr(objective, "weights", torch.ones(len(columns))).tolist()
    if len(columns) < 2:
        raise ValueError("model and objective give one objective; use EntropySearch for that")
    if max(columns) >= num_outputs or len(weights) != len(columns) or not all(weights):
        raise ValueError(
            f"objective must pick among {num_outputs} outputs, each with a weight other than zero"
        )
    return columns, weights


def _check_constraints(constraints: object) -> None:
    if not isinstance(constraints, Sequence) or not all(map(callable, constraints)):
        raise ValueError(f"constraints must be a list of callables, not {constraints!r}")
