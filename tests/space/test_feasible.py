import math

import pytest
import torch

from es_linconga._core.arrays import distinct
from es_linconga._core.randomness import make_generator
from es_linconga.space.feasible import FeasibleSet
from tests.helpers import TOLERANCE, tensor

BOUNDS = tensor([[-1, 0, 0, 10], [3, 4, 2, 20]])
RESTRICTED = {
    "discrete_dims": {1: [0, 1, 4]},
    "cat_dims": {2: [0, 2]},
    "inequality_constraints": [([0, 1], [1.0, 1.0], 2.0)],
    "equality_constraints": [([0, 3], [2.0, 1.0], 18.0)],
}


def assert_meets_the_restrictions(X):
    assert len(X) and ((BOUNDS[0] <= X) & (BOUNDS[1] >= X)).all()
    assert set(X[:, 1].tolist()) <= {0, 1, 4} and set(X[:, 2].tolist()) <= {0, 2}
    assert (X[:, 0] + X[:, 1] >= 2 - 1e-8).all()
    assert torch.allclose(2 * X[:, 0] + X[:, 3], tensor(18))


def test_samples_fill_a_plain_box():
    X = FeasibleSet(BOUNDS).sample(1024, make_generator(0))
    unit = (X - BOUNDS[0]) / BOUNDS.diff(dim=0)
    assert X.shape == (1024, 4)
    assert (unit.mean(0) - 0.5).abs().max() < TOLERANCE * math.sqrt(1 / 12 / 1024)
    assert unit.amin(0).max() < 0.01 and unit.amax(0).min() > 0.99


def test_sampled_perturbed_and_snapped_points_are_feasible():
    feasible = FeasibleSet(BOUNDS, **RESTRICTED)
    generator = make_generator(0)
    X = feasible.sample(200, generator)
    assert_meets_the_restrictions(X)
    assert_meets_the_restrictions(feasible.perturb(X, torch.full_like(X[:, 0], 0.2), generator))
    assert_meets_the_restrictions(feasible.snap(X + torch.randn_like(X)))
    assert torch.allclose(feasible.snap(X[:1]), X[:1])


def test_snapping_takes_the_nearest_value_and_the_nearest_setting():
    settings = [{0: -1.0}, {0: 3.0}]
    feasible = FeasibleSet(
        BOUNDS,
        fixed_features={-1: 15.0},
        fixed_features_list=settings,
        discrete_dims={1: [0, 1, 4]},
    )
    snapped = feasible.snap(tensor([[0.9, 2.4, 5, 11], [1.1, 2.6, 1, 19]]))
    assert snapped.tolist() == [[-1, 1, 2, 15], [3, 4, 1, 15]]


def test_a_constraint_between_the_points_of_a_batch_leaves_the_set_alone():
    between_points = [(torch.tensor([[0, 0], [1, 0]]), tensor([1, 1]), 100.0)]
    feasible = FeasibleSet(BOUNDS, inequality_constraints=between_points)
    assert len(feasible.sample(16, make_generator(0))) == 16


def test_an_empty_set_is_refused():
    with pytest.raises(ValueError, match="no point meets"):
        FeasibleSet(BOUNDS, inequality_constraints=[([0], [1.0], 4.0)])


def test_distinct_keeps_first_occurrences_in_order():
    assert distinct(tensor([[2, 1], [0, 0], [2, 1], [1, 2]])).tolist() == [[2, 1], [0, 0], [1, 2]]
