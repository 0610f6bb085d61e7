import math

import numpy as np
import pytest
import torch
from scipy import stats

from es_linconga import ReliabilityWarning, sample_truncated
from es_linconga.gaussian.chains.liness import current_arc, feasible_arcs
from experiments.problems import gaussians
from tests.gaussian import hard_problems
from tests.helpers import SEED, TOLERANCE, assert_same_means, tensor

SAMPLERS = {
    "one_arc": {"method": "liness"},
    "all_arcs": {"method": "liness", "move": "all_arcs"},
    "reflect": {"method": "liness", "move": "reflect"},
    "tilting": {"method": "tilting"},
}
LEAST_P_VALUE = 2 * stats.norm.sf(TOLERANCE)  # that of every other comparison


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_marginals_are_exact_truncated_normals(sampler, backend):
    mean = np.array([1, -2, 0, 0])
    deviation = np.array([2, 0.5, 1, 3])
    lower = np.array([0, -np.inf, 3, -np.inf])
    upper = np.array([1.5, -2.5, np.inf, np.inf])
    samples = sample_truncated(
        3000, mean, np.diag(deviation**2), lower=lower, upper=upper, **SAMPLERS[sampler], seed=SEED
    ).numpy()
    for column, m, s, low, high in zip(samples.T, mean, deviation, lower, upper, strict=True):
        exact = stats.truncnorm((low - m) / s, (high - m) / s, m, s)
        assert stats.kstest(column, exact.cdf).pvalue > LEAST_P_VALUE
        assert abs(column.mean() - exact.mean()) < TOLERANCE * exact.std() / math.sqrt(3000)


