"""The size of the first design, and large batches."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from es_linconga import Optimizer, Real, minimize
from tests.helpers import SEED


def cube(dimension):
    return {f"x{dim}": Real(0, 1) for dim in range(dimension)}


def bowl(params):
    return sum((value - 0.3) ** 2 for value in params.values())


@pytest.mark.parametrize(
    ("dimension", "budget", "size"), [(3, None, 7), (50, None, 21), (10, 40, 10), (10, 8, 5)]
)
def test_the_first_design_fits_the_dimension_and_the_budget(dimension, budget, size):
    def trials(**options):
        optimizer = Optimizer(cube(dimension), seed=SEED, budget=budget, **options)
        for _ in range(size + 1):
            trial = optimizer.ask()
            optimizer.tell(trial, bowl(trial.params))
        return optimizer.trials

    own, design = trials(), trials(num_initial=99)
    assert own[:size] == design[:size] and own[size] != design[size]


@pytest.mark.slow
def test_fifty_parameters_of_which_six_matter():
    result = minimize(lambda x: np.sum((x[:6] - 0.3) ** 2), [(0, 1)] * 50, budget=100, seed=SEED)
    assert result.fun < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dimension", "size", "gap"),
    [(3, 96, 0.01), (1, 60, 0.002), pytest.param(6, 384, 0.01, marks=pytest.mark.soak)],
)
def test_a_plate_holds_different_experiments(dimension, size, gap):
    optimizer = Optimizer(cube(dimension), seed=SEED)
    for trial in optimizer.ask(size):
        optimizer.tell(trial, bowl(trial.params))
    batch = [trial.params for trial in optimizer.ask(size)]
    points = np.array([list(params.values()) for params in batch])
    nearest = KDTree(points).query(points, [2], p=np.inf)[0]
    assert (nearest < gap).sum() <= 5 and min(map(bowl, batch)) < 1e-3
