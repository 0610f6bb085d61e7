"""The numbers that make up a BoTorch model: a float64 copy of them, and a record to compare."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import torch
from botorch.models.model import Model
from gpytorch.kernels import Kernel
from gpytorch.likelihoods.noise_models import FixedGaussianNoise
from gpytorch.models import GP
from torch import Tensor

from es_linconga.acquisition.adapters.inspection import training_inputs


def double_copy(model: Model) -> Model:
    """A copy in float64, ready to predict.

    It never passes through training mode, in which a fully Bayesian model discards its fit.
    """
    # Caches hold autograd graphs, which cannot be copied. `deepcopy` uses these in their place.
    stand_ins: dict[int, Any] = {}
    for part in model.modules():
        for name, value in vars(part).items():
            if name == "_memoize_cache":
                stand_ins[id(value)] = {}
            elif isinstance(value, Tensor) and not value.is_leaf:
                stand_ins[id(value)] = value.detach().clone()
    copy = deepcopy(model, stand_ins).double()
    for part in copy.modules():
        # `double` misses the tensors that are plain attributes.
        for name, value in vars(part).items():
            if isinstance(value, Tensor) and value.is_floating_point():
                vars(part)[name] = value.double()
        if isinstance(part, Model):
            part._revert_to_original_inputs()  # `eval` transforms them again, now in float64
    return copy.eval()


@torch.no_grad()
def snapshot(model: Model) -> Tensor:
    """The model's hyperparameters and data in one vector, which changes if any of them does."""
    numbers = [tensor.flatten().double() for tensor in _numbers(model)]
    return torch.cat(numbers).nan_to_num() if numbers else torch.zeros(0)


def is_unchanged(model: Model, earlier: Tensor) -> bool:
    """Whether `model` still has the numbers of an `earlier` snapshot."""
    return torch.equal(snapshot(model), earlier)


def _numbers(model: Model) -> Iterator[Tensor]:
    for part in model.modules():
        # This runs at every evaluation, and torch's own iterators would take a tenth of it.
        found: list[Any] = [*part._parameters.values()]
        if not isinstance(part, Kernel):  # a kernel may keep a cache in a buffer
            found += part._buffers.values()
        if isinstance(part, FixedGaussianNoise):
            found.append(part.noise)
        if isinstance(part, Model | GP):
            found += [training_inputs(part), getattr(part, "train_targets", None)]
        yield from (tensor for tensor in found if isinstance(tensor, Tensor))
