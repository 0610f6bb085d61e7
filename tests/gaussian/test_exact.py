"""The exact paths: one and two dimensions, polygons, and independent blocks."""

import math

import mpmath
import numpy as np
import pytest
import torch
from botorch.utils.probability.bvn import bvn
from scipy import linalg, stats

from es_linconga import log_probability
from experiments.problems import gaussians
from experiments.problems.gaussians import relative_error
from tests.gaussian import hard_problems
from tests.gaussian.hard_problems import bivariate_truth
from tests.helpers import SEED, TOLERANCE, assert_estimates, tensor

INF = math.inf
# The correlation, the lower bounds and the upper bounds.
RECTANGLES = [
    (0.3, [-1, 0.5], [2, INF]),
    (-0.7, [3, 3], [INF, INF]),
    (0.95, [8, -INF], [INF, 1]),
    (0.5, [40, 45], [INF, INF]),
    (-0.99, [5, 5], [6, 5.5]),
    (0.999, [-0.2, -0.1], [0.4, 3]),
    (0.6, [0, 1], [1e-20, INF]),
    (0.8, [1, 2], [1 + 2**-30, 2 + 2**-40]),
    (0.2, [-1e300, -300], [-200, 1e10]),
]


def plane(correlation):
    correlation = torch.as_tensor(correlation, dtype=torch.float64)[..., None, None]
    return correlation * (1 - gaussians.identity(2)) + gaussians.identity(2)


def central_differences(function, value, step=1e-6):
    steps = step * gaussians.identity(value.numel()).view(-1, *value.shape)
    slopes = [(function(value + one) - function(value - one)) / (2 * step) for one in steps]
    return torch.stack(slopes).view(value.shape)


def assert_gradients_match_differences(arguments, tolerance=1e-6):
    """The values are exact, so their differences are an independent check of the gradients."""
    leaves = {name: value.clone().requires_grad_() for name, value in arguments.items()}
    result = log_probability(**leaves)
    assert result.method == "exact"
    result.log_prob.backward()
    for name, value in arguments.items():

        def changed(new, name=name):
            new = (new + new.T) / 2 if name == "covariance" else new
            return log_probability(**arguments | {name: new}).log_prob

        expected = central_differences(changed, value)
        assert torch.allclose(leaves[name].grad, expected, rtol=tolerance, atol=tolerance), name


@pytest.mark.parametrize(("correlation", "lower", "upper"), RECTANGLES)
def test_rectangles_against_high_precision_quadrature(correlation, lower, upper):
    result = log_probability([0, 0], plane(correlation), lower=lower, upper=upper)
    truth = bivariate_truth(correlation, lower, upper)
    assert result.method == "exact" and result.stderr == 0
    assert abs(result.log_prob - truth) < 1e-12 + 1e-14 * abs(truth)


def test_a_batch_of_rectangles_against_botorch():
    correlation = 1.98 * torch.rand(2000, dtype=torch.float64) - 0.99
    lower = torch.randn(2000, 2, dtype=torch.float64)
    upper = lower + torch.randn_like(lower).exp()
    upper[::2] = INF
    result = log_probability([0, 0], plane(correlation), lower=lower, upper=upper)
    truth = bvn(correlation, *lower.T, *upper.T)
    assert (result.log_prob.exp() - truth).abs().max() < 1e-13


@pytest.mark.parametrize("gap", [1e-3, 1e-8, 1e-13])
@pytest.mark.parametrize("sign", [-1, 1])
def test_an_orthant_and_its_gradient_under_strong_correlation(gap, sign):
    correlation = sign * (1 - gap)
    mean = tensor([0, 0]).requires_grad_()
    log_prob = log_probability(mean, plane(correlation), lower=0).log_prob
    truth = math.acos(-correlation) / (2 * math.pi)
    assert log_prob.item() == pytest.approx(math.log(truth), abs=1e-12)
    log_prob.backward()
    assert mean.grad.tolist() == pytest.approx([stats.norm.pdf(0) / 2 / truth] * 2, rel=1e-10)


@pytest.mark.parametrize("rows", [[[1, 0], [0, 1]], [[1, 0], [0, 1], [1e-3, 1e-3]]])
def test_the_complement_keeps_its_digits_near_one(rows):
    result = log_probability([0, 0], plane(0.9), A=rows, lower=-9, upper=9)
    both_beyond = math.exp(bivariate_truth(0.9, [9, 9], [INF, INF]))
    assert -result.log_prob.item() == pytest.approx(4 * stats.norm.sf(9) - 2 * both_beyond, 1e-9, 0)


