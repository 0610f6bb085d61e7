"""Give autograd a gradient that is already known. It then takes one step in place of many."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def with_slopes(values: Tensor, inputs: Tensor, slopes: Tensor) -> Tensor:
    """`(k) x (b)` values as functions of `(b) x h` inputs, with `(k) x (b) x h` derivatives."""
    return _Linearised.apply(inputs, (values, slopes))


class _Linearised(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, inputs: Tensor, known: tuple[Tensor, Tensor]) -> Tensor:
        values, ctx.slopes = known
        return values

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, by_value: Tensor) -> tuple[Tensor, None]:
        return by_value[..., None] * ctx.slopes, None  # autograd sums over the dimensions (k)
