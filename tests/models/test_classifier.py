import math
from functools import partial

import numpy as np
import pytest
import torch
from scipy import stats

from es_linconga._core.randomness import make_generator
from es_linconga.models import classifier
from es_linconga.models.classifier import Classifier
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.sites import propagate
from es_linconga.models.limits import Limits
from es_linconga.models.measurements import Measurements
from tests.acquisition.models import design
from tests.helpers import SEED, TOLERANCE, tensor


def fit(points, has_failed, **options):
    unstated = torch.full_like(points[:, 0], math.nan)
    told = Measurements(points, has_failed.double(), unstated, torch.zeros_like(has_failed))
    return Classifier(told, Limits(high=0), Embedding(points.shape[1], {}), **options)


def p_pass(model, points):
    return model.limits.log_probability(*model.marginals(points)).exp()


@pytest.mark.parametrize("chance", [0.0, 0.15])
def test_the_sites_give_the_posterior_means_of_weighted_prior_draws(chance):
    x = np.linspace(0, 1, 5)
    covariance = np.exp(-np.square(x[:, None] - x) / 0.2) + 1
    signs = np.array([-1, -1, -1, 1, 1])
    draws = np.random.default_rng(SEED).multivariate_normal(0 * x, covariance, 400_000)
    likelihood = np.where(signs > 0, np.where(draws > 0, 1, chance), draws <= 0).prod(1)
    truth = likelihood @ draws / likelihood.sum()
    stderr = 1 / math.sqrt(likelihood.sum() ** 2 / (likelihood @ likelihood))

    evidence = partial(classifier._evidence, tensor(signs), tensor([[chance]]))
    sites = propagate(tensor(covariance)[None], evidence, classifier._SWEEPS)
    noisy = covariance + np.diag(1 / sites.precisions[0].numpy())
    mean = covariance @ np.linalg.solve(noisy, sites.values[0].numpy())
    # Expectation propagation is an approximation, and more so where a verdict has two explanations.
    assert mean == pytest.approx(truth, abs=TOLERANCE * stderr + 0.01 + chance)


@pytest.mark.parametrize("count", [60, 400])
def test_it_finds_a_boundary_and_ignores_idle_inputs(count):
    points, others = design(count + 500, 5).split([count, 500])
    model = fit(points, points[:, 0] + points[:, 1] > 1.1)
    gaps = others[:, 0] + others[:, 1] - 1.1
    is_right = (p_pass(model, others) > 0.5) == (gaps <= 0)
    assert model.has_region and is_right[gaps.abs() > 0.2].double().mean() > 0.97


def test_its_members_agree_with_every_verdict():
    points = design(30, 2)
    has_failed = (points - 0.5).norm(dim=1) > 0.35
    model = fit(points, has_failed)
    for member in model.posterior.members:
        assert ((2 * has_failed - 1) * member.gp.marginals(points)[0]).min() > -0.01
    paths = model.posterior.paths(2, make_generator(SEED))
    assert ((paths(points, torch.tensor(False)) > 0) == has_failed).all()


@pytest.mark.slow
def test_failures_at_random_are_rarely_taken_for_a_region():
    source = np.random.default_rng(SEED)
    cases = [(tensor(source.random((40, 3))), tensor(source.random(40)) < 0.15) for _ in range(20)]
    count = sum(fit(*case, may_fail_by_chance=True).has_region for case in cases)
    assert count <= stats.binom.isf(1e-4, 20, 0.1)


def test_a_stray_failure_does_not_condemn_its_neighbourhood():
    points = torch.linspace(0, 1, 41, dtype=torch.float64)[:, None]
    has_failed = points[:, 0] > 0.7
    has_failed[10] = True
    model = fit(points, has_failed, may_fail_by_chance=True)
    near_the_stray, in_the_region = p_pass(model, tensor([[0.255], [0.9]]))
    assert model.has_region and near_the_stray > 0.8 and in_the_region < 0.1
