import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen, rosen_der

from es_linconga._core.bfgs import Effort, descend
from tests.helpers import SEED

THOROUGH = Effort(max_evaluations=400, first_step=0.1, tolerance=1e-14)


def test_each_start_reaches_the_bounded_minimum_of_its_own_least_squares():
    source = np.random.default_rng(SEED)
    matrices, targets = source.normal(size=(20, 9, 6)), 3 * source.normal(size=(20, 9))

    def loss(points, which):
        residuals = np.einsum("sij,sj->si", matrices[which], points) - targets[which]
        return np.square(residuals).sum(1) / 2, np.einsum("sij,si->sj", matrices[which], residuals)

    _, losses = descend(loss, source.random((20, 6)), (np.zeros(6), np.ones(6)), THOROUGH)
    truths = [lsq_linear(*own, (0, 1), "bvls").cost for own in zip(matrices, targets, strict=True)]
    assert losses == pytest.approx(truths, abs=1e-5)


def test_it_follows_a_curved_valley_and_steps_back_from_infinite_losses():
    def loss(points, _):
        is_cut_off = points[:, 1] > 1.3
        return np.where(is_cut_off, np.inf, rosen(points.T)), rosen_der(points.T).T

    starts = np.array([[-1.0, 0.5], [0.0, -2.0], [0.0, 2.0]])
    points, losses = descend(loss, starts, (np.full(2, -3.0), np.full(2, 3.0)), THOROUGH)
    assert np.allclose(points, [[1, 1], [1, 1], [0, 2]], atol=1e-4) and losses[2] == np.inf
