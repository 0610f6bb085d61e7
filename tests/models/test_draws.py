import math

import numpy as np
import pytest
import torch
from scipy.special import logsumexp, softmax
from sklearn.gaussian_process import kernels

from es_linconga.models.gp.draws import draw_hyperparameters
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import RBF, Matern32
from es_linconga.models.gp.posterior import TrainingData
from tests.helpers import SEED, TOLERANCE

NUM_RUNS = 16
NUM_PARTICLES = 512  # the bias of sequential Monte Carlo falls with their number
VAGUE = 1e4  # a prior variance of the mean that is as good as flat


def posterior_by_quadrature(x, y):
    """The means of the three log hyperparameters, and the probability of the RBF kernel."""
    priors = [(0.3, 1.0, 0.01, 100), (1, 1.5, 0.01, 1e3), (1e-2, 4.0, 1e-8, 4)]
    edges = [np.linspace(math.log(low), math.log(high), 33) for _, _, low, high in priors]
    axes = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    log_prior = (
        -sum(((grid[..., k] - math.log(p[0])) / p[1]) ** 2 for k, p in enumerate(priors)) / 2
    )
    signal, noise = np.exp(np.moveaxis(grid[..., 1:, None, None], 3, 0))
    log_posteriors = []
    for nu in (np.inf, 1.5):
        correlation = np.stack([kernels.Matern(scale, nu=nu)(x) for scale in np.exp(axes[0])])
        matrices = signal * correlation[:, None, None] + noise * np.eye(len(y)) + VAGUE
        misfit = np.linalg.inv(matrices) @ y @ y
        log_posteriors.append(log_prior - (misfit + np.linalg.slogdet(matrices)[1]) / 2)
    shares = softmax(logsumexp(log_posteriors, (1, 2, 3)) / 2)  # the evidence counts by half
    weights = shares[:, None, None, None] * softmax(log_posteriors, (1, 2, 3))
    return [*np.tensordot(weights.sum(0), grid, 3), weights[0].sum()]


@pytest.mark.parametrize("noise", [0.0, 0.4])
@pytest.mark.slow
def test_the_draws_follow_the_posterior(noise):
    X = torch.linspace(0, 1, 8, dtype=torch.float64)[:, None]
    y = (7 * X[:, 0]).sin() + noise * torch.randn(8)
    data = TrainingData(X, y, torch.full_like(y, math.nan))
    means = []
    for run in range(NUM_RUNS):
        draws = draw_hyperparameters(
            data, Embedding(1, {}), [RBF(), Matern32()], NUM_PARTICLES, NUM_RUNS * SEED + run
        )
        logs = np.log([[h.lengthscales.item(), h.signal_variance, h.noise_variance] for h in draws])
        means.append([*logs.mean(0), np.mean([isinstance(h.kernel, RBF) for h in draws])])
    stderr = np.std(means, 0, ddof=1) / math.sqrt(NUM_RUNS)
    error = np.mean(means, 0) - posterior_by_quadrature(X.numpy(), y.numpy())
    assert (np.abs(error) < TOLERANCE * stderr).all() and (stderr < [0.05, 0.15, 0.3, 0.05]).all()
