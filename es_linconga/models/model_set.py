"""The models of a study's m outputs, which are independent of each other."""

import math
from collections.abc import Mapping
from typing import Self

import torch
from torch import Tensor

from es_linconga.models.output_model import OutputModel


class ModelSet(dict[str, OutputModel]):
    """A model for each output, by name. Values have a column for each, in this order."""

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The `n x m` means and standard deviations at `n x d` points."""
        means, deviations = zip(*(model.marginals(points) for model in self.values()), strict=True)
        return torch.stack(means, -1), torch.stack(deviations, -1)

    def log_feasible(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """The `n` log probabilities that `marginals` are within the limits."""
        parts = (
            model.limits.log_probability(mean[:, column], deviation[:, column])
            for column, model in enumerate(self.values())
            if model.limits.are_set
        )
        return sum(parts, mean.new_zeros(len(mean)))

    @property
    def limited(self) -> "ModelSet":
        """The models of the outputs that have limits."""
        return ModelSet({name: model for name, model in self.items() if model.limits.are_set})

    @property
    def members(self) -> list["ModelSet"]:
        """Equally likely sets of the `limited` models. There is one if nothing is limited."""
        columns = [model.members for model in self.limited.values()]
        rows = list(zip(*columns, strict=True)) or [()]
        return [ModelSet(zip(self.limited, row, strict=True)) for row in rows]

    def p_feasible(self, points: Tensor) -> Tensor:
        """The `n` probabilities that `n x d` points are feasible. An exact value overrules a GP."""
        total = points.new_ones(len(points))
        for model in self.limited.values():
            passes, fails = model.verdicts(points)
            own = model.limits.log_probability(*model.marginals(points)).exp()
            total *= own.masked_fill(passes, 1).masked_fill(fails, 0)
        return total * math.prod(1 - model.chance_of_failing for model in self.values())

    def expecting(self, points: Mapping[str, Tensor]) -> Self:
        """The models once some outputs have turned out as expected, each at its `p x d` points."""
        return type(self)(
            (name, model.with_gp(model.gp.expecting(points[name])) if name in points else model)
            for name, model in self.items()
        )
