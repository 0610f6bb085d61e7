import math

import numpy as np
import pytest
import torch
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from es_linconga.models.gp import selection
from es_linconga.models.gp.embedding import Embedding, FidelityEmbedding
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.likelihood import Likelihood, Problem
from es_linconga.models.gp.prior import Prior
from es_linconga.models.gp.selection import FitOptions, fit_gp
from es_linconga.models.gp.tuning_gp import Hyperparameters, TuningGP
from es_linconga.models.measurements import Measurements
from es_linconga.models.noise import INDEPENDENT, Noise, Term
from es_linconga.models.observations import Observations
from tests.acquisition.models import bowl, design
from tests.helpers import SEED, TOLERANCE, tensor

KERNELS = {
    "RBF": (RBF(), kernels.RBF),
    "Matern 5/2": (Matern52(), lambda lengthscales: kernels.Matern(lengthscales, nu=2.5)),
    "Matern 3/2": (Matern32(), lambda lengthscales: kernels.Matern(lengthscales, nu=1.5)),
}


def fit(X, values, stderr=math.nan):
    measured = Measurements(X, values, torch.zeros_like(values) + stderr, values.isnan())
    return fit_gp(measured, Embedding(X.shape[1], {}), values, FitOptions())


def first_guess(data, name):
    return Prior(data.X.shape[1], data.noise).first_guess(KERNELS[name][0])


@pytest.mark.parametrize("name", KERNELS)
def test_the_posterior_is_scikit_learns(name, backend):
    ours, theirs = KERNELS[name]
    X = design(12, 2)
    y = (5 * X.sum(1)).sin()
    stated = tensor([math.nan, 0.2, math.nan] * 4)
    hyperparameters = Hyperparameters(ours, tensor([0.3, 2.0]), 3.0, (0.05, 0.01), constant=0.4)
    gp = TuningGP(Observations.of(X, y, stated), Embedding(2, {}), hyperparameters)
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
def test_the_posteriors_gradient_matches_finite_differences(name, backend):
    X = design(12, 2)
    data = Observations.of(X, (5 * X.sum(1)).sin())
    gp = TuningGP(data, Embedding(2, {}), first_guess(data, name))
    points = torch.rand(3, 2).double().requires_grad_()
    assert torch.autograd.gradcheck(gp.joint, points)
    assert torch.autograd.gradcheck(gp.marginals, points)


@pytest.mark.parametrize("name", KERNELS)
def test_the_compiled_marginals_agree_with_their_twin(name, monkeypatch):
    X, points = design(18, 3).split([13, 5])
    data = Observations.of(X, (5 * X.sum(1)).sin())
    embedding = FidelityEmbedding(Embedding(3, {}), dim=2, gap=lambda X: 1 - X[..., 2])
    gp = TuningGP(data, embedding, first_guess(data, name)._replace(constant=0.3))
    found = []
    for backend in ("compiled", "torch"):
        monkeypatch.setenv("ES_LINCONGA_BACKEND", backend)
        slopes = torch.autograd.functional.jacobian(gp.marginals, points)
        found.append([*gp.marginals(points.requires_grad_()), *slopes])
    assert all(torch.allclose(*pair, atol=1e-9) for pair in zip(*found, strict=True))


def likelihood_at(logs, name, count, prior_mean=None):
    """With a choice, a fidelity's trend, some stated errors, and noise that blocks share."""
    X = design(count, 3)
    X[:, 1] = (2 * X[:, 1]).round()
    stated = tensor([math.nan, 0.01, 0] * count)[:count]
    noise = Noise.of(stated)
    noise = noise._replace(terms=(*noise.terms, Term(INDEPENDENT, torch.arange(count) % 5 - 1)))
    data = Observations.of(X, X.sum(1).sin())._replace(noise=noise, prior_mean=prior_mean)
    embedding = FidelityEmbedding(Embedding(3, {1: range(3)}), dim=2, gap=lambda X: 1 - X[..., 2])
    evaluate = Likelihood(data, embedding).of([Problem(data, KERNELS[name][0])])
    return evaluate(logs, np.zeros(len(logs), int), with_gradient=True)


