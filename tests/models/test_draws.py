import math
from itertools import product

import numpy as np
import pytest
import torch
from scipy.special import softmax
from sklearn.gaussian_process import kernels

from es_linconga.models.gp.draws import draw_gps
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import RBF
from es_linconga.models.gp.warps import Warp
from es_linconga.models.measurements import Measurements
from tests.helpers import SEED, TOLERANCE

NUM_RUNS = 16
NUM_DRAWS = 256  # the bias of sequential Monte Carlo falls with the number of particles
# The median, log deviation and range of the lengthscale, the signal, the noise and the discrepancy.
PRIORS = [(0.3, 1.0, 0.01, 100), (1, 1.5, 0.01, 1e3), (1e-4, 4.0, 1e-8, 4), (1e-2, 4.0, 1e-8, 4)]
KNEE = 3.0


def posterior_by_quadrature(x, y):
    """The means of the log hyperparameters, and the probabilities of RBF and of the linear warp."""
    edges = [np.linspace(math.log(low), math.log(high), 41) for _, _, low, high in PRIORS]
    axes = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    medians, deviations, _, _ = np.transpose(PRIORS)
    log_prior = -np.square((grid - np.log(medians)) / deviations).sum(-1) / 2
    signal, noise, discrepancy = np.exp(np.moveaxis(grid[0, ..., 1:, None], 3, 0))
    excess = y - y.min()
    warped = [(y, 0), (np.log1p(excess / KNEE) * KNEE, -np.log1p(excess / KNEE).sum())]
    logs = np.empty((3, 2, *log_prior.shape))
    for (k, nu), (n, scale) in product(enumerate((np.inf, 2.5, 1.5)), enumerate(np.exp(axes[0]))):
        # Without repeats the covariance is diagonal in the kernel's eigenvectors.
        spectrum, vectors = np.linalg.eigh(kernels.Matern(scale, nu=nu)(x))
        variances, ones = signal * spectrum + noise + discrepancy, vectors.sum(0)
        precision = (ones**2 / variances).sum(-1)  # of the mean, whose prior is flat
        for w, (values, log_slope) in enumerate(warped):
            turned = values @ vectors
            misfit = (turned**2 / variances + np.log(variances)).sum(-1) + np.log(precision)
            misfit -= (turned * ones / variances).sum(-1) ** 2 / precision
            logs[k, w, n] = log_prior[n] + log_slope - misfit / 2
    weights = softmax(logs)
    return [*np.tensordot(weights.sum((0, 1)), grid, 4), weights[0].sum(), weights[:, 0].sum()]


@pytest.mark.parametrize("noise", [0.0, 0.4])
@pytest.mark.slow
def test_the_draws_follow_the_posterior(noise):
    X = torch.linspace(0, 1, 8, dtype=torch.float64)[:, None]
    y = (7 * X[:, 0]).sin() + noise * torch.randn(8)
    measured = Measurements(X, y, torch.full_like(y, math.nan), y.isnan())
    warps = [Warp(0.0, 1.0, math.inf), Warp(y.min().item(), 1.0, KNEE, deviation=1 / KNEE)]
    means = []
    for run in range(NUM_RUNS):
        rows = []
        for gp, warp in draw_gps(
            measured, Embedding(1, {}), warps, NUM_DRAWS, True, NUM_RUNS * SEED + run
        ):
            kernel, lengthscales, signal, (variance, _), _, discrepancy = gp.hyperparameters
            logs = np.log([lengthscales.item(), signal, variance, discrepancy])
            rows.append([*logs, isinstance(kernel, RBF), warp == warps[0]])
        means.append(np.mean(rows, 0))
    stderr = np.std(means, 0, ddof=1) / math.sqrt(NUM_RUNS)
    error = np.mean(means, 0) - posterior_by_quadrature(X.numpy(), y.numpy())
    assert (np.abs(error) < TOLERANCE * stderr).all()
    assert (stderr < [0.05, 0.15, 0.3, 0.3, 0.05, 0.05]).all()
