"""The `EntropySearch` acquisition function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.cost_aware import CostAwareUtility
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Generator, Tensor

from es_linconga.acquisition.belief import make_belief
from es_linconga.acquisition.feasible import (
    FeasibleSet,
    LinearConstraints,
    Values,
    as_bounds,
    as_points,
)
from es_linconga.acquisition.information import APPROXIMATIONS, innovations
from es_linconga.acquisition.representers import (
    representers_among,
    representers_within,
)
from es_linconga.acquisition.surrogate import Surrogate
from es_linconga.gaussian.inputs import check_choice, check_count
from es_linconga.gaussian.randomness import make_generator

DEFAULT_REPRESENTERS = 64
MAX_REPRESENTERS = 500  # the Hessians hold R^3 numbers
# In standard deviations. The user's representers define the question, which is answered as asked
# until the information is about to vanish into rounding.
_MAX_LEAD_CHOSEN, _MAX_LEAD_GIVEN = 2.5, 6.0
_CHUNK_POINTS = 256
_CHUNK_ELEMENTS = 2**23


class EntropySearch(AcquisitionFunction):
    """The information, in nats, that observing a batch of points gives about the optimiser.

    Build a new one after the model changes. To confine the optimiser, pass the same
    `fixed_features`, constraints or discrete values that the acquisition's optimiser gets.

    Args:
        model: A BoTorch model with a Gaussian posterior.
        bounds: `2 x d`, the box in which representers are chosen.
        representer_points: `R x d`, to use in place of chosen ones.
        num_representers: How many to choose; 64 by default.
        approximation: "second_order", or the paper's "first_order".
        maximize: Whether the objective, after any `posterior_transform`, is maximised.
        posterior_transform: Makes one objective of the model's outputs.
        X_pending: `p x d` points being evaluated; they join every batch.
        project: Maps `b x q x d` points to the target fidelity, where the optimiser is sought.
        cost_aware_utility: Turns the information beyond that of `X_pending` into a value per cost.
        seed: Makes the result repeatable; `None` draws one from torch's global generator.
        choices: `n x d` points, as for `optimize_acqf_discrete`, to choose representers from.
        fixed_features, inequality_constraints, equality_constraints: As for `optimize_acqf`.
        fixed_features_list: As for `optimize_acqf_mixed`.
        discrete_dims, cat_dims: As for `optimize_acqf_mixed_alternating`.

    Attributes:
        representer_points: `R x d`.
        pmin: `R` probabilities that each is the optimiser.
        temperature: 1, unless the optimiser is all but certain: then the factor by which the
            posterior's spread was inflated to leave something to learn.
    """

    # There is deliberately no attribute `maximize`: BoTorch's initialisers would take False to
    # mean that low information is better.

    def __init__(
        self,
        model: Model,
        bounds: Any = None,
        *,
        representer_points: Any = None,
        num_representers: int | None = None,
        approximation: str = "second_order",
        maximize: bool = True,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        project: Callable[[Tensor], Tensor] | None = None,
        cost_aware_utility: CostAwareUtility | None = None,
        seed: int | None = None,
        choices: Any = None,
        fixed_features: Mapping[int, float] | None = None,
        fixed_features_list: Sequence[Mapping[int, float]] | None = None,
        discrete_dims: Values | None = None,
        cat_dims: Values | None = None,
        inequality_constraints: LinearConstraints | None = None,
        equality_constraints: LinearConstraints | None = None,
    ) -> None:
        check_choice("approximation", approximation, tuple(APPROXIMATIONS))
        check_count("num_representers", num_representers, 1, MAX_REPRESENTERS)
        surrogate = Surrogate(model, posterior_transform, maximize)
        super().__init__(model)
        self.surrogate, self.approximation = surrogate, approximation
        self.cost_aware_utility = cost_aware_utility
        self.bounds = None if bounds is None else as_bounds(bounds, surrogate.device)
        generator = make_generator(seed, surrogate.device)

        def to_target(points: Tensor) -> Tensor:
            return points if project is None else project(points[:, None]).reshape(points.shape)

        restrictions: dict[str, Any] = {
            "fixed_features": fixed_features,
            "fixed_features_list": fixed_features_list,
            "discrete_dims": discrete_dims,
            "cat_dims": cat_dims,
            "inequality_constraints": inequality_constraints,
            "equality_constraints": equality_constraints,
        }
        with torch.no_grad():
            count = num_representers or DEFAULT_REPRESENTERS
            if representer_points is not None:
                points = to_target(self._given("representer_points", representer_points))
                check_count("the number of representer_points", len(points), 1, MAX_REPRESENTERS)
            elif choices is not None:
                if any(restrictions.values()):
                    raise ValueError("choices cannot be restricted further; pass the feasible ones")
                points = to_target(self._given("choices", choices))
                points = representers_among(surrogate, points, count, generator)
            elif self.bounds is not None:
                surrogate.check_inputs("bounds", self.bounds)
                if cat_dims is None:
                    restrictions["cat_dims"] = surrogate.categories(self.bounds)
                space = FeasibleSet(self.bounds, **restrictions)
                points = representers_within(surrogate, space, to_target, count, generator)
            else:
                raise ValueError("EntropySearch needs bounds, representer_points or choices")
            max_lead = _MAX_LEAD_CHOSEN if representer_points is None else _MAX_LEAD_GIVEN
            self._believe(points, max_lead, generator)
        self.set_X_pending(X_pending)

    def _given(self, name: str, points: Any) -> Tensor:
        dimension = None if self.bounds is None else self.bounds.shape[1]
        points = as_points(name, points, self.surrogate.device, dimension)
        if not len(points):
            raise ValueError(f"{name} is empty")
        self.surrogate.check_inputs(name, points)
        return points

    def _believe(self, points: Tensor, max_lead: float, generator: Generator) -> None:
        self._representers = points.clone()
        self.representer_points = points.to(self.surrogate.dtype)
        mean, covariance = self.surrogate.joint(self._representers)
        self._belief = make_belief(mean, covariance, max_lead, generator)
        self.pmin = self._belief.pmin.mean(0)
        self.temperature = float(self._belief.temperature.max())

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Set the `p x d` points that are being evaluated. This recomputes nothing."""
        if X_pending is not None:
            as_points("X_pending", X_pending, self.surrogate.device, self._representers.shape[1])
            X_pending = torch.as_tensor(X_pending)
        super().set_X_pending(X_pending)

    def objective(self, Y: Tensor) -> Tensor:
        """How good `n x m` outputs are, which BoTorch's `sample_around_best` asks."""
        transform = self.surrogate.transform
        values = Y[..., 0] if transform is None else transform.evaluate(Y.double(), X=None)
        return -self.surrogate.sign * values

    def forward(self, X: Tensor) -> Tensor:
        """The `(b)` values of `(b) x q x d` batches."""
        dimension = self._representers.shape[1]
        if X.ndim < 2 or X.shape[-1] != dimension or not X.shape[-2]:
            raise ValueError(f"X has shape {tuple(X.shape)}, but must be (b) x q x {dimension}")
        X, size = X if X.ndim > 2 else X[None], X.shape[-2]
        if not X.isfinite().all():
            raise ValueError("X contains NaN or an infinite value")
        if not X.numel():
            return X.sum((-2, -1))
        pending = X.new_zeros(0, dimension) if self.X_pending is None else self.X_pending
        per_batch = (len(pending) + size) * self._belief.gradient.numel()
        chunk = max(1, min(_CHUNK_POINTS // size, _CHUNK_ELEMENTS // per_batch))
        batches = X.reshape(-1, size, dimension).double().split(chunk)
        gain = torch.cat([self._information(part, pending.double()) for part in batches])
        gain = gain.view(X.shape[:-2]).to(X.dtype if X.is_floating_point() else gain.dtype)
        if self.cost_aware_utility is None:
            return gain
        if getattr(self.cost_aware_utility, "_log", False):
            log_gain = gain.clamp_min(torch.finfo(gain.dtype).tiny).log()
            return self.cost_aware_utility(X=X, deltas=log_gain[None])[0].exp()
        return self.cost_aware_utility(X=X, deltas=gain[None])[0]

    def _information(self, X: Tensor, pending: Tensor) -> Tensor:
        """The `c` gains of `c x q x d` batches, from one joint posterior over all their points."""
        belief, count = self._belief, len(self._representers)
        # The noise is independent, so it changes only the diagonal, where it is wanted.
        points = torch.cat([self._representers, pending, X.flatten(0, 1)])
        mean, covariance = self.surrogate.joint(points, noisy=True)
        drift = (mean[:, :count] - belief.mean).abs().amax(-1)
        if (drift > 1e-2 * belief.variance.sqrt() + 1e-6 * belief.mean.abs().amax(-1)).any():
            raise ValueError(
                "model has changed since this EntropySearch was built; build a new one"
            )

        positions = torch.arange(len(points) - count, device=X.device)
        shared, own = positions[: len(pending)], positions[len(pending) :].view(X.shape[:2])
        index = torch.cat([shared.expand(len(X), -1), own], 1)
        effects = innovations(
            belief,
            (covariance[:, count:, :count] @ belief.whitening)[:, index],
            covariance[:, count + index[..., None], count + index[:, None]],
        )
        approximate = APPROXIMATIONS[self.approximation]
        gain = approximate(belief, effects)
        if self.cost_aware_utility is not None and len(pending):
            # Pending points are paid for, so their information must not be credited again.
            gain = gain - approximate(belief, effects[:, :1, : len(pending)])
        return gain.mean(0).clamp_min(0)  # only rounding can be negative
