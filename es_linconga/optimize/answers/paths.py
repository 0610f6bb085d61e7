"""Posterior paths of all the outputs together. Shapes: N paths, S points on each, m outputs."""

from copy import copy

import torch
from torch import Generator, Tensor

from es_linconga.acquisition.questions.question import Question
from es_linconga.models.gp.paths import MixedPaths
from es_linconga.models.model_set import ModelSet
from es_linconga.models.output_model import NUM_MEMBERS
from es_linconga.models.regression import Regression
from es_linconga.optimize.answers.fine_detail import FineDetail
from es_linconga.space.region import Walls

_PATHS_EACH = 16  # for each member. With 512 in all, a bound can be stated up to 99.8%
NUM_PATHS = _PATHS_EACH * NUM_MEMBERS
_PENALTY = 1e3  # on the models' scales; far more than giving up a limit could gain


class JointPaths:
    """Path number i of each output goes with path number i of the others."""

    def __init__(
        self, models: ModelSet, question: Question, generator: Generator, *, is_listed: bool = False
    ) -> None:
        """`is_listed` says that the space has a `grid`, so that no gradient will be needed."""
        self.question = question
        self.has_limits = bool(models.limited)
        self._paths = [
            MixedPaths([member.gp for member in model.members], _PATHS_EACH, generator)
            for model in models.values()
        ]
        self._details = {
            column: FineDetail(model, self._paths[column], generator)
            for column, model in enumerate(models.values())
            if is_listed and isinstance(model, Regression) and not model.limits.are_set
            if model.may_have_fine_detail
        }

    def asking(self, question: Question) -> "JointPaths":
        """The same paths, for another question."""
        other = copy(self)
        other.question = question
        return other

    def at_shared(self, X: Tensor) -> Tensor:
        """The `N x n x m` values at the same `n x d` points."""
        return self._with_details([paths.at_shared(X) for paths in self._paths], X)

    def at_own(self, X: Tensor) -> Tensor:
        """The `N x S x m` values at each path's own `N x S x d` points."""
        return self._with_details([paths.at_own(X) for paths in self._paths], X)

    def _with_details(self, columns: list[Tensor], X: Tensor) -> Tensor:
        for column, detail in self._details.items():
            columns[column] += detail.at(X)
        return torch.stack(columns, -1)

    def penalised(self, values: Tensor) -> Tensor:
        """The losses of some values, with a penalty for any violation."""
        return self.question.loss(values) + _PENALTY * self.question.violation(values)

    def excesses(self, values: Tensor) -> Tensor:
        """`N x S x k`, for the question's k constraints."""
        parts = [excess[..., None] for excess in self.question.excesses(values)]
        return torch.cat([values[..., :0], *parts], -1)

    @torch.enable_grad()
    def linearised(self, X: Tensor) -> tuple[Tensor, Tensor, Walls]:
        """The `N x S` losses, their `N x S x d` gradients, and the limits on a move."""
        X = X.detach().requires_grad_()
        parts = [paths.at_own(X) for paths in self._paths]
        slopes = torch.stack([torch.autograd.grad(part.sum(), X)[0] for part in parts], -2)
        values = torch.stack(parts, -1).detach().requires_grad_()
        terms = [self.question.loss(values), *self.question.excesses(values)]
        by_value = [torch.autograd.grad(term.sum(), values, retain_graph=True)[0] for term in terms]
        gradients = torch.stack(by_value, -2) @ slopes
        walls = Walls(self.excesses(values).detach(), gradients[..., 1:, :])
        return terms[0].detach(), gradients[..., 0, :], walls
