"""The `ParetoEntropySearch` acquisition function."""

from functools import cached_property
from typing import Any

import torch
from botorch.acquisition.multi_objective.objective import MCMultiOutputObjective
from botorch.models.model import Model
from torch import Generator, Tensor

from es_linconga._core.arrays import ArrayLike
from es_linconga.acquisition.adapters.posing import Arguments, Posed, on_the_front
from es_linconga.acquisition.entropy_search import EntropySearch
from es_linconga.acquisition.questions.frame import along
from es_linconga.acquisition.questions.front import FramedFront


class ParetoEntropySearch(EntropySearch):
    """The information, in nats, that observing a batch of points gives about the Pareto set.

    Each direction from the reference point defines a hypervolume scalarisation, which has a single
    optimiser. The value is the information about that optimiser, averaged over several directions.
    The model's outputs must be independent.

    Args:
        model: A BoTorch model with two or more outputs: a `SingleTaskGP` or a `ModelListGP`.
        bounds: As for `EntropySearch`.
        ref_point: The worst value of interest for each objective, after any weights. By default it
            lies well beyond the front that the model expects at its observed points.
        objective: Selects the outputs that are objectives: an `IdentityMCMultiOutputObjective` or a
            `WeightedMCMultiOutputObjective`. By default they all are.
        options: Those of `EntropySearch`, such as `constraints`, `X_pending`, `X_evaluation_mask`
            and `maximize`, but no `posterior_transform`.

    Attributes:
        ref_point: The `k` values that are used.
        directions: `D x k`, from the reference point, in the objectives' units.
        pmin: `R` probabilities that each representer is the optimiser along a random one of those
            directions.
        front_points: The representers that the model expects to be feasible and non-dominated.
        best_point: The best compromise among `front_points`.

    Raises:
        ValueError: As for `EntropySearch`.
    """

    _question: FramedFront

    def __init__(
        self,
        model: Model,
        bounds: ArrayLike | None = None,
        *,
        ref_point: ArrayLike | None = None,
        objective: MCMultiOutputObjective | None = None,
        **options: Any,
    ) -> None:
        if options.get("posterior_transform") is not None:
            raise ValueError("posterior_transform would make one objective; pass objective instead")
        if options.get("method") == "hdr":
            raise ValueError('method="hdr" does not apply to several objectives')
        self._sign = 1 if options.get("maximize", True) else -1
        # In a tuple, torch does not take the objective for a part of this module.
        self._wanted = (ref_point, objective)
        super().__init__(model, bounds, **options)

    def _pose(self, arguments: Arguments, generator: Generator) -> Posed:
        return on_the_front(*self._wanted, arguments, generator)

    @property
    def ref_point(self) -> Tensor:
        return -self._sign * self._question.frame.reference

    @property
    def directions(self) -> Tensor:
        return self._sign * self._question.directions * self._question.frame.units

    @cached_property
    def front_points(self) -> Tensor:
        means = self._means.mean(0)
        is_eligible = self._question.eligible(self.p_feasible)
        standing = self._question.loss(means[is_eligible])
        return self.representer_points[is_eligible][standing < 1]

    @property
    def best_point(self) -> Tensor:
        places = self._question.frame.place(self._means.mean(0))
        losses = along(places, torch.ones_like(places))
        return self.representer_points[self._question.choose(losses, self.p_feasible)]

    def objective(self, Y: Tensor) -> Tensor:
        """How good `n x m` outputs are in each objective, as `sample_around_best` asks."""
        is_feasible = self._question.violation(Y.double()) == 0
        is_kept = is_feasible | ~is_feasible.any()
        return -self._question.losses(Y.double()).masked_fill(~is_kept[..., None], 1e300)