@pytest.mark.parametrize(
    ("sampler", "rows"),
    [*((name, 2) for name in SAMPLERS), *((name, 7) for name in list(SAMPLERS)[:3])],
)
def test_a_singular_gaussian_agrees_with_rejection_sampling(sampler, rows, backend):
    source = np.random.default_rng(rows)
    root = source.normal(size=(5, 4))
    A = source.normal(size=(rows, 5))
    mean = source.normal(size=5)
    draws = mean + source.normal(size=(200_000, 4)) @ root.T
    values = draws @ A.T
    lower, upper = np.quantile(values, [0.25, 0.95], axis=0)
    truth = torch.from_numpy(draws[((values >= lower) & (values <= upper)).all(1)])
    samples = sample_truncated(
        3000, mean, root @ root.T, lower=lower, upper=upper, A=A, **SAMPLERS[sampler], seed=SEED
    )
    assert ((samples.numpy() @ A.T >= lower) & (samples.numpy() @ A.T <= upper)).all()
    assert_same_means(samples, truth)
    assert_same_means(*((x[:, None] * x[..., None]).flatten(1) for x in (samples, truth)))
    for ours, theirs in zip(samples.T, truth.T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > LEAST_P_VALUE


def test_auto_samples_order_statistics(backend):
    samples = sample_truncated(2000, **hard_problems.ordering(10).arguments, seed=SEED)
    assert_same_means(samples, torch.randn(20_000, 10).sort().values.double())


def test_forty_deviations_out():
    samples = sample_truncated(2000, [0], [[1]], lower=40, seed=SEED)[:, 0]
    assert stats.kstest(samples, stats.truncnorm(40, np.inf).cdf).pvalue > LEAST_P_VALUE


def test_arcs_match_a_scan_of_the_ellipse():
    p, q = torch.randn(2, 1, 200, 6, dtype=torch.float64)
    offsets = 2 * torch.rand_like(p) - p
    angles = (torch.arange(4000) + 0.5)[:, None, None, None] * (2 * math.pi / 4000)
    inside = (p * angles.cos() + q * angles.sin() + offsets > 0).all(-1).double()
    lengths = feasible_arcs(p, q, offsets)[1]
    assert torch.allclose(lengths.sum(-1), 2 * math.pi * inside.mean(0), atol=0.01)
    arc = current_arc(p, q, offsets)
    run = 2 * math.pi * (inside.cumprod(0).mean(0) + inside.flip(0).cumprod(0).mean(0))
    assert torch.allclose(arc.length, run, atol=0.01)


def test_burnin_and_thinning_count_skipped_steps():
    def run(count, burnin, thinning):
        options = {"burnin": burnin, "thinning": thinning, "interior_point": [1, 1], "seed": SEED}
        return sample_truncated(
            count, [0, 0], np.eye(2), lower=0, method="liness", num_chains=1, **options
        )

    assert torch.allclose(run(4, 2, 2), run(14, 0, 0)[4::3])


@pytest.mark.parametrize("move", ["one_arc", "reflect"])
def test_rounding_never_puts_a_sample_outside(move, backend):
    lower = tensor([1e9, 1e9])
    samples = sample_truncated(
        5000,
        lower,
        [[1e-10, 0], [0, 1]],
        lower=lower * 0.3,
        upper=lower * 0.3 + 1,
        A=0.3 * np.eye(2),
        method="liness",
        move=move,
        seed=SEED,
    )
    assert (samples @ (0.3 * gaussians.identity(2)) >= lower * 0.3).all()


@pytest.mark.slow
def test_slow_chains_say_so():
    with pytest.warns(ReliabilityWarning, match="not mixed"):
        sample_truncated(10, **hard_problems.ordering(25).arguments, method="liness", seed=SEED)


def test_batches_follow_the_samples():
    samples = sample_truncated(2000, [[0.0], [5.0]], [[1.0]], lower=0, seed=SEED)
    assert samples.shape == (2000, 2, 1)
    means = tensor([math.sqrt(2 / math.pi), 5])
    assert (samples.mean(0)[:, 0] - means).abs().max() < TOLERANCE / math.sqrt(2000)


@pytest.mark.parametrize("A", [[[1, 0, 0], [0, 1, 0]], np.eye(3), [[1, 1, 0], [0, 1, -1]]])
def test_one_draw_from_each_of_many_problems(A):
    covariance = tensor([[1, 0.6, 0.2], [0.6, 2, -0.5], [0.2, -0.5, 1]])
    lower = tensor([0.5, -1, -np.inf][: len(A)])
    shifts = torch.randn(3000, 3, dtype=torch.float64)
    bounds = lower + shifts @ tensor(A).T
    samples = sample_truncated(1, shifts, covariance, lower=bounds, A=A, seed=SEED)[0] - shifts
    draws = torch.randn(100_000, 3, dtype=torch.float64) @ torch.linalg.cholesky(covariance).T
    truth = draws[(draws @ tensor(A).T >= lower).all(1)]
    assert_same_means(samples, truth)
    assert_same_means(*((x[:, None] * x[..., None]).flatten(1) for x in (samples, truth)))


def test_a_sample_lost_to_rounding_is_drawn_again():
    """The first variable has a few hundred floats to land on. The second would reveal a copy."""
    lower = [0.3 * 1e9, -np.inf]
    covariance = np.diag([1e-10, 1])
    samples = sample_truncated(
        5000, [1e9, 0], covariance, lower=lower, A=0.3 * np.eye(2), seed=SEED
    )
    assert (0.3 * samples[:, 0] >= lower[0]).all()
    assert len(samples.unique(dim=0)) == 5000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"interior_point": [-1, 1]}, "interior_point is outside the domain"),
        ({"interior_point": [1, 1, 1]}, "interior_point has shape"),
        ({"interior_point": [1, 2], "covariance": np.ones((2, 2))}, "outside the support"),
        ({"num_samples": -1}, "num_samples must be"),
        ({"num_samples": None}, "num_samples must be .*, not None"),
        ({"num_samples": 2**28}, "Lower num_samples"),
        ({"thinning": -1}, "thinning must be"),
        ({"method": "tilting", "A": [[1, 0], [0, 1], [1, 2]]}, "full row rank"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    arguments = {"num_samples": 3, "mean": [0, 0], "covariance": np.eye(2), "lower": 0}
    with pytest.raises(ValueError, match=message):
        sample_truncated(**arguments | change)
