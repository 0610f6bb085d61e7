"""Domains that are very thin, or that hold nearly all of the mass."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

from es_linconga import ReliabilityWarning, log_probability, sample_truncated
from experiments.problems import gaussians
from experiments.problems.gaussians import relative_error
from tests.gaussian import hard_problems
from tests.helpers import (
    FALSE_ALARMS,
    SEED,
    TOLERANCE,
    assert_estimates,
    assert_same_means,
    tensor,
    tolerance_of,
)

LEAST_P_VALUE = 1e-5


@pytest.mark.parametrize("width", [1e-3, 1e-6, 1e-20])
@pytest.mark.parametrize("idle_variables", [0, 2])
def test_a_thin_slab_among_more_constraints_than_dimensions(width, idle_variables, backend):
    arguments, truth = hard_problems.thin_slab(width, idle_variables)
    result = log_probability(**arguments, seed=SEED)
    assert abs(result.log_prob - truth) < TOLERANCE * result.stderr + 1e-6 < 0.2
    x, y = sample_truncated(1000, **arguments, seed=SEED).T[:2]
    assert stats.kstest(x / width, "uniform").pvalue > LEAST_P_VALUE
    assert stats.kstest(y, stats.truncnorm(1.25, np.inf, 0, 0.8).cdf).pvalue > LEAST_P_VALUE


def test_a_thin_slab_between_two_rows():
    result = log_probability([0.3, 0], np.eye(2), A=[[1, 0], [-2, 0]], lower=[0, -2e-20])
    assert_estimates(result, stats.norm.logpdf(0.3) + math.log(1e-20))


def test_slabs_that_meet_below_the_resolution_say_so():
    A = [[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 1, 1]]
    with pytest.warns(ReliabilityWarning, match="cannot be resolved"):
        log_probability(np.zeros(3), np.eye(3), A=A, lower=0, upper=[1e-20] * 3 + [9], seed=SEED)


@pytest.mark.parametrize("width", [1e-6, 1e-20])
def test_gradients_of_a_thin_domain(width):
    arguments, _ = hard_problems.thin_slab(width, idle_variables=2)
    leaves = [tensor(arguments[name]).requires_grad_() for name in ("mean", "covariance", "upper")]
    given = dict(zip(("mean", "covariance", "upper"), leaves, strict=True))
    found = torch.autograd.grad(log_probability(**arguments | given, seed=SEED).log_prob, leaves)

    mean, covariance, _ = leaves
    slope = (covariance[0, 1] + covariance[1, 0]) / 2 / covariance[0, 0]
    deviation = (covariance[1, 1] - slope**2 * covariance[0, 0]).sqrt()
    truth = torch.distributions.Normal(mean[0], covariance[0, 0].sqrt()).log_prob(tensor(0))
    truth = truth + torch.special.log_ndtr((mean[1] - slope * mean[0] - 1) / deviation)
    expected = torch.autograd.grad(truth, leaves[:2])
    assert max(map(relative_error, found[:2], expected)) < 0.05
    assert found[2][0] * width == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("slack", [1e-6, 0])
def test_weights_that_sum_to_one(slack, backend):
    arguments = hard_problems.simplex_weights(slack)
    samples = sample_truncated(2000, **arguments, seed=SEED)
    assert (samples >= 0).all() and ((samples.sum(1) - 1).abs() <= slack + 1e-13).all()
    draws = 0.2 * torch.randn(100_000, 5, dtype=torch.float64)
    draws += 0.2 - draws.mean(1, keepdim=True)
    truth = draws[(draws >= 0).all(1)]
    assert_same_means(*(torch.cat([x, x.square()], 1) for x in (samples, truth)))


@pytest.mark.parametrize("method", ["auto", "liness"])
@pytest.mark.parametrize(
    "equality",
    [
        {"A": [[1, 3]], "lower": 7, "upper": 7},
        {"A": [[1, 3], [-0.1, -0.3]], "lower": [7, -0.7]},
        {"A": [[1, 3], [2, 6]], "lower": [7, 14], "upper": [7, 14]},
    ],
)
def test_an_equality_conditions_the_samples_and_has_no_probability(equality, method):
    samples = sample_truncated(1000, [0, 0], np.eye(2), **equality, method=method, seed=SEED)
    assert (samples @ tensor([1, 3]) - 7).abs().max() < 1e-12
    assert stats.kstest(samples[:, 0], stats.norm(0.7, 0.9**0.5).cdf).pvalue > LEAST_P_VALUE
    assert log_probability([0, 0], np.eye(2), **equality).log_prob == -math.inf


@pytest.mark.parametrize("method", ["auto", "hdr"])
@pytest.mark.parametrize("variance", [1e8, 1e11])
def test_a_sharp_wedge(variance, method):
    arguments, truth = hard_problems.sharp_wedge(variance)
    assert_estimates(log_probability(**arguments, method=method, seed=SEED), truth, at_most=0.2)


def test_samples_keep_their_digits_in_a_narrow_or_distant_interval():
    narrow = sample_truncated(1000, 0.3, 4, lower=0, upper=3e-20, seed=SEED)[:, 0]
    assert stats.kstest(narrow / 3e-20, "uniform").pvalue > LEAST_P_VALUE
    distant = sample_truncated(1000, -3e16, 4e14, lower=0, upper=1, seed=SEED)[:, 0]
    assert stats.kstest(75 * distant, "expon").pvalue > LEAST_P_VALUE


def test_a_distant_thin_slab_is_refused_at_once_by_chains():
    with pytest.raises(ValueError, match="limit of 10000 levels"):
        log_probability(-3e16, 4e14, lower=0, upper=1, method="hdr")


@pytest.mark.slow
def test_convex_samples_on_a_fine_grid():
    coarse, fine = (hard_problems.convex_prior(count) for count in (101, 1001))
    first, second = (log_probability(**arguments, seed=SEED) for arguments in (coarse, fine))
    assert abs(first.log_prob - second.log_prob) < TOLERANCE * first.stderr.hypot(second.stderr)
    assert abs(second.log_prob + 0.96) < 0.1
    assert (sample_truncated(100, **fine, seed=SEED).diff(n=2) >= 0).all()


@pytest.mark.parametrize("method", ["auto", "tilting", "hdr"])
@pytest.mark.parametrize(("dimension", "limit"), [(10, 5.5), (10, 3.3), (100, 4.2)])
def test_error_bars_hold_near_one(dimension, limit, method):
    arguments, truth = hard_problems.adjusted_p_value(dimension, limit)
    for seed in range(3):
        result = log_probability(**arguments, method=method, seed=3 * SEED + seed)
        # A count that found no violation has the error of one, and a Poisson variable's tail.
        allowed = tolerance_of(result) if result.log_prob < 0 else -math.log(FALSE_ALARMS)
        assert abs(result.log_prob - truth) < allowed * result.stderr
        assert method != "auto" or result.stderr < -0.03 * truth


def test_the_gradient_near_one():
    loadings = torch.full((6,), 0.8, dtype=torch.float64)
    lower = torch.linspace(-5, -4.5, 6, dtype=torch.float64).requires_grad_()
    covariance = gaussians.one_factor_covariance(loadings)
    result = log_probability(0 * loadings, covariance, lower=lower, seed=SEED)
    truth = gaussians.one_factor_truth(loadings, (1 - loadings**2).sqrt(), lower)
    assert result.method == "union"
    found, expected = (torch.autograd.grad(value, lower)[0] for value in (result.log_prob, truth))
    assert relative_error(found, expected) < 0.02


def test_the_gradient_of_tilting_under_strong_correlation():
    mean = tensor([0, 0, 0]).requires_grad_()
    covariance = 1 - 1e-8 * (1 - gaussians.identity(3))
    log_probability(mean, covariance, lower=0, method="tilting", seed=SEED).log_prob.backward()
    assert relative_error(mean.grad, tensor([2 * stats.norm.pdf(0) / 3] * 3)) < 0.05


@pytest.mark.slow
def test_a_large_field_on_which_tilting_is_degenerate():
    """log P grows with the area and the perimeter, so small grids give the large one's value."""
    sides = np.array([6, 10, 14])
    small = [
        log_probability(
            **hard_problems.grid_below_zero(side), method="tilting", target_stderr=0.02, seed=SEED
        )
        for side in sides
    ]
    weights = np.linalg.solve(np.vander(sides).T, [33**2, 33, 1])
    truth = weights @ [result.log_prob.item() for result in small]
    result = log_probability(**hard_problems.grid_below_zero(33), seed=SEED)
    assert result.method == "hdr" and result.stderr < 1
    stderr = math.hypot(result.stderr, 0.02 * np.linalg.norm(weights))
    assert abs(result.log_prob - truth) < TOLERANCE * stderr
