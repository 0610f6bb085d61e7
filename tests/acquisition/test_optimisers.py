from functools import partial

import pytest
import torch
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.models import SingleTaskMultiFidelityGP
from botorch.models.cost import AffineFidelityCostModel
from botorch.optim import (
    optimize_acqf,
    optimize_acqf_discrete,
    optimize_acqf_mixed,
    optimize_acqf_mixed_alternating,
)
from botorch.optim.initializers import sample_points_around_best

from es_linconga import EntropySearch
from experiments.methods.acquisitions import unit_cube
from experiments.problems.gaussians import relative_error
from experiments.problems.information import brute_force
from tests.acquisition.models import bowl, design, gp, small_gp
from tests.helpers import SEED, tensor

EFFORT = {"num_restarts": 4, "raw_samples": 64}
LEVELS = [0.0, 0.5, 1.0]


@pytest.mark.parametrize("sequential", [False, True])
def test_batches_spread_out_and_beat_random_ones(sequential):
    model, bounds = small_gp()
    acquisition = EntropySearch(model, bounds, seed=SEED)
    batch, _ = optimize_acqf(acquisition, bounds, 3, **EFFORT, sequential=sequential)
    assert torch.pdist(batch).min() > 0.05 and acquisition.X_pending is None
    assert acquisition(batch) > acquisition(torch.rand(100, 3, 2).double()).max()


def test_initialisers_look_in_the_right_place_when_minimising():
    X = design(8, 2)
    acquisition = EntropySearch(gp(X, -bowl(X)), unit_cube(2), maximize=False, seed=SEED)
    options = {"topn": True, "maxiter": 0}
    _, value = optimize_acqf(acquisition, unit_cube(2), 1, **EFFORT, options=options)
    assert value > acquisition(design(64, 2)[:, None]).quantile(0.8)
    near = sample_points_around_best(acquisition, 10, 1e-3, unit_cube(2))
    assert torch.allclose(near.mean(0), X[bowl(X).argmax()], atol=0.01)


@pytest.mark.slow
def test_fixed_features_and_linear_constraints():
    model, bounds = small_gp(4, 16)
    space = {
        "fixed_features": {3: 0.8},
        "inequality_constraints": [(torch.tensor([0, 3]), tensor([1, 1]), 1.3)],
        "equality_constraints": [(torch.tensor([0, 1, 2]), tensor([1, 1, 1]), 1.0)],
    }
    acquisition = EntropySearch(model, bounds, **space, seed=SEED)
    point, value = optimize_acqf(acquisition, bounds, 1, **EFFORT, **space)
    X = torch.cat([acquisition.representer_points, point])
    assert len(X) == 65 and (X[:, 3] == 0.8).all() and (X[:, 0] > 0.5 - 1e-6).all()
    assert torch.allclose(X[:, :3].sum(1), tensor(1.0)) and (X > -1e-9).all()
    assert value > acquisition(acquisition.representer_points[:, None]).quantile(0.9)


@pytest.mark.slow
def test_discrete_choices():
    model, _ = small_gp()
    choices = design(3000, 2)
    acquisition = EntropySearch(model, choices=choices, seed=SEED)
    assert (acquisition.representer_points[:, None] == choices).all(-1).any(-1).all()
    batch, _ = optimize_acqf_discrete(acquisition, 2, choices)
    assert torch.equal(batch[0], choices[acquisition(choices[:, None]).argmax()])
    assert torch.pdist(batch) > 0.05


@pytest.mark.parametrize(
    ("optimiser", "space"),
    [
        (optimize_acqf_mixed, {"fixed_features_list": [{1: level} for level in LEVELS]}),
        (optimize_acqf_mixed_alternating, {"discrete_dims": {1: LEVELS}}),
        (optimize_acqf_mixed_alternating, {"cat_dims": {1: LEVELS}}),
    ],
)
def test_mixed_spaces(optimiser, space):
    model, bounds = small_gp()
    acquisition = EntropySearch(model, bounds, **space, seed=SEED)
    batch, value = optimiser(acquisition, bounds, q=2, **EFFORT, **space)
    assert set(torch.cat([acquisition.representer_points, batch])[:, 1].tolist()) <= set(LEVELS)
    assert torch.allclose(value, acquisition(batch)) and torch.pdist(batch) > 0.05


def multi_fidelity_model():
    X = design(12, 2)
    # The cheap version has its optimum elsewhere.
    return SingleTaskMultiFidelityGP(X, bowl(X[:, :1], 0.7 - 0.4 * X[:, 1:]), data_fidelities=[1])


@pytest.mark.slow
def test_information_is_about_the_target_fidelity_per_unit_cost():
    model = multi_fidelity_model()
    X = torch.rand(20, 1, 2, dtype=torch.float64)
    project = partial(project_to_target_fidelity, target_fidelities={1: 1.0}, d=2)
    utility = InverseCostWeightedUtility(AffineFidelityCostModel({1: 1.0}, fixed_cost=0.1))
    build = partial(EntropySearch, model, unit_cube(2), project=project, seed=SEED)
    plain = build()
    per_cost = build(cost_aware_utility=utility)
    cost = 0.1 + X[:, 0, 1]
    assert (plain.representer_points[:, 1] == 1).all()
    assert (
        relative_error(plain(X), brute_force(model, plain.representer_points, X, 400_000, 32))
        < 0.15
    )
    assert torch.allclose(per_cost(X), plain(X) / cost)

    pending = tensor([[0.2, 1.0], [0.6, 0.1]])
    added = build(X_pending=pending)(X) - plain(pending)
    assert torch.allclose(build(cost_aware_utility=utility, X_pending=pending)(X), added / cost)


def test_the_input_constructor():
    construct = partial(
        get_acqf_input_constructor(EntropySearch),
        model=multi_fidelity_model(),
        bounds=[(-1.0, 2.0), (0.0, 1.0)],
        training_data=None,
    )
    acquisition = EntropySearch(**construct(target_fidelities={1: 1.0}, X_pending=design(1, 2)))
    assert acquisition.bounds.tolist() == [[-1, 0], [2, 1]] and len(acquisition.X_pending) == 1
    assert (acquisition.representer_points[:, 1] == 1).all()
    below_the_floor = (torch.ones(1, 1), torch.full((1, 1), -1e3))
    for given in (
        {"constraints": [lambda Y: Y[..., 0] + 1e3]},
        {"constraints_tuple": below_the_floor},
    ):
        assert not EntropySearch(**construct(**given)).p_feasible.any()
    with pytest.raises(ValueError, match="several objectives"):
        construct(ref_point=torch.zeros(2))
