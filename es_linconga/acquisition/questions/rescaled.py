"""A question about values in the outputs' units, asked of values on other scales."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from es_linconga.acquisition.questions.question import Question


class Rescaled(Question):
    """There is a map `to_units` for each output."""

    def __init__(self, question: Question, to_units: Sequence[Callable[[Tensor], Tensor]]) -> None:
        self._question = question
        self._to_units = to_units

    def _in_units(self, values: Tensor) -> Tensor:
        pairs = zip(self._to_units, values.unbind(-1), strict=True)
        return torch.stack([to_units(column) for to_units, column in pairs], -1)

    def loss(self, values: Tensor) -> Tensor:
        return self._question.loss(self._in_units(values))

    def excesses(self, values: Tensor) -> list[Tensor]:
        return self._question.excesses(self._in_units(values))
