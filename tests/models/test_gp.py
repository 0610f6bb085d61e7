import math

import numpy as np
import pytest
import torch
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from es_linconga.models.gp import fitting
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.posterior import Hyperparameters, TrainingData, TuningGP
from es_linconga.models.gp.selection import Observed, fit_gp
from es_linconga.models.limits import Limits
from tests.acquisition.models import bowl, design
from tests.helpers import TOLERANCE, tensor

KERNELS = {
    "RBF": (RBF(), kernels.RBF),
    "Matern 5/2": (Matern52(), lambda lengthscales: kernels.Matern(lengthscales, nu=2.5)),
    "Matern 3/2": (Matern32(), lambda lengthscales: kernels.Matern(lengthscales, nu=1.5)),
}


def fit(X, values, stderr=math.nan):
    embedding = Embedding(X.shape[1], {})
    return fit_gp(
        Observed(X, values, torch.zeros_like(values) + stderr, values), embedding, Limits()
    )


@pytest.mark.parametrize("name", KERNELS)
def test_the_posterior_is_scikit_learns(name):
    ours, theirs = KERNELS[name]
    X = design(12, 2)
    y = (5 * X.sum(1)).sin()
    stated = tensor([math.nan, 0.2, math.nan] * 4)
    hyperparameters = Hyperparameters(ours, tensor([0.3, 2.0]), 3.0, 0.05, 0.01, constant=0.4)
    gp = TuningGP(TrainingData(X, y, stated), Embedding(2, {}), hyperparameters)
    truth = GaussianProcessRegressor(
        3 * theirs([0.3, 2.0]), alpha=np.array([0.05, 0.21, 0.05] * 4), optimizer=None
    ).fit(X.numpy(), y.numpy() - 0.4)
    points = torch.rand(5, 2, dtype=torch.float64)
    mean, covariance = map(tensor, truth.predict(points.numpy(), return_cov=True))
    assert torch.allclose(gp.joint(points)[0], mean + 0.4)
    assert torch.allclose(gp.joint(points)[1], covariance)
    assert torch.allclose(gp.marginals(points)[1], covariance.diagonal())
    assert torch.allclose(gp.joint(points, noisy=True)[1].diagonal(), covariance.diagonal() + 0.05)


def test_any_two_categories_are_as_far_apart_as_the_ends_of_a_range():
    embedding = Embedding(2, {1: [0, 1, 90]})
    distances = torch.pdist(embedding(tensor([[0, 0], [0, 1], [0, 90], [1, 90]])))
    assert torch.allclose(distances, tensor([1, 1, 2**0.5, 1, 2**0.5, 1]))


@pytest.mark.parametrize("name", KERNELS)
def test_the_fits_gradient_matches_finite_differences(name):
    X = design(15, 3)
    X[:, 1] = (2 * X[:, 1]).round()
    data = TrainingData(X, X.sum(1).sin(), tensor([math.nan, 0.01, 0] * 5))
    start = fitting.first_guess(3, KERNELS[name][0])._replace(misfit_variance=0.02)
    loss = fitting.Loss(data, Embedding(3, {1: range(3)}), start)
    at = fitting.to_logs(start) + 0.3
    assert np.allclose(loss(at)[1], approx_fprime(at, lambda logs: loss(logs)[0], 1e-6), atol=1e-4)


@pytest.mark.parametrize("count", [60, 200])
def test_the_fit_finds_the_noise_and_the_idle_input(count):
    X = design(count, 2)
    gp, warp = fit(X, (8 * X[:, 0]).sin() + 0.1 * torch.randn(count))
    found = gp.hyperparameters
    assert found.lengthscales[1] > 5 * found.lengthscales[0]
    noise = warp.inverse(math.sqrt(found.noise_variance) * tensor([-0.5, 0.5])).diff()
    assert noise.item() == pytest.approx(0.1, rel=TOLERANCE / math.sqrt(2 * count))


def test_wild_values_are_compressed_and_the_warp_inverts():
    X = design(30, 2)
    values = (-12 * bowl(X)[:, 0]).exp()
    gp, warp = fit(X, values)
    assert math.isfinite(warp.knee)
    assert torch.allclose(warp.inverse(gp.data.y), values)


def test_stated_errors_pass_through_the_warp():
    X = design(30, 2)
    values = (-12 * bowl(X)[:, 0]).exp()
    gp, warp = fit(X, values, stderr=1e-6 * values)
    spread = warp.forward(values * (1 + 1e-6)) - warp.forward(values)
    assert torch.allclose(gp.data.stated_variance.sqrt(), spread, rtol=1e-4, atol=0)