def test_an_interval_a_billion_deviations_out():
    result = log_probability(-3e16, 4e14, lower=0, upper=1)
    assert result.log_prob.item() == pytest.approx(float(mpmath.log(mpmath.ncdf(-1.5e9))), 1e-14)


@pytest.mark.parametrize("num_rows", [1, 2, 3, 6])
def test_gradients_in_a_plane(num_rows):
    source = np.random.default_rng([SEED, num_rows])
    root = source.normal(size=(2, 4))
    A = tensor(source.normal(size=(num_rows, 2)))
    inside = A @ tensor(source.normal(size=2))
    arguments = {
        "mean": tensor(source.normal(size=2)),
        "covariance": tensor(root @ root.T),
        "lower": inside - tensor(source.uniform(0.3, 2, num_rows)),
        "upper": inside + tensor(source.uniform(0.3, 2, num_rows)),
        "A": A,
    }
    assert_gradients_match_differences(arguments)


def test_a_narrow_interval_has_the_gradient_of_its_density():
    mean = tensor([0.2, -0.1]).requires_grad_()
    log_probability(mean, plane(0.6), lower=[0, 1], upper=[1e-20, INF]).log_prob.backward()
    own = mean.detach().requires_grad_()
    truth = -(own[0] ** 2) / 2 + torch.special.log_ndtr((own[1] - 0.6 * own[0] - 1) / 0.8)
    assert relative_error(mean.grad, torch.autograd.grad(truth, own)[0]) < 1e-7


@pytest.mark.parametrize("distance", [0.5, 12])
@pytest.mark.slow
def test_a_regular_polygon_between_two_circles(distance):
    angles = torch.arange(400, dtype=torch.float64) * (2 * math.pi / 400)
    A = torch.stack([angles.cos(), angles.sin()], 1)
    result = log_probability([distance, 0], np.eye(2), A=A, upper=1)
    inner, outer = stats.ncx2.logcdf([1, math.cos(math.pi / 400) ** -2], 2, distance**2)
    assert result.method == "exact" and inner < result.log_prob < outer


def test_a_triangle_is_a_part_of_a_square():
    A = [[1, 0], [0, 1], [1, -1]]
    result = log_probability([0, 0], plane(0.4), A=A, lower=[1, 1, 0], upper=[3, 3, INF])
    assert abs(result.log_prob - bivariate_truth(0.4, [1, 1], [3, 3]) + math.log(2)) < 1e-12


def test_independent_blocks_multiply():
    covariance = linalg.block_diag(plane(0.5), [[4]], plane(-0.3))
    order = [3, 0, 2, 4, 1]
    lower = np.array([0, 0, 2, 0, 0])[order]
    result = log_probability(np.zeros(5), covariance[np.ix_(order, order)], lower=lower)
    truth = stats.norm.sf(1) / 3 * math.acos(0.3) / (2 * math.pi)
    assert result.method == "exact" and abs(result.log_prob - math.log(truth)) < 1e-12


def test_blocks_of_every_kind_and_the_gradient_between_them():
    """Ordered triple, equicorrelated triple, lone variable: chains, tilting and a closed form."""
    ordering, ordered = hard_problems.ordering(4)
    orthant, positive = gaussians.equicorrelated(3)
    A = tensor(linalg.block_diag(ordering["A"], np.eye(4))).requires_grad_()
    covariance = tensor(linalg.block_diag(np.eye(4), orthant["covariance"], 1)).requires_grad_()
    mean = tensor(np.zeros(8)).requires_grad_()
    result = log_probability(mean, covariance, A=A, lower=0, seed=SEED)
    assert result.method == "exact+hdr+tilting"
    assert_estimates(result, ordered + positive + math.log(0.5), at_most=0.05)

    result.log_prob.backward()
    draws = torch.randn(1_000_000, 8, dtype=torch.float64)
    draws[:, :4] = draws[:, :4].sort().values
    draws[:, 4:7] = draws[:, 4:7] @ torch.linalg.cholesky(orthant["covariance"]).T
    draws[:, 7].abs_()
    inside = draws[(draws[:, 4:7] > 0).all(1)]
    scores = inside @ covariance.detach().inverse()
    expected = (scores.T @ scores / len(scores) - covariance.detach().inverse()) / 2
    assert (covariance.grad - expected).abs().max() < TOLERANCE * 0.005
    # The last row's wall has the density 2 phi(0), at the others' own means.
    on_wall = torch.cat([inside.mean(0)[:7], tensor([0])])
    assert (A.grad[-1] - 2 * stats.norm.pdf(0) * on_wall).abs().max() < TOLERANCE * 0.005
