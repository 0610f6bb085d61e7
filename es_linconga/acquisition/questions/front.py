"""Which feasible points does no other beat in all of k objectives?

Along one direction from the reference there is one best point, as with a single objective. So a
draw's label is a direction and the point that wins along it. The information is then the average
over the directions.
"""

import torch
from torch import Tensor

from es_linconga._core.dominance import is_unbeaten, layers
from es_linconga.acquisition.questions.best_feasible import Constrained, Constraints
from es_linconga.acquisition.questions.frame import Frame, along
from es_linconga.acquisition.questions.hypervolume import HypervolumeImprovement
from es_linconga.acquisition.questions.question import Improvement

NUM_DIRECTIONS = 8  # fewer see only parts of a front. More share out the representers too thinly


class Front(Constrained):
    """The outputs at `columns` rise with the losses, or fall if their `signs` are -1."""

    breadth = NUM_DIRECTIONS

    def __init__(
        self, columns: list[int], constraints: Constraints, signs: Tensor | int = 1
    ) -> None:
        super().__init__(constraints)
        self._columns = columns
        self._signs = signs

    def losses(self, values: Tensor) -> Tensor:
        """`(b) x k`, for `(b) x m` values."""
        return self._signs * values[..., self._columns]

    def loss(self, values: Tensor) -> Tensor:
        """For `n x m` values only: each one's layer among them.

        Points on the front are below 1, and the lower the further they are from their neighbours.
        """
        losses = self.losses(values)
        found = layers(losses)
        if len(front := losses[found == 0]) > 2:
            places = front / 2 - front.amin(0) / 2  # so that no difference overflows
            places = places / places.amax(0).clamp_min(1e-300)
            gaps = torch.cdist(places, places, p=torch.inf).topk(2, largest=False).values[:, 1]
            found[found == 0] = (1 - gaps) / 2
        return found

    def standing(self, values: Tensor) -> Tensor:
        violation = self.violation(values)
        found = len(values) + violation
        found[violation == 0] = self.loss(values[violation == 0])
        return found

    def are_best(self, values: Tensor) -> Tensor:
        flags = self.violation(values) == 0
        for own, losses in zip(flags, self.losses(values), strict=True):
            own[own.clone()] = is_unbeaten(losses[own])
        return flags


class FramedFront(Front):
    """It can also score points: in a `frame`, and along `D x k` `directions`."""

    def __init__(self, frame: Frame, directions: Tensor, constraints: Constraints) -> None:
        signs = directions.new_tensor([warp.unit for warp in frame.warps]).sign()
        super().__init__(frame.columns, constraints, signs)
        self.frame = frame
        self.directions = directions
        self.breadth = len(directions)

    def rank(self, values: Tensor) -> Tensor:
        own = self.directions[torch.arange(len(values), device=values.device) % self.breadth]
        places = self.frame.place(values).clamp(-1e100, 1e100)
        return self.feasible_first(along(places, own[:, None]), values)

    def improvement_over(self, incumbents: Tensor) -> Improvement:
        return HypervolumeImprovement(self.frame, incumbents)
