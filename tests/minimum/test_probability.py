import math
from functools import cache

import numpy as np
import pytest
import torch
from scipy.stats import norm

from es_linconga import probability_of_minimum, sample_given_minimum
from experiments.problems import gaussians
from experiments.problems.gaussians import independent_minimum_derivatives as exact
from experiments.problems.gaussians import independent_normals, relative_error
from tests.helpers import SEED, TOLERANCE, assert_estimates, assert_same_means, tensor

METHODS = ["auto", "hdr"]


@pytest.mark.slow
# The chains of a point below 1e-8 often mix poorly here. Plain draws cannot check those points.
def test_forrester_against_plain_draws():
    _, mean, covariance = gaussians.forrester_posterior(200)
    result = probability_of_minimum(mean, covariance, seed=SEED)
    hits = gaussians.count_minima(mean, covariance, 2_000_000)
    truth = hits / hits.sum()
    assert (result.log_prob.exp() - truth).abs().sum() / 2 < 0.02
    errors = (result.log_prob - truth.log())[hits >= 20]
    assert errors.square().mean().sqrt() < 0.3
    assert (errors.abs() < TOLERANCE * result.stderr.hypot(hits.rsqrt())[hits >= 20]).all()
    assert (hits[~result.resolved] == 0).all() and not result.resolved.all()


@cache
def sixteen_arms():
    mean, variance = independent_normals(16, 8)
    return mean, variance, [exact(mean, variance, index) for index in range(16)]


@pytest.mark.parametrize("common", [0, 1e3])
@pytest.mark.slow
def test_independent_arms_are_exact(common):
    mean, variance, truths = sixteen_arms()
    result = probability_of_minimum(mean, variance.diag() + common, derivatives=True)
    assert (result.stderr == 0).all()
    for index, truth in enumerate(truths):
        found = (result.log_prob, result.d_mean, result.d_covariance, result.d2_mean)
        for ours, expected in zip(found, truth, strict=True):
            assert relative_error(ours[index], expected) < 1e-9


@pytest.mark.slow
def test_many_arms_of_very_different_spread_against_plain_draws():
    deviation = 10 ** (6 * torch.rand(200, dtype=torch.float64) - 6)
    mean = 2 * deviation * torch.rand_like(deviation) + 1.5 * deviation
    probability = probability_of_minimum(mean, deviation.square().diag()).log_prob.exp()
    winners = (mean + deviation * torch.randn(50_000, 200)).argmin(1)
    errors = winners.bincount(minlength=200) - 50_000 * probability
    assert (errors.abs() < TOLERANCE * (50_000 * probability).sqrt() + 4).all()
    assert probability.sum() == pytest.approx(1, abs=1e-9)


def test_two_correlated_points_are_exact():
    result = probability_of_minimum([0, 3], [[2, 1.9], [1.9, 2.05]])
    assert result.log_prob.tolist() == pytest.approx(norm.logcdf([6, -6]), rel=1e-9)


@pytest.mark.parametrize("common", [0, 1e8])
@pytest.mark.slow
def test_independent_minimum_down_to_one_in_ten_billion(common, backend):
    mean, variance, truths = sixteen_arms()
    result = probability_of_minimum(
        mean, variance.diag() + common, derivatives=True, method="hdr", seed=SEED
    )
    log_prob = torch.stack([truth[0] for truth in truths])
    assert log_prob.min() < math.log(1e-10)
    assert_estimates(result, log_prob, at_most=0.3)
    errors = [
        relative_error(*pair) for pair in zip(result.d_mean, (t[1] for t in truths), strict=True)
    ]
    assert max(errors) < 0.1


@pytest.mark.parametrize("estimator", ["boundary", "moments"])
@pytest.mark.parametrize("common", [0, 1e6])
@pytest.mark.slow
def test_all_derivatives_on_five_points(estimator, common, backend):
    mean, variance = independent_normals(5, 1)
    result = probability_of_minimum(
        mean,
        variance.diag() + common,
        derivatives=True,
        estimator=estimator,
        method="hdr",
        seed=SEED,
    )
    for index in range(5):
        found = (result.d_mean, result.d_covariance, result.d2_mean)
        for ours, truth in zip(found, exact(mean, variance, index)[1:], strict=True):
            assert relative_error(ours[index], truth) < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_the_covariance_gradient_covers_directions_of_zero_variance(method):
    """With a point known exactly, more variance in it still changes p_min."""
    mean = tensor([0.3, 0.0, 0.0, 0.4])
    variance = tensor([1.0, 0.0, 0.7, 1.3])
    result = probability_of_minimum(
        mean, variance.diag(), indices=[0], derivatives=True, method=method, seed=SEED
    )
    truth = exact(mean, variance + tensor([0, 1e-4, 0, 0]), 0)[2]
    assert relative_error(result.d_covariance[0], truth) < 0.05


