"""Where is the loss lowest, among the points that meet some constraints?"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from es_linconga.acquisition.questions.question import Question

Constraints = Sequence[Callable[[Tensor], Tensor]]

_INFEASIBLE_GAP = 1e-3  # between the feasible points and the others, in ranges of the loss


class Constrained(Question):
    """The constraints are in BoTorch's form."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints

    def excesses(self, values: Tensor) -> list[Tensor]:
        samples = values[..., None, :, :]
        parts = [constraint(samples) for constraint in self._constraints]
        if any(not isinstance(own, Tensor) or own.shape != samples.shape[:-1] for own in parts):
            raise ValueError(
                "each of constraints must map `samples x batch x q x m` outputs to a "
                "`samples x batch x q` tensor"
            )
        return [own[..., 0, :] for own in parts]

    def rank(self, values: Tensor) -> Tensor:
        return self.feasible_first(self.loss(values), values)

    def feasible_first(self, loss: Tensor, values: Tensor) -> Tensor:
        """The feasible points by their `N x n` loss, and after them the others by their violation.

        So a draw has a best point even if it has no feasible one.
        """
        if not self._constraints:
            return loss
        violation = self.violation(values).clamp_max(1e300)
        if violation.sum().isnan():
            raise ValueError("one of constraints gave NaN for a draw of the model's outputs")
        loss = loss - loss.amin(-1, keepdim=True)
        share = violation / violation.amax(-1, keepdim=True)
        spread = loss.amax(-1, keepdim=True).clamp_min(1e-100)
        return torch.where(violation > 0, spread * (1 + _INFEASIBLE_GAP + share), loss)


class BestFeasible(Constrained):
    """The `m` weights make a loss of the outputs."""

    def __init__(self, weights: Tensor, constraints: Constraints) -> None:
        self._weights = weights
        super().__init__(constraints)

    def loss(self, values: Tensor) -> Tensor:
        return values @ self._weights
