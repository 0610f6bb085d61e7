"""Observations that are not independent numbers, against rejection sampling from the prior."""

import math

import numpy as np
import pytest
import torch
from sklearn.gaussian_process import kernels

from es_linconga._core.randomness import make_generator
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import Matern52
from es_linconga.models.gp.paths import Paths
from es_linconga.models.gp.tuning_gp import Hyperparameters, TuningGP
from es_linconga.models.noise import INDEPENDENT, Noise, Term, moderated
from es_linconga.models.observations import Observations
from tests.helpers import SEED, assert_same_means, tensor

POINTS = tensor([[0.1], [0.4], [0.6], [0.9], [0.75]])  # nothing is observed of the last
INF = math.inf
# The weights of each observation, its two ends and its block.
CASES = {
    "comparisons": [([1, -1, 0, 0], 0, INF, -1), ([0, 1, 0, -1], 0, INF, -1)],
    "censored values": [([1, 0, 0, 0], 1, INF, -1), ([0, 0, 1, 0], -1, -0.5, -1)],
    "a block": [([0, 1, 0, 0], 0.8, 0.8, 0), ([0, 0, 0, 1], -INF, 0, 0)],
}


@pytest.mark.parametrize("case", CASES)
def test_paths_follow_the_posterior(case):
    weights, lower, upper, blocks = map(np.array, zip(*CASES[case], strict=True))
    source, count = np.random.default_rng(SEED), 400_000
    prior = kernels.Matern(0.4, nu=2.5)(POINTS) + 0.1 * np.eye(5)
    draws = source.multivariate_normal(np.full(5, 0.3), prior, count)
    seen = draws[:, :4] @ weights.T + source.normal(0, 0.2, (count, 2))
    seen += source.normal(0, 1.0, (count, 1)) * (blocks >= 0)
    width = 0.02 * (lower == upper)
    truth = tensor(draws[((lower - width <= seen) & (seen <= upper + width)).all(1)])

    noise = Noise(tensor([0.04, 0.04]), (Term(INDEPENDENT, torch.from_numpy(blocks)),))
    data = Observations(POINTS[:4], tensor(lower), tensor(upper), noise, tensor(weights))
    given = (Embedding(1, {}), Hyperparameters(Matern52(), tensor([0.4]), 1.0, (1.0,), 0.3, 0.1))
    moments = TuningGP(data, *given).prior_moments()
    members = [TuningGP(one, *given) for one in data.completed(*moments, 600)]
    found = Paths(members, torch.ones(600, 1, 1).double(), make_generator(SEED))(POINTS)
    assert len(truth) > 1000
    assert_same_means(*(torch.cat([one, one.square()], 1) for one in (found, truth)))


def test_repeats_overrule_the_errors_that_they_disprove():
    values, stated = tensor([1, 2, 3, 5, 5.001]), tensor([0.01] * 5)
    found = moderated(values, stated, torch.tensor([0, 0, 0, 1, 1]))
    assert found.tolist() == pytest.approx([1, 1, 1, 0.01, 0.01])
