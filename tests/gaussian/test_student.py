"""`df=`, and `critical_value`."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

from es_linconga import ReliabilityWarning, critical_value, log_probability
from experiments.problems import gaussians
from tests.gaussian import hard_problems
from tests.helpers import SEED, assert_estimates, tensor


@pytest.mark.parametrize("df", [0.05, 1, 2.5, 40, 1e6])
def test_one_variable_is_exact_far_into_both_tails(df):
    levels = np.array([-30, -2, 0.3, 3, 30])
    result = log_probability(1.0, 4.0, upper=1 + 2 * levels[:, None], df=df)
    truth = np.where(levels < 0, stats.t.logcdf(levels, df), np.log1p(-stats.t.sf(abs(levels), df)))
    assert result.method == "exact"
    assert result.log_prob.tolist() == pytest.approx(truth, rel=1e-8, abs=0)


@pytest.mark.parametrize("df", [1, 6])
@pytest.mark.parametrize(("dimension", "level"), [(2, 1), (3, -4), (5, 2), (20, 0.5), (5, 60)])
def test_boxes_against_quadrature(dimension, level, df, backend):
    arguments, truth = gaussians.exchangeable(dimension, level, df=df, is_two_sided=level > 1)
    result = log_probability(**arguments, seed=SEED)
    assert_estimates(result, truth, at_most=3e-3 * min(1, -truth))


def test_uncorrelated_variables_share_their_scale():
    """Within a square, two Cauchy variables see the solid angle of a pyramid."""
    result = log_probability([0, 0], np.eye(2), lower=-1, upper=1, df=1)
    assert result.log_prob.item() == pytest.approx(math.log(1 / 3), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "hdr"])
def test_a_cone_has_the_probability_that_it_has_under_a_gaussian(method):
    arguments, truth = hard_problems.ordering(5)
    assert_estimates(log_probability(**arguments, method=method, df=4, seed=SEED), truth, 0.1)


def test_gradients_against_the_density():
    mean, scale, upper = (tensor([value]).requires_grad_() for value in (0.5, 4.0, -1.0))
    log_probability(mean, scale[None], upper=upper, df=3).log_prob.backward()
    hazard = stats.t.pdf(-0.75, 3) / stats.t.cdf(-0.75, 3) / 2
    found = [leaf.grad.item() for leaf in (mean, scale, upper)]
    assert found == pytest.approx([-hazard, hazard * 1.5 / 8, hazard])


def test_a_tilted_gradient_against_differences_of_quadrature():
    level = tensor(1.0).requires_grad_()
    arguments = gaussians.exchangeable(5, 1.0, df=4).arguments | {"upper": level}
    log_probability(**arguments, seed=SEED).log_prob.backward()
    above, below = (gaussians.exchangeable(5, own, df=4).truth for own in (1.001, 0.999))
    assert level.grad.item() == pytest.approx((above - below) / 0.002, rel=2e-3)


def test_the_edges_of_df():
    arguments, truth = gaussians.exchangeable(10, 1.0, df=5)
    assert_estimates(log_probability(**arguments, target_stderr=2e-5, seed=SEED), truth, 2e-5)
    assert log_probability(0, 1, upper=1, df=math.inf).log_prob == pytest.approx(
        stats.norm.logcdf(1)
    )
    assert log_probability(0, 1, lower=1, upper=0, df=3).log_prob == -math.inf
    assert log_probability(0, 1, df=3).log_prob == 0
    assert log_probability(np.zeros((0, 2)), np.eye(2), upper=1, df=3).log_prob.shape == (0,)


@pytest.mark.parametrize("df", [0, -1, math.nan, "3", True, [3, 4]])
def test_a_df_that_is_not_positive_is_refused(df):
    with pytest.raises(ValueError, match="df must be a number above 0"):
        log_probability(0, 1, upper=1, df=df)
    with pytest.raises(ValueError, match="df must be a number above 0"):
        critical_value(0.9, np.eye(2), df=df)


@pytest.mark.parametrize("probability", [1e-6, 0.3, 0.95, 1 - 1e-9])
def test_independent_rows_give_the_critical_value_of_sidak(probability):
    failure = -math.expm1(math.log(probability) / 7)
    found = [critical_value(probability, np.diag(np.arange(1, 8)), tail=tail) for tail in TAILS]
    upper = stats.norm.isf(failure)
    assert tensor(found).tolist() == pytest.approx([stats.norm.isf(failure / 2), upper, -upper])


TAILS = ("both", "upper", "lower")


@pytest.mark.parametrize(
    ("treatments", "df", "tail"), [(2, 5, "both"), (4, 10, "upper"), (9, None, "both")]
)
def test_dunnett(treatments, df, tail):
    rows = np.column_stack([-np.ones(treatments), np.eye(treatments)])
    found = critical_value(0.95, np.eye(treatments + 1), A=rows, tail=tail, df=df, seed=SEED)
    assert abs(found - gaussians.dunnett(0.95, treatments, df, tail == "both")) < 0.002


@pytest.mark.parametrize(("groups", "df"), [(8, None), pytest.param(5, 10, marks=pytest.mark.slow)])
def test_tukey(groups, df):
    found = critical_value(0.95, np.eye(groups), A=gaussians.all_pairs(groups), df=df, seed=SEED)
    assert abs(found * 2**0.5 - stats.studentized_range.ppf(0.95, groups, df or np.inf)) < 0.002


def test_a_batch_of_rows_that_are_one_row():
    covariances = tensor([[[1, 1], [1, 1]], [[1, -2], [-2, 4]]])
    found = critical_value(0.9, covariances, tail="upper")
    assert found.tolist() == pytest.approx(stats.norm.ppf([0.9, 0.95]))
    assert critical_value(torch.tensor(0.5), 3.0, df=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"probability": bad}, "probability must be") for bad in (0, 1, -0.1, 95, math.nan)),
        ({"tail": "two"}, "tail must be one of"),
        ({"covariance": np.ones(3)}, "covariance has shape"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"A": [[1, 0], [0, 0]]}, "row 1 has no variance"),
        ({"A": np.zeros((0, 2))}, "A has no rows"),
    ],
)
def test_bad_input_for_a_critical_value(arguments, message):
    with pytest.raises(ValueError, match=message):
        critical_value(**{"probability": 0.9, "covariance": np.eye(2)} | arguments)


def test_a_critical_value_that_misses_its_target_says_so(monkeypatch):
    monkeypatch.setattr("es_linconga.gaussian.critical._MAX_WORK", 1e6)
    with pytest.warns(ReliabilityWarning, match="critical value has a standard error"):
        critical_value(0.9, np.eye(10) + 1, target_stderr=1e-8, seed=SEED)
