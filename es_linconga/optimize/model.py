"""The GP behind a suggestion: the kernel and the scale of the values that explain them best."""

import math
from typing import NamedTuple

import torch
from botorch.models import SingleTaskGP
from botorch.settings import validate_input_scaling
from gpytorch.constraints import Positive
from gpytorch.likelihoods import GaussianLikelihood
from torch import Tensor

from es_linconga.acquisition.feasible import Values
from es_linconga.gaussian.reporting import warn_unreliable
from es_linconga.optimize.fitting import Fit, default_fit, fit
from es_linconga.optimize.kernel import FittedKernel

_SELECTION_POINTS = 100  # kernels and scales are compared on at most this many


class Scale(NamedTuple):
    """A monotone map from the objective's values to standardised ones.

    With a finite `knee` it is linear up to about that far above the best value and logarithmic
    beyond, so that a few terrible trials do not flatten the differences between the good ones.
    """

    lowest: float
    unit: float
    knee: float
    centre: float = 0.0
    deviation: float = 1.0

    def forward(self, values: Tensor) -> Tensor:
        excess = values / self.unit - self.lowest / self.unit
        warped = (excess / self.knee).log1p() if math.isfinite(self.knee) else excess
        return (warped - self.centre) / self.deviation

    def inverse(self, standardised: Tensor) -> Tensor:
        warped = standardised * self.deviation + self.centre
        excess = warped.expm1() * self.knee if math.isfinite(self.knee) else warped
        return self.lowest + self.unit * excess

    def log_slope(self, values: Tensor) -> float:
        """The summed log derivative of `forward`, but for a term that all scales share."""
        total = -len(values) * math.log(self.deviation)
        if math.isfinite(self.knee):
            total -= float((self.knee + values / self.unit - self.lowest / self.unit).log().sum())
        return total


def _scales(values: Tensor) -> list[Scale]:
    # Dividing first keeps the differences of values near the largest float finite.
    plain = Scale(float(values.min()), float(values.abs().max()) or 1.0, math.inf)
    excess = plain.forward(values)
    scales = [plain]
    if (excess > 0).sum() >= 4:
        scales.append(plain._replace(knee=max(float(excess[excess > 0].median()), 1e-300)))
    return [
        scale._replace(
            centre=float(warped.mean()), deviation=float(warped.std(correction=0)) or 1.0
        )
        for scale, warped in ((scale, scale.forward(values)) for scale in scales)
    ]


class FittedModel(NamedTuple):
    """Standardised data and the hyperparameters for it."""

    X: Tensor  # n x d
    y: Tensor  # n
    scale: Scale
    fit: Fit
    categories: Values

    def to_botorch(self) -> SingleTaskGP:
        """The GP over the standardised values."""
        variances = self.fit.logs.exp()
        kernel = FittedKernel(
            variances[:-2], float(variances[-2]), self.fit.is_smooth, self.categories
        )
        likelihood = GaussianLikelihood(noise_constraint=Positive())
        with validate_input_scaling(False):
            model = SingleTaskGP(
                self.X,
                self.y[:, None],
                likelihood=likelihood,
                covar_module=kernel,
                outcome_transform=None,
            )
        likelihood.noise = variances[-1:]
        model.mean_module.constant = variances.new_tensor(self.fit.constant)
        return model.eval().requires_grad_(False)


def fit_model(X: Tensor, values: Tensor, categories: Values) -> FittedModel:
    """Fit `n x d` points and `n` finite values. If fitting fails, the prior's guess stands in."""
    scales, dimension = _scales(values), X.shape[1]
    subset = torch.linspace(0, len(X) - 1, min(len(X), _SELECTION_POINTS)).round().long()

    def attempt(scale: Scale, is_smooth: bool) -> tuple[float, Scale, Fit]:
        start = default_fit(dimension, is_smooth)
        found = fit(X[subset], scale.forward(values[subset]), categories, start, 40)
        return found.loss - scale.log_slope(values[subset]), scale, found

    try:
        attempts = [attempt(scale, is_smooth) for scale in scales for is_smooth in (False, True)]
        _, scale, found = min(attempts, key=lambda scored: scored[0])
        if len(X) > _SELECTION_POINTS:
            found = fit(X, scale.forward(values), categories, found, 10)
        failure = None if math.isfinite(found.loss) else "no kernel matrix could be factored"
    except (RuntimeError, ValueError, ArithmeticError) as error:
        failure = repr(error)
    if failure is not None:
        warn_unreliable(f"fitting the GP failed ({failure}); default hyperparameters are used")
        scale, found = scales[0], default_fit(dimension)
    return FittedModel(X, scale.forward(values), scale, found, categories)
