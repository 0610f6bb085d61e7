import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import RBF, Matern

from es_linconga.acquisition.surrogate import Surrogate
from es_linconga.optimize import fitting
from es_linconga.optimize.kernel import FittedKernel
from es_linconga.optimize.model import fit_model
from es_linconga.optimize.suggestion import log_expected_improvement
from tests.acquisition.models import bowl, design
from tests.helpers import tensor


@pytest.mark.parametrize("is_smooth", [False, True])
def test_the_kernel_is_scikit_learns(is_smooth):
    X, lengthscales = design(6, 2), [0.3, 2.0]
    truth = RBF(lengthscales) if is_smooth else Matern(lengthscales, nu=2.5)
    ours = FittedKernel(tensor(lengthscales), 3.0, is_smooth, {})(X).to_dense()
    assert np.allclose(ours.numpy(), 3 * truth(X.numpy()))


@pytest.mark.parametrize("is_smooth", [False, True])
def test_the_fits_gradient_matches_finite_differences(is_smooth, monkeypatch):
    losses = []
    monkeypatch.setattr(fitting, "lbfgs", lambda loss, *_, **__: losses.append(loss))
    X = design(15, 3)
    X[:, 1] = (2 * X[:, 1]).round()
    start = fitting.default_fit(3, is_smooth)
    fitting.fit(X, X.sum(1).sin(), {1: range(3)}, start, 1)
    at = start.logs.numpy() + 0.3
    numerical = approx_fprime(at, lambda logs: losses[0](logs)[0], 1e-6)
    assert np.allclose(losses[0](at)[1], numerical, atol=1e-4)


@pytest.mark.parametrize("count", [60, 200])
def test_the_fit_finds_the_noise_and_the_idle_input(count):
    X = design(count, 2)
    fitted = fit_model(X, (8 * X[:, 0]).sin() + 0.1 * torch.randn(count), {})
    lengthscales, noise = fitted.fit.logs[:2].exp(), (fitted.fit.logs[-1] / 2).exp()
    assert lengthscales[1] > 5 * lengthscales[0]
    middle = fitted.scale.inverse(noise * tensor([-0.5, 0.5]))
    assert middle.diff().item() == pytest.approx(0.1, rel=4.5 / (2 * count) ** 0.5)


def test_wild_values_are_compressed_and_the_scale_inverts():
    X = design(30, 2)
    values = (-12 * bowl(X)[:, 0]).exp()
    fitted = fit_model(X, values, {})
    assert np.isfinite(fitted.scale.knee)
    assert torch.allclose(fitted.scale.inverse(fitted.y), values)


def test_log_expected_improvement_is_botorchs():
    X, candidates = design(12, 2), torch.rand(200, 2, dtype=torch.float64)
    fitted = fit_model(X, -bowl(X)[:, 0], {})
    model = fitted.to_botorch()
    ours = log_expected_improvement(fitted, Surrogate(model, None, False), X[:0])(candidates)
    truth = LogExpectedImprovement(model, model.posterior(X).mean.min(), maximize=False)
    assert torch.allclose(ours, truth(candidates[:, None]), rtol=1e-4)