@pytest.mark.parametrize("name", KERNELS)
def test_the_likelihood_is_scikit_learns(name, backend):
    X = design(13, 2)
    y = (5 * X.sum(1)).sin()
    ours, theirs = KERNELS[name]
    truth = GaussianProcessRegressor(
        3 * theirs([0.3, 2.0]) + kernels.WhiteKernel(0.05), alpha=0, optimizer=None
    ).fit(X.numpy(), y.numpy() - 0.4)
    value, gradient = truth.log_marginal_likelihood(truth.kernel_.theta, eval_gradient=True)
    problem = Problem(Observations.of(X, y)._replace(prior_mean=0.4), ours)
    evaluate = Likelihood(problem.data, Embedding(2, {})).of([problem])
    found = evaluate(np.log([[0.3, 2, 3, 0.05, 1]]), np.array([0]), with_gradient=True)
    assert found.loss.item() + 13 * math.log(2 * math.pi) / 2 == pytest.approx(-value)
    assert np.allclose(found.gradient[0, [2, 0, 1, 3]], -gradient)


@pytest.mark.parametrize("prior_mean", [None, 0.3])
@pytest.mark.parametrize("count", [1, 4, 15, 33])
@pytest.mark.parametrize("name", KERNELS)
def test_the_compiled_likelihood_agrees_with_its_twin(name, count, prior_mean, monkeypatch):
    logs = np.random.default_rng(SEED).normal([0, 0, 0, 0, -4, -4, -3], size=(5, 7))
    compiled = likelihood_at(logs, name, count, prior_mean)
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "torch")
    for own, twins in zip(compiled, likelihood_at(logs, name, count, prior_mean), strict=True):
        assert np.allclose(own, twins, rtol=1e-7, atol=1e-7)


def test_a_setting_that_cannot_be_factored_has_an_infinite_loss(backend):
    logs = np.array([[0, 0, 0, 0, -4, -4, -4], [40, 40, 40, 0, -90, -90, -90.0]])
    found = likelihood_at(logs, "RBF", 33)
    assert np.isfinite(found.loss).tolist() == [True, False] and np.isfinite(found.gradient).all()


def test_the_prior_is_a_normal_with_correlated_lengthscales():
    prior = Prior(3, Noise.of(tensor([0])))
    correlation = np.eye(6)
    correlation[:3, :3] += 0.64 * (1 - np.eye(3))
    precision = np.linalg.inv(correlation * np.outer(prior.deviations, prior.deviations))
    logs = prior.sample(4000, np.random.default_rng(SEED))
    loss, gradient = prior.loss(logs)
    assert np.allclose(gradient, (logs - prior.centre) @ precision)
    assert np.allclose(loss, ((logs - prior.centre) * gradient).sum(1) / 2)
    found = np.corrcoef(logs[:, 0], logs[:, 1])[0, 1]
    assert found == pytest.approx(0.64, abs=TOLERANCE * (1 - 0.64**2) / math.sqrt(4000))


def test_a_fit_does_not_depend_on_the_fits_before_it():
    X = design(35, 2)
    values = (8 * X[:, 0]).sin() + 0.1 * torch.randn(35)
    for count in range(30, 36):
        warm = fit(X[:count], values[:count]).gp
    selection._cold_fits.cache_clear()
    assert torch.equal(fit(X, values).gp.marginals(X / 2)[0], warm.marginals(X / 2)[0])


@pytest.mark.parametrize("count", [60, 200])
def test_the_fit_finds_the_noise_and_the_idle_input(count):
    X = design(count, 2)
    gp, warp = fit(X, (8 * X[:, 0]).sin() + 0.1 * torch.randn(count))
    found = gp.hyperparameters
    assert found.lengthscales[1] > 5 * found.lengthscales[0]
    noise = warp.inverse(math.sqrt(found.variances[0]) * tensor([-0.5, 0.5])).diff()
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
    assert torch.allclose(gp.data.noise.stated.sqrt(), spread, rtol=1e-4, atol=0)
