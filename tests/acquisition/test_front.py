"""The front as a question: its improvement, its labels, and `ParetoEntropySearch`."""

import copy
import math
import pickle

import moocore
import numpy as np
import pytest
import torch
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from botorch.acquisition.multi_objective.objective import (
    IdentityMCMultiOutputObjective,
    WeightedMCMultiOutputObjective,
)
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import ModelListGP
from botorch.optim import optimize_acqf

from es_linconga import ParetoEntropySearch
from es_linconga._core.dominance import shortfalls
from es_linconga.acquisition.questions.frame import Frame
from es_linconga.acquisition.questions.front import Front
from es_linconga.acquisition.questions.hypervolume import HypervolumeImprovement
from es_linconga.models.gp.warps import Warp
from experiments.methods.acquisitions import unit_cube
from experiments.problems.gaussians import relative_error
from experiments.problems.information import brute_force_on_a_front
from tests.acquisition.models import bowl, design, gp
from tests.helpers import SEED, TOLERANCE, tensor

X = design(9, 2)
Y = torch.cat([bowl(X, 0.2), 50 * bowl(X, 0.8), X[:, :1] - 0.6], 1)
BOUNDS = unit_cube(2)
TWO = IdentityMCMultiOutputObjective(outcomes=[0, 1])


def first_input_is_low(samples):
    return samples[..., 2]


@pytest.mark.parametrize(
    ("size", "knee"), [(1, math.inf), (2, math.inf), (2, 0.5), (3, 0.5), (5, math.inf)]
)
@pytest.mark.parametrize("floor", [-math.inf, 0.05])
@pytest.mark.slow
def test_the_improvement_is_the_mean_gain_in_hypervolume(size, knee, floor):
    source = np.random.default_rng(SEED)
    warp = Warp(lowest=0.0, unit=1.0, knee=knee)
    ones = tensor(np.ones(size))
    frame = Frame(list(range(size)), [warp] * size, 1.2 * ones, 1.2 * ones, floor * ones)
    front = source.dirichlet(np.ones(size), 9)
    mean, deviation = warp.forward(0.8 * ones / size), 0.3 * ones
    draws = warp.inverse(mean + deviation * tensor(source.normal(size=(4000, size)))).numpy()

    def volume(losses):
        return moocore.hypervolume(np.pad(losses.clip(floor) / 1.2, [(0, 0), (0, 1)]), ref=1)

    gains = np.array([volume(np.vstack([front, draw])) for draw in draws]) - volume(front)
    improvement = HypervolumeImprovement(frame, warp.forward(tensor(front)))
    found = improvement(mean[None], deviation[None]).exp().item()
    # A warp is taken to be straight between levels, which costs up to 1%.
    allowed = TOLERANCE * gains.std() / len(gains) ** 0.5 + 0.01 * gains.mean()
    assert abs(found - gains.mean()) < allowed
    moments = (mean[None].clone().requires_grad_(), deviation[None].clone().requires_grad_())
    assert torch.autograd.gradcheck(improvement, moments)


def test_the_best_are_the_feasible_points_that_none_beats():
    values = tensor(np.random.default_rng(SEED).integers(0, 4, (20, 12, 3)))
    found = Front([0, 1], [lambda samples: samples[..., 2] - 2]).are_best(values)
    losses, is_feasible = values[..., :2], values[..., 2] <= 2
    steps = losses[:, :, None] - losses[:, None]
    is_beaten = ((steps >= 0).all(-1) & (steps > 0).any(-1) & is_feasible[:, None]).any(-1)
    assert torch.equal(found, is_feasible & ~is_beaten)


def test_the_largest_shortfall_is_the_epsilon_indicator():
    points, targets = np.random.default_rng(SEED).random((2, 15, 3))
    assert shortfalls(points, targets).max() == pytest.approx(
        moocore.epsilon_additive(points, targets)
    )


@pytest.mark.parametrize("constraints", [None, [first_input_is_low]], ids=["plain", "constrained"])
@pytest.mark.slow
def test_each_outputs_information_is_the_counted_one(constraints):
    model = gp(X, Y, noise=0.01)
    options = {"objective": TWO, "constraints": constraints, "num_representers": 24}
    acquisition = ParetoEntropySearch(model, BOUNDS, seed=SEED, **options)
    points = torch.rand(20, 1, 2, dtype=torch.float64)
    truth = brute_force_on_a_front(model, acquisition, points, 60_000, 16, constraints or ())
    parts = []
    for mask in torch.eye(3, dtype=torch.bool):
        acquisition.X_evaluation_mask = mask[None]
        parts.append(acquisition(points).detach())
    assert relative_error(torch.stack(parts), truth) < 0.2
    assert constraints or not parts[2].any()
    acquisition.X_evaluation_mask = None
    assert torch.allclose(acquisition(points), sum(parts))


