"""Means over blocks from some of the cells, against dense algebra and simulated tables."""

import numpy as np
import pytest

from es_linconga.models import pooling
from es_linconga.models.pooling import Results, pool
from tests.helpers import SEED, TOLERANCE


def simulated(source, num_settings=8, num_blocks=40, share=0.3):
    """The blocks differ five times as much as the settings do."""
    table = source.normal(0, 0.3, (num_settings, num_blocks)) + source.normal(0, 2.5, num_blocks)
    table += source.normal(0, 0.5, (num_settings, 1))
    is_seen = source.random(table.shape) < share
    is_seen[:, 0] = True
    settings, blocks = is_seen.nonzero()
    return table, Results(settings, np.unique(blocks, return_inverse=True)[1], table[is_seen])


def test_the_levels_are_those_of_generalised_least_squares():
    source = np.random.default_rng(SEED)
    settings, blocks, losses = results = simulated(source)[1]
    own = source.uniform(0.1, 2, 8)
    found = pooling._solve(results, pooling._Variances(3.0, 0.0, 0.0, own))
    design = np.eye(8)[settings]
    precision = np.linalg.inv(3.0 * (blocks[:, None] == blocks) + np.diag(own[settings]))
    covariance = np.linalg.inv(design.T @ precision @ design)
    assert np.allclose(found.covariance, covariance)
    assert np.allclose(found.levels, covariance @ design.T @ precision @ losses)


def test_a_setting_that_has_run_everywhere_has_its_plain_mean_and_no_error():
    table, results = simulated(np.random.default_rng(SEED), share=1.0)
    found = pool(Results(*(column[:-30] for column in results)), 40)
    assert np.allclose(found.means[:7], table.mean(1)[:7])
    assert not found.stderr[:7].any() and found.stderr[7] > 0


@pytest.mark.slow
def test_the_errors_of_means_and_of_their_differences_are_as_stated():
    source, scores, gains = np.random.default_rng(SEED), [], []
    for _ in range(300):
        table, results = simulated(source, num_blocks=60, share=0.2)
        means, stderr, (correlation, _), _ = pool(results, 60)
        errors = means.numpy() - table.mean(1)
        of_a_gap = stderr[:2].square().sum() - 2 * correlation[0, 1] * stderr[:2].prod()
        scores.append([errors[0] / stderr[0].item(), (errors[0] - errors[1]) / of_a_gap.sqrt()])
        gains.append(of_a_gap.item() / (2 * 2.5**2 / 12))  # over that of two plain means
    # The variances are estimates, and are a little cautious.
    margin = TOLERANCE / np.sqrt(2 * len(scores))
    sizes = np.sqrt(np.square(scores).mean(0))
    assert (sizes > 0.8 - margin).all() and (sizes < 1 + margin).all()
    assert np.mean(gains) < 0.1


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_does_not_matter(unit):
    _, results = simulated(np.random.default_rng(SEED))
    plain, scaled = (pool(results._replace(losses=one * results.losses), 40) for one in (1, unit))
    assert np.allclose(scaled.means / unit, plain.means)
    assert np.allclose(scaled.stderr / unit, plain.stderr)
