"""Covariances are judged and factored on the correlation scale, so units change nothing."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

from es_linconga import (
    ReliabilityWarning,
    log_probability,
    probability_of_minimum,
    sample_truncated,
)
from tests.helpers import SEED, TOLERANCE, assert_estimates


def random_problem(source):
    """Up to six rows on five variables of rank two to five, around a point that they can reach."""
    root = source.normal(size=(5, source.integers(2, 6)))
    A = source.normal(size=(source.integers(1, 7), 5))
    mean = source.normal(size=5)
    inside = A @ (mean + root @ source.normal(size=root.shape[1]))
    spread = np.linalg.norm(A @ root, axis=1)
    upper = np.where(source.random(len(A)) < 0.5, inside + spread, np.inf)
    return {
        "mean": mean,
        "covariance": root @ root.T,
        "A": A,
        "lower": inside - spread,
        "upper": upper,
    }


def rescaled(problem, source):
    scale = 10.0 ** source.choice([-6, 0, 6], 5)
    covariance = problem["covariance"] * np.outer(scale, scale)
    return problem | {
        "mean": problem["mean"] * scale,
        "covariance": covariance,
        "A": problem["A"] / scale,
    }


def with_idle_rows(problem, source):
    A = np.vstack([problem["A"], source.normal(size=(2, 5)), np.zeros(5), 3 * problem["A"][0]])
    lower = [*problem["lower"], -np.inf, -1e3, -1, 3 * problem["lower"][0] - 1]
    return problem | {"A": A, "lower": lower, "upper": [*problem["upper"], *[np.inf] * 4]}


def in_float32(problem, source):
    return problem | {"covariance": problem["covariance"].astype(np.float32)}


def rescaled_in_float32(problem, source):
    return in_float32(rescaled(problem, source), source)


@pytest.mark.parametrize("change", [rescaled, with_idle_rows, in_float32, rescaled_in_float32])
def test_a_change_that_means_nothing_changes_nothing(change):
    for case in range(12):
        source = np.random.default_rng([SEED, case])
        problem = random_problem(source)
        before = log_probability(**problem, seed=SEED)
        after = log_probability(**change(problem, source), seed=SEED + 1)
        stderr = before.stderr.hypot(after.stderr)
        assert abs(before.log_prob - after.log_prob) < TOLERANCE * stderr + 1e-4, case


@pytest.mark.parametrize("rounded", [np.float32, np.vectorize(lambda x: float(f"{x:.7g}"))])
@pytest.mark.slow
def test_a_small_variable_beside_a_singular_block(rounded):
    for case in range(8):
        costs = 1000 * np.random.default_rng([SEED, case]).normal(size=(2, 2))
        root = linalg.block_diag(np.vstack([costs, costs.sum(0)]), 0.01)
        arguments = {"mean": np.zeros(4), "covariance": rounded(root @ root.T)}
        lower = [-np.inf] * 3 + [0.02]
        for method in ("auto", "hdr"):
            result = log_probability(**arguments, lower=lower, method=method, seed=SEED)
            assert abs(result.log_prob - stats.norm.logsf(2)) < TOLERANCE * result.stderr + 1e-6
        rates = sample_truncated(300, **arguments, lower=lower, seed=SEED)[:, 3]
        assert stats.kstest(rates / 0.01, stats.truncnorm(2, np.inf).cdf).pvalue > 1e-6


@pytest.mark.parametrize("link", [0, 0.3])
@pytest.mark.parametrize("variance", [1e8, 1e12])
@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([[1, 3], [3, 1]], "not positive semi-definite"),
        ([[1, 0], [0, -5]], "not positive semi-definite.*variable 2"),
        ([[1, 0.9], [-0.9, 1]], "not symmetric"),
    ],
)
def test_a_large_variance_hides_no_fault(block, message, variance, link):
    covariance = linalg.block_diag(variance, block)
    covariance[0, 1:] = covariance[1:, 0] = link * variance**0.5
    for function in (log_probability, probability_of_minimum):
        with pytest.raises(ValueError, match=message):
            function(np.zeros(3), covariance)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_posterior_at_its_noiseless_observations_is_accepted(dtype):
    grid = np.linspace(0, 1, 41, dtype=dtype)
    prior = np.exp(-0.5 * ((grid[:, None] - grid) / dtype(0.2)) ** 2)
    seen = [0, 10, 20, 30, 40]
    covariance = prior - prior[:, seen] @ np.linalg.solve(prior[np.ix_(seen, seen)], prior[seen])
    A = np.eye(41)[[4, 5, 6, 7]]
    result = log_probability(0 * grid, covariance, A=A, lower=0, method="hdr", seed=SEED)
    truth = log_probability(np.zeros(2), covariance[np.ix_([4, 7], [4, 7])], lower=0)
    assert abs(result.log_prob - truth.log_prob) < TOLERANCE * result.stderr + 0.01


def test_a_constraint_that_rounding_decides_says_so():
    costs = np.array([[1013.7, 0.3], [211.1, 997.3]])
    root = np.vstack([costs, costs.sum(0)])
    with pytest.warns(ReliabilityWarning, match="rounding in the covariance decides"):
        log_probability(np.zeros(3), np.float32(root @ root.T), A=[[1, 1, -1]], lower=0.01)


def test_labels_in_another_order_are_refused():
    names = ["a", "b"]
    covariance = pd.DataFrame([[1, 0], [0, 100]], names, names)
    mean = pd.Series([0, 0], names)
    lower = pd.Series([10, 0], names[::-1])
    with pytest.raises(ValueError, match="lower has the labels of mean in another order"):
        log_probability(mean, covariance, lower=lower)
    with pytest.raises(ValueError, match="A's columns has the labels"):
        sample_truncated(1, mean, covariance, A=pd.DataFrame([[1, 2]], columns=names[::-1]))
    with pytest.raises(ValueError, match="covariance's columns has the labels"):
        probability_of_minimum(lower, covariance)
    truth = stats.norm.logsf(1) + math.log(0.5)
    assert_estimates(log_probability(mean, covariance, lower=lower[names]), truth)


def test_sparse_matrices_and_nullable_tables_are_accepted():
    covariance = pd.DataFrame([[2, 1], [1, 2]]).astype({0: "Int64", 1: "Float64"})
    for A in (sparse.eye_array(2), sparse.csr_matrix(np.eye(2))):
        assert_estimates(log_probability([0, 0], covariance, A=A, lower=0), math.log(1 / 3))
    with pytest.raises(ValueError, match="mean contains NaN"):
        log_probability(pd.Series([0, None], dtype="Float64"), covariance)
