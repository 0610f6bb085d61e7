"""The `EntropySearch` acquisition function."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.cost_aware import CostAwareUtility
from botorch.acquisition.objective import MCAcquisitionObjective, PosteriorTransform
from botorch.models.model import Model
from torch import Generator, Tensor

from es_linconga._compat.upgrades import upgrade_acquisition
from es_linconga._core.arrays import ArrayLike, as_bounds, as_points
from es_linconga._core.checks import check_choice, check_optional_count
from es_linconga._core.randomness import draw_seed, make_generator
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.adapters.inspection import device_of_model, observed_points
from es_linconga.acquisition.adapters.locating import MAX_REPRESENTERS, Locator
from es_linconga.acquisition.adapters.masks import carried_over, check_mask, for_points, per_cost
from es_linconga.acquisition.adapters.model_state import is_unchanged, snapshot
from es_linconga.acquisition.adapters.posing import (
    Arguments,
    Posed,
    refuse_options,
    with_one_objective,
)
from es_linconga.acquisition.adapters.surrogate import Expanded
from es_linconga.acquisition.belief import DRAWS, LogPmin, counted_pmin
from es_linconga.acquisition.information import APPROXIMATIONS, Approximation, Measurement, gains
from es_linconga.acquisition.innovations import MODEL_HAS_CHANGED, Innovations
from es_linconga.acquisition.outputs import joints
from es_linconga.acquisition.questions.best_feasible import BestFeasible, Constraints
from es_linconga.acquisition.questions.composite import Composite
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.minimum.mixture import METHODS, Method
from es_linconga.space.feasible import AllowedValues, LinearConstraints


class EntropySearch(AcquisitionFunction):
    """The information, in nats, that observing a batch gives about the optimum's location.

    It maps `(b) x q x d` batches to `(b)` values. Build a new one after the model changes. The
    representer points come from the first of `representer_points`, `choices` and `bounds` that is
    given. To restrict where the optimum is sought, pass the same fixed features, constraints or
    discrete values as to `optimize_acqf`.

    Args:
        model: A BoTorch model with a Gaussian posterior.
        bounds: `2 x d`, the box in which representers are chosen.
        representer_points: `R x d`, to use in place of chosen ones.
        num_representers: How many to choose; 64 by default, and at most 32 under an `objective`.
        approximation: "second_order", or the paper's "first_order".
        maximize: Whether the objective, after any transform, is maximised.
        posterior_transform: Reduces the model's outputs to one objective.
        X_pending: `p x d` points being evaluated. They join every batch.
        project: Maps `b x q x d` points to the target fidelity, where the optimum is sought.
        cost_aware_utility: Turns the information beyond that of `X_pending` into information per
            unit cost.
        seed: Makes the result repeatable. `None` draws one from torch's global generator.
        choices: `n x d` points, as for `optimize_acqf_discrete`, to choose representers from.
        fixed_features: The value of each input that is held fixed, by its index.
        fixed_features_list: Several such assignments. Each point takes one of them.
        discrete_dims: The allowed values of each ordered discrete input, by its index.
        cat_dims: The codes of each categorical input. By default they are read from the model.
        inequality_constraints: Triples `(indices, coefficients, limit)`, each meaning that the
            weighted sum of those inputs is at least the limit.
        equality_constraints: The same, for sums that equal their limit.
        method: How p_min and its derivatives are estimated. "auto" uses plain Monte Carlo, and the
            Holmes-Diaconis-Ross estimator (HDR) for representers that win too few draws, unless
            those hold a negligible share of the uncertainty. "hdr" uses HDR for all of them, as in
            the paper. "draws" leaves a rare representer at zero, unless the rare ones hold all the
            uncertainty. With `constraints`, a mask or an `objective`, only plain Monte Carlo is
            used.
        constraints: Callables from `samples x batch x q x m` outputs to `samples x batch x q`. Zero
            or less is feasible. They see the outputs before `posterior_transform`. The optimum is
            then the best feasible point, or if there is none, the one with the least total
            violation. Without an `objective`, the outputs must be independent.
        X_evaluation_mask: Boolean `q x m`, the outputs that would be measured at each point. One
            row serves for any q. It can be set again later, if it, `constraints` or `objective`
            was given here.
        objective: One of BoTorch's MC objectives, such as a function of several outputs, or a risk
            measure over a one-to-many input transform. It follows any `posterior_transform`. The
            information is that of one run: of every output, at the unperturbed point. With
            `AppendFeatures` it is averaged over the environments, unless points have those columns.
        unknown: Any other keyword is refused. For those of qNEI, such as `X_baseline`, the error
            explains why it is not needed.

    Attributes:
        representer_points: `R x d`, the points among which the optimum is sought.
        pmin: `R` probabilities that each is the optimum. Close points split their share.
        log_pmin: Their `R` logarithms, which the chains follow down to a probability of 1e-12. They
            are computed on first access, with more samples than the acquisition value needs.
        log_pmin_stderr: Their `R` standard errors. One is infinite where the value is not a
            reliable estimate: an upper bound below 1e-12, a zero under "draws", or a result of
            chains that have not mixed.
        best_point: `d`, the estimated location of the optimum: the representer with the best mean
            objective. With constraints it is the best of those that are feasible with probability
            0.99, or else the one most likely to be feasible.
        p_feasible: `R` probabilities that each representer meets the `constraints`.
        temperature: 1, unless the optimum is all but certain. Then it is the factor by which the
            posterior standard deviation was inflated so that candidates can still be ranked. It
            affects the acquisition value, but not `pmin`.

    Raises:
        ValueError: If an argument is not valid or the model is not supported. When called, if the
            model has changed.
    """

    # There is deliberately no attribute `maximize`: BoTorch's initialisers would take False to
    # mean that low information is better.

    def __init__(
        self,
        model: Model,
        bounds: ArrayLike | None = None,
        *,
        representer_points: ArrayLike | None = None,
        num_representers: int | None = None,
        approximation: Approximation = "second_order",
        maximize: bool = True,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        project: Callable[[Tensor], Tensor] | None = None,
        cost_aware_utility: CostAwareUtility | None = None,
        seed: int | None = None,
        choices: ArrayLike | None = None,
        fixed_features: Mapping[int, float] | None = None,
        fixed_features_list: Sequence[Mapping[int, float]] | None = None,
        discrete_dims: AllowedValues | None = None,
        cat_dims: AllowedValues | None = None,
        inequality_constraints: LinearConstraints | None = None,
        equality_constraints: LinearConstraints | None = None,
        method: Method = "auto",
        constraints: Constraints | None = None,
        X_evaluation_mask: Tensor | None = None,
        objective: MCAcquisitionObjective | None = None,
        **unknown: object,
    ) -> None:
        refuse_options(type(self).__name__, unknown)
        check_choice("method", method, METHODS)
        check_choice("approximation", approximation, tuple(APPROXIMATIONS))
        check_optional_count("num_representers", num_representers, maximum=MAX_REPRESENTERS)
        generator = make_generator(seed, device_of_model(model))
        is_masked = X_evaluation_mask is not None
        with ordinary_torch():
            arguments = Arguments(
                model, posterior_transform, constraints or (), maximize, is_masked, objective
            )
            outputs, question = self._pose(arguments, generator)
        if method == "hdr" and not isinstance(question, Lowest):
            raise ValueError(
                'method="hdr" does not apply with constraints, X_evaluation_mask, objective or a '
                "one-to-many input transform"
            )
        super().__init__(model)
        self._outputs = outputs
        self.surrogate = surrogate = outputs[0]
        self.X_evaluation_mask = X_evaluation_mask
        self.X_pending_evaluation_mask: Tensor | None = None
        self.approximation = approximation
        self.method = method
        self.cost_aware_utility = cost_aware_utility
        self.bounds = None if bounds is None else as_bounds(bounds, surrogate.device)

        restrictions = {
            "fixed_features": fixed_features,
            "fixed_features_list": fixed_features_list,
            "discrete_dims": discrete_dims,
            "cat_dims": cat_dims,
            "inequality_constraints": inequality_constraints,
            "equality_constraints": equality_constraints,
        }
        locator = Locator(outputs, question, self.bounds, restrictions, project)
        with ordinary_torch(surrogate.device), torch.no_grad():
            points = locator.representers(representer_points, choices, num_representers, generator)
            self._representers = points.clone()
            self.representer_points = points.to(surrogate.dtype)
            self._question = question = question.at(self._representers)
            mean, self._covariances = joints(outputs, self._representers)
            are_given = representer_points is not None
            # Each further label adds counting noise, which looks like information.
            num_draws = DRAWS * max(question.breadth // 2, 1)
            self._beliefs = question.beliefs(
                mean,
                self._covariances,
                generator,
                method=method,
                are_given=are_given,
                num_draws=num_draws,
            )
            self._snapshot: Tensor | None = snapshot(model)
        self.temperature = float(self._beliefs[0].temperature.max())
        self._pmin_seed = draw_seed(generator)
        self.set_X_pending(X_pending)

    def _pose(self, arguments: Arguments, generator: Generator) -> Posed:
        return with_one_objective(arguments, generator)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        upgrade_acquisition(self, counted_pmin, Lowest, BestFeasible)

    @cached_property
    def _log_pmin(self) -> LogPmin:
        generator = make_generator(self._pmin_seed, self.surrogate.device)
        with ordinary_torch(self.surrogate.device), torch.no_grad():
            return self._question.log_pmin(
                self._beliefs[0], self._covariances[0], self.method, generator
            )

    @cached_property
    def pmin(self) -> Tensor:
        return self.log_pmin.exp()

    @property
    def log_pmin(self) -> Tensor:
        return self._log_pmin.value

    @property
    def log_pmin_stderr(self) -> Tensor:
        return self._log_pmin.stderr

    @cached_property
    def p_feasible(self) -> Tensor:
        generator = make_generator(self._pmin_seed, self.surrogate.device)
        with ordinary_torch(self.surrogate.device), torch.no_grad():
            return self._question.probability_feasible(self._means, self._covariances, generator)

    @property
    def best_point(self) -> Tensor:
        if not self.p_feasible.any():
            return self.representer_points[self.pmin.argmax()]
        return self.representer_points[self._question.choose(self._losses, self.p_feasible)]

    @cached_property
    def _losses(self) -> Tensor:
        """`R` posterior means of the loss, which under an objective take thousands of draws."""
        generator = make_generator(self._pmin_seed, self.surrogate.device)
        with ordinary_torch(self.surrogate.device), torch.no_grad():
            return self._question.expected_loss(self._means, self._covariances, generator)

    @property
    def _means(self) -> Tensor:
        """`B x R x m`."""
        count = len(self._representers)
        return torch.cat([belief.mean.unflatten(1, (count, -1)) for belief in self._beliefs], -1)

    @property
    def X_evaluation_mask(self) -> Tensor | None:
        return self._mask

    @X_evaluation_mask.setter
    def X_evaluation_mask(self, mask: Tensor | None) -> None:
        self._mask = None if mask is None else self._checked_mask("X_evaluation_mask", mask)

    def _checked_mask(self, name: str, mask: Tensor) -> Tensor:
        if len(self._outputs) != self.model.num_outputs:
            raise ValueError(
                f"{name} needs independent outputs, and an EntropySearch that was built with "
                "constraints, an objective or a mask"
            )
        check_mask(name, mask, self.model.num_outputs)
        return mask.to(self.surrogate.device)

    def set_X_pending(
        self, X_pending: Tensor | None = None, X_pending_evaluation_mask: Tensor | None = None
    ) -> None:
        """Set the `p x d` points that are being evaluated. This recomputes nothing.

        The `p x m` mask says which outputs are being measured at each. Without it, a point that was
        pending before keeps its row. A new one gets the first row of `X_evaluation_mask`, as
        `optimize_acqf(sequential=True)` needs, or else every output.
        """
        mask = None
        if X_pending is not None:
            as_points("X_pending", X_pending, self.surrogate.device, self._dimension_of(X_pending))
            X_pending = torch.as_tensor(X_pending, device=self.surrogate.device)
            mask = self._mask_of_points(1, first_row=True).expand(len(X_pending), -1)
            if X_pending_evaluation_mask is not None and len(X_pending):
                name = "X_pending_evaluation_mask"
                mask = self._checked_mask(name, X_pending_evaluation_mask)
                mask = for_points(name, mask, len(X_pending))
            elif self.X_pending_evaluation_mask is not None:
                mask = carried_over(X_pending, self.X_pending, self.X_pending_evaluation_mask, mask)
        super().set_X_pending(X_pending)
        self.X_pending_evaluation_mask = mask

    def _mask_of_points(self, count: int, *, first_row: bool = False) -> Tensor:
        """`count x m`, whether or not a mask is set."""
        if self._mask is None:
            return self._representers.new_ones((count, len(self._beliefs)), dtype=torch.bool)
        return for_points("X_evaluation_mask", self._mask[:1] if first_row else self._mask, count)

    def objective(self, Y: Tensor) -> Tensor:
        """How good `n x m` outputs are, which BoTorch's `sample_around_best` asks."""
        question = self._question
        if isinstance(question, Composite):
            # Those are the outputs at the training inputs, which an objective may want to see.
            values = question.from_samples(Y.double())
            points = observed_points(self.model, self._representers[:1])
            is_known = len(points) >= len(values)
            points = points if is_known else self._representers[:1].expand(len(values), -1)
            return -question.at(points[: len(values)]).standing(values)
        if not isinstance(question, Lowest):  # then the question sees each output
            return -question.rank(Y.double().reshape(-1, *Y.shape[-2:])).view(Y.shape[:-1])
        transform = self.surrogate.transform
        values = Y[..., 0] if transform is None else transform.evaluate(Y.double(), X=None)
        return -self.surrogate.sign * values

    def forward(self, X: Tensor) -> Tensor:
        """The `(b)` values of `(b) x q x d` batches."""
        dimension = self._dimension_of(X)
        if X.ndim < 2 or X.shape[-1] != dimension or not X.shape[-2]:
            raise ValueError(f"X has shape {tuple(X.shape)}, but must be (b) x q x {dimension}")
        X = X if X.ndim > 2 else X[None]
        if not X.detach().isfinite().all():
            raise ValueError("X contains NaN or an infinite value")
        mask = None if self._mask is None else self._mask_of_points(X.shape[-2])
        if self._snapshot is not None and not is_unchanged(self.model, self._snapshot):
            raise ValueError(MODEL_HAS_CHANGED)
        outputs = range(len(self._outputs))
        groups = [outputs] if self._question.couples_outputs else [[one] for one in outputs]
        measured = [own for own in groups if X.numel() and (mask is None or mask[:, own].any())]
        batches = X.flatten(0, -3).double()
        with ordinary_torch(X.device):
            parts = [self._information(group, batches, mask) for group in measured]
        # The result is differentiable even if nothing is measured.
        gain = sum(parts[1:], parts[0]) if parts else 0 * batches.sum((1, 2))
        gain = gain.view(X.shape[:-2]).to(X.dtype if X.is_floating_point() else gain.dtype)
        if self.cost_aware_utility is None or not X.numel():
            return gain
        return per_cost(self.cost_aware_utility, X, gain, mask)

    def _dimension_of(self, X: ArrayLike) -> int:
        """The columns that points must have. They may add those of an environment."""
        if isinstance(first := self._outputs[0], Expanded):
            columns = first.expansion.num_columns
            if getattr(X, "shape", ())[-1:] == (columns,):
                return columns
        return self._representers.shape[1]

    @cached_property
    def _innovations(self) -> list[Innovations]:
        with torch.no_grad():
            pairs = zip(self._outputs, self._beliefs, strict=True)
            return [output.innovations(belief, self._representers) for output, belief in pairs]

    def _information(self, group: Sequence[int], X: Tensor, mask: Tensor | None) -> Tensor:
        """The `c` gains from measuring some outputs at `c x q x d` batches."""
        pending = X[:1, :0] if self.X_pending is None else self.X_pending.double()[None]
        pending_mask = self.X_pending_evaluation_mask
        measurements = []
        for output in group:
            earlier, own = self._outputs[output].runs(pending, X)
            if pending_mask is not None and len(pending_mask):
                earlier = earlier[:, pending_mask[:, output]]
            own = own if mask is None else own[:, mask[:, output]]
            measurements.append(Measurement(self._innovations[output], earlier, own))
        # Pending points are paid for, so their information must not be credited again.
        is_priced = self.cost_aware_utility is not None
        belief = self._beliefs[group[0]]
        found = gains(belief, measurements, self.approximation, beyond_pending=is_priced)
        return found if len(found) == len(X) else found.view(len(X), -1).mean(1)
