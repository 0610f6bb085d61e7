"""Which feasible points are Pareto-optimal in k objectives?

Along one direction from the reference there is one best point, as with a single objective. So a
draw's label is a direction and the point that wins along it. The information is then the average
over the directions.
"""

import math

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from es_linconga._core.dominance import is_nondominated, layers, shortfalls
from es_linconga.acquisition.questions.best_feasible import Constraints, WithinLimits
from es_linconga.acquisition.questions.frame import Frame, along, extent
from es_linconga.acquisition.questions.hypervolume import HypervolumeImprovement
from es_linconga.acquisition.questions.question import CAUTION, Improvement

NUM_DIRECTIONS = 8  # fewer see only parts of a front. More share out the representers too thinly
MAX_ADVISED = 100  # with fewer, the gaps between them would decide the bound
_NEGLIGIBLE = 1e-3  # of the front's range. A point that adds less is not advised


class Front(WithinLimits):
    """The losses are the outputs at `columns`, times their `signs`. A sign of 0 ignores one."""

    breadth = NUM_DIRECTIONS

    def __init__(
        self, columns: list[int], constraints: Constraints, signs: Tensor | int = 1
    ) -> None:
        super().__init__(constraints)
        self._columns = columns
        self._signs = signs

    def losses(self, values: Tensor) -> Tensor:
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
            own[own.clone()] = is_nondominated(losses[own])
        return flags

    def recommend(self, draws: Tensor) -> Tensor:
        """Points that cover the cautious front, less any whose medians are dominated."""
        losses = self.losses(draws)
        ranked = losses.kthvalue(math.ceil(ndtr(CAUTION) * len(draws)), 0).values
        best, ranges, _ = extent(ranked, torch.ones(len(ranked), dtype=torch.bool))
        chosen = covering((ranked - best) / ranges.where(ranges > 0, 1.0), MAX_ADVISED)
        return chosen[is_nondominated(losses[:, chosen].median(0).values)]


def covering(places: Tensor, count: int) -> Tensor:
    """The positions of up to `count` of `n x k` places, which come close to dominating them all.

    First comes the best in each objective, and then each time the one that is covered worst.
    """
    (positions,) = is_nondominated(places).nonzero().T
    front = places[positions].numpy()
    ends = list(front.argmin(0))
    chosen: list[int] = []
    gaps = np.full(len(front), np.inf)
    while len(chosen) < count and gaps.max() > _NEGLIGIBLE:
        number = ends.pop(0) if ends else gaps.argmax()
        if gaps[number] > _NEGLIGIBLE:
            chosen.append(int(number))
            gaps = np.minimum(gaps, shortfalls(front[[number]], front))
    return positions[chosen]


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
