"""What can be read off a BoTorch model: its kind, its inputs, and which of those are categories."""

from collections.abc import Iterator
from typing import Any

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.kernels import CategoricalKernel
from botorch.models.likelihoods.pairwise import PairwiseLikelihood
from botorch.models.model import Model
from botorch.models.transforms.input import AppendFeatures
from botorch.utils.transforms import is_ensemble
from gpytorch.kernels import Kernel, ScaleKernel
from gpytorch.likelihoods import LikelihoodList, _GaussianLikelihoodBase
from torch import Tensor
from torch.nn import Module


def check_model(model: Model, posterior_transform: PosteriorTransform | None) -> None:
    """Refuse anything but one BoTorch model whose observations have Gaussian noise."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a BoTorch model, not {type(model).__name__}")
    if posterior_transform is not None and not isinstance(posterior_transform, PosteriorTransform):
        raise ValueError("posterior_transform must be a BoTorch PosteriorTransform")
    try:
        is_batched = len(model.batch_shape or ()) > is_ensemble(model)
    except NotImplementedError:
        is_batched = False
    if is_batched:
        raise ValueError(f"model has batch shape {tuple(model.batch_shape)}; pass a single model")
    for part in model.modules():
        likelihood = getattr(part, "likelihood", None)
        if not isinstance(likelihood, _GaussianLikelihoodBase | LikelihoodList | None):
            remedy = ". Use SkewPairwiseGP" * isinstance(likelihood, PairwiseLikelihood)
            name = type(likelihood).__name__
            raise ValueError(f"model has a non-Gaussian likelihood, {name}{remedy}")


def device_of_model(model: Model) -> torch.device:
    check_model(model, None)
    return next(model.parameters(), torch.zeros((), device="cpu")).device


def training_inputs(part: Module) -> Any:
    """A module's own `(b) x n x d` training inputs before any transform, or else `None`."""
    if getattr(part, "_has_transformed_inputs", False):
        return part._original_train_inputs
    inputs = (getattr(part, "train_inputs", None) or [None])[0]
    return inputs if isinstance(inputs, Tensor) else None  # a list of models has a list


def first_training_inputs(model: Module) -> Tensor | None:
    """Those of the model, or else of the first of its parts that has any."""
    return next((X for X in map(training_inputs, model.modules()) if X is not None), None)


def observed_points(model: Model, bounds: Tensor) -> Tensor:
    """The model's `n x d` training inputs, for `2 x d` bounds, with repeats. There may be none."""
    dimension = bounds.shape[1]
    found = [bounds[:0]]
    for part in model.modules():
        X = training_inputs(part)
        columns = None if X is None else _user_columns(part, X.shape[-1], dimension)
        if columns is not None:
            found.append(X[..., columns].detach().reshape(-1, dimension).to(bounds))
    return torch.cat(found)


def _user_columns(part: Module, width: int, dimension: int) -> list[int] | None:
    """Which of a module's `width` inputs the user passes: not always a task or an environment."""
    task = getattr(part, "_task_feature", None)
    if task is not None and width == dimension + 1:
        return [column for column in range(width) if column != task % width]
    has_environments = any(isinstance(one, AppendFeatures) for one in part.modules())
    is_match = width >= dimension if has_environments else width == dimension
    return list(range(dimension)) if is_match else None


def tasks(model: Model, bounds: Tensor) -> dict[int, list[float]]:
    """The tasks within `2 x d` bounds, by their column, if a multi-task model is given one."""
    found = {}
    for part in model.modules():
        task, X = getattr(part, "_task_feature", None), training_inputs(part)
        if task is not None and X is not None and X.shape[-1] == bounds.shape[1]:
            dim = task % X.shape[-1]
            low, high = bounds[:, dim].tolist()
            found[dim] = [code for code in X[..., dim].unique().tolist() if low <= code <= high]
            if not found[dim]:
                raise ValueError(f"bounds holds none of the model's tasks in column {dim}")
    return found


def categories(model: Model, bounds: Tensor) -> dict[int, list[float]]:
    """The codes, within `2 x d` bounds, of each input that a kernel treats as a category."""
    dims = set(_categorical_inputs(model, bounds))
    if not dims:
        return {}
    observed = observed_points(model, bounds)
    return {dim: _codes(observed[:, dim], *bounds[:, dim].tolist()) for dim in sorted(dims)}


def _codes(observed: Tensor, low: float, high: float) -> list[float]:
    """The observed codes. Only where they plainly count up from 0 are the untried ones added."""
    codes = observed[(observed >= low) & (observed <= high)].unique()
    is_counting = low == 0 and len(codes) > 1 and codes[0] % 1 == 0 and (codes.diff() == 1).all()
    if is_counting:
        return [float(code) for code in range(int(high) + 1)]
    return codes.tolist() or [low]


def _categorical_inputs(model: Any, bounds: Tensor) -> Iterator[int]:
    """The user's inputs that reach a `CategoricalKernel`, through any input transform."""
    if hasattr(model, "models"):
        for member in model.models:
            yield from _categorical_inputs(member, bounds)
        return
    if not any(isinstance(part, CategoricalKernel) for part in model.modules()):
        return
    if (inputs := first_training_inputs(model)) is None:
        return
    columns = _user_columns(model, inputs.shape[-1], bounds.shape[1])
    if columns is None:
        return
    # Move each input in turn across its range, and see which transformed columns follow.
    probes = inputs.reshape(-1, inputs.shape[-1])[:1].repeat(1 + len(columns), 1)
    probes[:, columns] = bounds[0].to(probes)
    probes[1:, columns] += bounds.diff(dim=0)[0].diag().to(probes)
    transformed = model.eval().transform_inputs(probes)
    follows = transformed[..., 1:, :] != transformed[..., :1, :]
    follows = follows.reshape(-1, *follows.shape[-2:]).any(0)
    for column in _categorical_columns(model, list(range(follows.shape[1]))):
        sources = follows[:, column].nonzero()[:, 0].tolist()
        if len(sources) == 1:  # a transform that merges one-hot inputs rounds them itself
            yield sources[0]


def _categorical_columns(part: Module, columns: list[int]) -> Iterator[int]:
    """Which of the `columns` that a module is given reach a `CategoricalKernel` within it."""
    if isinstance(part, Kernel) and part.active_dims is not None:
        columns = [columns[dim] for dim in part.active_dims.tolist()]
    while isinstance(part, ScaleKernel):  # it skips the `active_dims` of the kernel that it scales
        part = part.base_kernel
    if isinstance(part, CategoricalKernel):
        yield from columns
    for child in part.children():
        yield from _categorical_columns(child, columns)