@pytest.mark.slow
def test_units_signs_and_the_kind_of_model_do_not_matter():
    points = torch.rand(10, 1, 2, dtype=torch.float64)
    options = {"representer_points": design(20, 2), "seed": SEED}
    plain = ParetoEntropySearch(gp(X, Y[:, :2]), **options)
    turned = ModelListGP(gp(X, -Y[:, :1]), gp(X, Y[:, 1:2] / 1e4))
    weights = WeightedMCMultiOutputObjective(tensor([-1, 3]))
    for other in (
        ParetoEntropySearch(turned, objective=weights, **options),
        ParetoEntropySearch(gp(X, -Y[:, :2]), maximize=False, **options),
    ):
        assert relative_error(other(points), plain(points).detach()) < 0.08
        assert torch.equal(other.front_points, plain.front_points)
    assert torch.allclose(other.ref_point, -plain.ref_point) and (plain.directions > 0).all()


def test_batches_pending_points_gradients_and_copies():
    acquisition = ParetoEntropySearch(gp(X, Y[:, :2], 0.01), BOUNDS, num_representers=16, seed=SEED)
    pair = torch.rand(1, 2, 2, dtype=torch.float64)
    together = acquisition(pair)
    assert torch.autograd.gradcheck(acquisition, pair.clone().requires_grad_())
    assert together > acquisition(
        pair[:, :1]
    ) > 0 and acquisition.pmin.sum().item() == pytest.approx(1)
    for twin in (copy.deepcopy(acquisition), pickle.loads(pickle.dumps(acquisition))):
        twin.set_X_pending(pair[0, :1])
        assert torch.allclose(twin(pair[:, 1:]), together)


@pytest.mark.slow
def test_the_optimiser_beats_random_points_and_the_front_lies_between_the_optima():
    many = design(30, 2)
    model = gp(many, torch.cat([bowl(many, 0.2), bowl(many, 0.8)], 1), lengthscale=0.6)
    acquisition = ParetoEntropySearch(model, BOUNDS, ref_point=[-0.8, -0.8], seed=SEED)
    options = {"sample_around_best": True, "maxiter": 10}
    _, value = optimize_acqf(acquisition, BOUNDS, 2, 2, 32, options=options)
    assert value > acquisition(torch.rand(30, 2, 2, dtype=torch.float64)).median()
    assert acquisition.front_points.diff(dim=1).abs().median() < 0.1
    assert acquisition.best_point.tolist() == pytest.approx([0.5, 0.5], abs=0.15)
    assert acquisition.ref_point.tolist() == [-0.8, -0.8]


@pytest.mark.slow
def test_the_input_constructor_passes_everything_on():
    construct = get_acqf_input_constructor(ParetoEntropySearch)
    inputs = construct(
        model=gp(X, Y),
        training_data=None,
        bounds=[(0, 1)] * 2,
        objective=TWO,
        objective_thresholds=tensor([-1, -40, math.nan]),
        constraints=[first_input_is_low],
        X_pending=X[:1],
        seed=SEED,
    )
    acquisition = ParetoEntropySearch(**inputs)
    assert acquisition.ref_point.tolist() == [-1, -40] and len(acquisition.X_pending) == 1
    assert acquisition.front_points[:, 0].max() < 0.65


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ref_point": [0, 0]}, "ref_point must hold a finite number for each of the 3"),
        ({"ref_point": [0, 0, math.nan]}, "ref_point contains NaN"),
        ({"objective": len}, "objective must be an Identity"),
        ({"objective": IdentityMCMultiOutputObjective([0, 5])}, "among 3 outputs"),
        ({"posterior_transform": ScalarizedPosteriorTransform(torch.ones(3))}, "one objective"),
        ({"method": "hdr"}, "does not apply"),
        ({"model": gp(X, Y[:, :1])}, "use EntropySearch"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ParetoEntropySearch(**{"model": gp(X, Y), "bounds": BOUNDS} | options)
