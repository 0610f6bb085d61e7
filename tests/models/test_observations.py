"""Observations that are not independent numbers, against rejection sampling from the prior."""

import math

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import kernels

from es_linconga._core.randomness import make_generator
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import Matern52
from es_linconga.models.gp.likelihood import Likelihood, Problem
from es_linconga.models.gp.mixture import Mixture
from es_linconga.models.gp.paths import Paths
from es_linconga.models.gp.tuning_gp import Hyperparameters, TuningGP
from es_linconga.models.noise import INDEPENDENT, Noise, Term, moderated
from es_linconga.models.observations import Observations
from tests.helpers import SEED, TOLERANCE, assert_same_means, tensor

POINTS = tensor([[0.1], [0.4], [0.6], [0.9], [0.75]])  # nothing is observed of the last
INF = math.inf
# For each observation: its reading, the one that is taken from that, and its two ends.
CASES = {
    "comparisons": [(0, 1, 0, INF), (1, 3, 0, INF)],
    "a cycle": [(0, 1, 0, INF), (1, 2, 0, INF), (2, 3, -0.4, INF), (3, 0, -0.4, INF)],
    "censored values": [(0, -1, 1, INF), (2, -1, -1, -0.5)],
    "a number, a bound and a tie": [(3, -1, -INF, 0), (1, -1, 0.8, 0.8), (0, 2, -0.5, 0.5)],
}
BLOCKS = np.array([-1, 0, -1, 0])  # of the readings
SETTING = Hyperparameters(Matern52(), tensor([0.4]), 1.0, (0.5,), 0.3, 0.1)
LOGS = np.log([[0.4, 1.0, 0.5]])


def observed(case, prior_mean=0.3):
    first, second, lower, upper = map(np.array, zip(*CASES[case], strict=True))
    noise = Noise(tensor([0.04] * 4), (Term(INDEPENDENT, torch.from_numpy(BLOCKS)),))
    pairs = torch.from_numpy(np.c_[first, second])
    return Observations(POINTS[:4], tensor(lower), tensor(upper), noise, pairs, prior_mean)


def weights_of(data):
    first, second = np.eye(5, 4)[data.pairs.T]  # -1 picks the row of zeros
    return first - second


def by_rejection(data, setting, count=600_000):
    source = np.random.default_rng(SEED)
    prior = kernels.Matern(0.4, nu=2.5)(POINTS) + setting.discrepancy * np.eye(5)
    draws = source.multivariate_normal(np.full(5, setting.constant), prior, count)
    readings = source.normal(draws[:, :4], 0.2)
    readings += source.normal(0, math.sqrt(0.5), (count, 1)) * (BLOCKS >= 0)
    seen, width = tensor(readings @ weights_of(data).T), 0.02 * data.is_number
    kept = tensor(draws)[((data.lower - width <= seen) & (seen <= data.upper + width)).all(1)]
    assert len(kept) > 400
    return kept


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_paths_follow_the_posterior(case):
    """A member's paths share their cosines, so only the members' averages are independent."""
    data, count, each = observed(case), 50, 20
    members = [
        TuningGP(data, Embedding(1, {}), SETTING, num_draws=each, seed=SEED * count + number)
        for number in range(count)
    ]
    paths = Paths(members, torch.ones(count, each, 1).double(), make_generator(SEED))(POINTS)
    found, truth = (
        torch.cat([one, one.square()], 1) for one in (paths, by_rejection(data, SETTING))
    )
    assert_same_means(found.view(count, each, -1).mean(1), truth)


@pytest.mark.parametrize("case", CASES)
def test_the_mixture_has_the_posteriors_moments(case):
    data, setting = observed(case), SETTING._replace(constant=0.0)
    member = TuningGP(data, Embedding(1, {}), setting, num_draws=2000, seed=SEED)
    (means,), (covariance,) = Mixture([member])(POINTS)
    found = torch.cat([means, means.square() + covariance.diagonal()], 1)
    truth = by_rejection(data, setting)
    assert_same_means(found, torch.cat([truth, truth.square()], 1))


@pytest.mark.parametrize("case", CASES)
def test_the_searchs_sites_come_close_to_those_moments(case):
    data, setting = observed(case), SETTING._replace(discrepancy=0.0)
    mean, variance = TuningGP(data, Embedding(1, {}), setting).marginals(POINTS)
    truth = by_rejection(data, setting)
    allowed = 0.05 + TOLERANCE / math.sqrt(len(truth))  # the first part is the approximation's
    assert ((mean - truth.mean(0)).abs() < allowed * truth.std(0)).all()
    assert ((variance.sqrt() / truth.std(0) - 1).abs() < allowed).all()


def test_a_contrast_is_the_variance_of_a_difference():
    gp = TuningGP(observed("comparisons"), Embedding(1, {}), SETTING)
    covariance = gp.joint(POINTS)[1]
    expected = covariance.diagonal() + covariance[1, 1] - 2 * covariance[1]
    assert torch.allclose(gp.contrasts(POINTS, POINTS[1])[1], expected, atol=1e-7)


def likelihood_at(logs, data):
    evaluate = Likelihood(data, Embedding(1, {})).of([Problem(data, Matern52())])
    return evaluate(logs, np.zeros(len(logs), int), with_gradient=True)


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_of_inequalities_is_close_to_scipys(case, backend):
    data = observed(case)
    weights, shared = weights_of(data), np.outer(BLOCKS >= 0, BLOCKS >= 0)
    readings = kernels.Matern(0.4, nu=2.5)(POINTS[:4]) + 0.04 * np.eye(4) + 0.5 * shared
    normal = (0.3 * weights.sum(1), weights @ readings @ weights.T)
    half = 0.01 * data.is_number.numpy()
    mass = multivariate_normal(*normal, allow_singular=True, seed=SEED).cdf(
        data.upper.numpy() + half, lower_limit=data.lower.numpy() - half
    )
    # The loss leaves out the constant of each number's density.
    truth = math.log(mass) + np.log(math.sqrt(2 * math.pi) / 2 / half[half > 0]).sum()
    allowed = 0.6 if case == "a cycle" else 0.03  # matching moments is worst in a thin region
    assert -likelihood_at(LOGS, data).loss.item() == pytest.approx(truth, abs=allowed)


@pytest.mark.parametrize("prior_mean", [None, 0.3])
@pytest.mark.parametrize("case", ["censored values", "a number, a bound and a tie"])
def test_that_likelihood_agrees_with_its_twin(case, prior_mean, monkeypatch):
    data, logs = observed(case, prior_mean), np.random.default_rng(SEED).normal(LOGS, 1, (4, 3))
    correlation = torch.full((4, 4), 0.3).double().fill_diagonal_(1)
    data = data._replace(noise=data.noise._replace(correlation=correlation))
    compiled = likelihood_at(logs, data)
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "torch")
    for own, twins in zip(compiled, likelihood_at(logs, data), strict=True):
        assert np.allclose(own, twins, rtol=1e-6, atol=1e-6)


def test_repeats_overrule_the_errors_that_they_disprove():
    values, stated = tensor([1, 2, 3, 5, 5.001]), tensor([0.01] * 5)
    found = moderated(values, stated, torch.tensor([0, 0, 0, 1, 1]))
    assert found.tolist() == pytest.approx([1, 1, 1, 0.01, 0.01])