@pytest.mark.parametrize("derivatives", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_autograd(derivatives, method):
    mean, variance = independent_normals(5, 3)
    leaves = mean.clone().requires_grad_(), variance.diag().requires_grad_()
    result = probability_of_minimum(
        *leaves, indices=[4, 1], derivatives=derivatives, method=method, seed=SEED
    )
    (result.log_prob @ tensor([1, 2])).backward()
    for order, leaf in enumerate(leaves, 1):
        truth = exact(mean, variance, 4)[order] + 2 * exact(mean, variance, 1)[order]
        assert relative_error(leaf.grad, truth) < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_batches_broadcast(method):
    gaps = tensor([[0.0], [1.0], [5.0]])
    result = probability_of_minimum(
        gaps * tensor([0, 1]), np.eye(2) / 2, derivatives=True, method=method, seed=SEED
    )
    assert result.d_covariance.shape == (3, 2, 2, 2)
    assert_estimates(result, torch.special.log_ndtr(gaps * tensor([1, -1])))


def test_one_point_always_wins():
    result = probability_of_minimum([3], [[2]], derivatives=True)
    assert result.log_prob.tolist() == [0] and result.d2_mean.tolist() == [[[0]]]


@pytest.mark.parametrize("method", METHODS)
def test_coincident_points_share_and_a_point_above_them_never_wins(method):
    covariance = np.eye(2)[np.ix_([0, 0, 0, 1], [0, 0, 0, 1])]
    result = probability_of_minimum(
        [0, 0, 1, 0], covariance, derivatives=True, method=method, seed=SEED
    )
    assert result.log_prob[0] == result.log_prob[1] and result.log_prob[2] == -math.inf
    assert torch.allclose(
        result.log_prob.exp(), tensor([0.25, 0.25, 0, 0.5]), atol=TOLERANCE / 1024
    )
    slope = 2 * norm.pdf(0) / math.sqrt(2)
    assert relative_error(result.d_mean[3], slope * tensor([0.5, 0.5, 0, -1])) < 0.05


def test_a_zero_covariance_picks_the_lowest_means():
    result = probability_of_minimum([1, 0, 0], np.zeros((3, 3)))
    assert result.log_prob.exp().tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize("method", METHODS)
def test_a_hopeless_point_gets_an_upper_bound(method):
    result = probability_of_minimum(
        [0, 0, 5000], np.eye(3), derivatives=True, method=method, seed=SEED
    )
    assert result.resolved.tolist() == [True, True, False]
    # The likeliest way to win is for all three to meet at their average.
    assert result.log_prob[2] == pytest.approx(norm.logsf(5000 * math.sqrt(2 / 3)))
    assert torch.allclose(result.d_mean[2], 5000 / 3 * tensor([1, 1, -2]), rtol=1e-4)


def test_the_middle_of_a_line_never_wins():
    slopes = tensor([-1, 0, 1])
    result = probability_of_minimum([0, 0, 0], slopes.outer(slopes), derivatives=True, seed=SEED)
    assert result.resolved.tolist() == [True, False, True]
    assert result.d_covariance.isfinite().all()


@pytest.mark.parametrize("method", METHODS)
def test_min_prob_bounds_what_lies_below_it(method):
    mean, variance = independent_normals(16, 8)
    result = probability_of_minimum(mean, variance.diag(), min_prob=1e-4, method=method, seed=SEED)
    truth = torch.stack([gaussians.independent_minimum(mean, variance, i) for i in range(16)])
    assert result.resolved[truth > -8.5].all() and not result.resolved[truth < -10].any()
    assert (result.log_prob >= truth)[truth < -10].all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"indices": [2]}, "indices is out of range"),
        ({"indices": [0.5]}, "indices must be"),
        ({"min_prob": 0}, "min_prob must be"),
        ({"method": "ep"}, "method must be"),
        ({"estimator": "ep"}, "estimator must be"),
        ({"covariance": [[1, 2], [2, 1]]}, "indefinite"),
        ({"mean": np.zeros(700), "covariance": np.eye(700), "derivatives": True}, "fewer indices"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        probability_of_minimum(**{"mean": [0, 0], "covariance": np.eye(2)} | change)


@pytest.mark.parametrize("num_points", [8, 60])
def test_samples_given_the_minimum_match_rejection(num_points):
    _, mean, covariance = gaussians.forrester_posterior(num_points)
    index = round(0.75 * (num_points - 1))
    draws = np.random.default_rng(SEED).multivariate_normal(
        mean.numpy(), covariance.numpy(), 100_000, method="eigh"
    )
    samples = sample_given_minimum(2000, mean, covariance, index, seed=SEED)
    assert (samples.argmin(1) == index).all()
    kept = torch.from_numpy(draws[draws.argmin(1) == index])
    assert len(kept) > 400
    assert_same_means(samples, kept)


def test_samples_given_the_minimum_keep_coincident_points_together():
    covariance = np.eye(2)[np.ix_([0, 0, 0, 1], [0, 0, 0, 1])]
    samples = sample_given_minimum(50, [0, 0, 1, 0], covariance, 1, seed=SEED)
    assert torch.equal(samples[:, 0], samples.amin(1)) and torch.equal(*samples.T[:2])
    assert torch.allclose(samples[:, 2], samples[:, 0] + 1)
    with pytest.raises(ValueError, match="never the minimum"):
        sample_given_minimum(1, [0, 0, 1, 0], covariance, 2)
