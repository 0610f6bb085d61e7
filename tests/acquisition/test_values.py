import copy
import math
import pickle
import statistics

import pytest
import torch
from botorch.models.transforms import Normalize

from es_linconga import EntropySearch, probability_of_minimum
from experiments.methods.acquisitions import unit_cube
from experiments.problems.gaussians import relative_error
from experiments.problems.information import brute_force, fitted_gp
from tests.acquisition.models import bowl, design, gp, small_gp
from tests.helpers import SEED, TOLERANCE, tensor

# (dimension, observations, noise)
CASES = [(dimension, 3 + 3 * dimension, noise) for dimension in range(1, 7) for noise in (0.0, 0.2)]

APPROXIMATIONS = ["second_order", "first_order"]


@pytest.mark.slow
def test_against_brute_force_mutual_information():
    singles = []
    pairs = []
    for case in CASES:
        model = fitted_gp(*case)
        acquisition = EntropySearch(model, unit_cube(case[0]), seed=SEED)
        for errors, q, bins in ((singles, 1, 32), (pairs, 2, 14)):
            X = torch.rand(32 // q**2, q, case[0], dtype=torch.float64)
            truth = brute_force(model, acquisition.representer_points, X, 200_000, bins)
            errors.append(relative_error(acquisition(X), truth))
    assert max(singles) <= 0.15 and statistics.median(singles) <= 0.06
    assert max(pairs) <= 0.2


@pytest.mark.slow
def test_both_orders_follow_from_the_engines_derivatives():
    model, _ = small_gp(1, 3, noise=0.1)
    points = tensor([[0.05], [0.3], [0.55], [0.9]])
    X = tensor([[[0.2]], [[0.45]], [[1.0]]])
    joint = model.posterior(torch.cat([points, X[:, 0]])).distribution
    covariance = joint.covariance_matrix.detach()
    engine = probability_of_minimum(
        -joint.mean[:4], covariance[:4, :4], derivatives=True, seed=SEED
    )
    p = engine.log_prob.detach().softmax(0)
    S = covariance[4:, :4] / model.posterior(X, observation_noise=True).variance[:, 0].sqrt()
    second = -0.5 * torch.einsum("cr,krs,cs->ck", S, engine.d2_mean, S).log1p() @ p
    slopes = S @ engine.d_mean.T
    outcomes = torch.randn(100_000, 1, 1, dtype=torch.float64)
    updated = (p.log() + outcomes * slopes - slopes.square() / 2).softmax(-1)
    first = torch.special.entr(p).sum() - torch.special.entr(updated).sum(-1).mean(0)
    for approximation, truth in zip(APPROXIMATIONS, (second, first), strict=True):
        ours = EntropySearch(
            model, representer_points=points, approximation=approximation, seed=SEED
        )
        assert relative_error(ours(X), truth.detach()) < 0.05
        assert (ours.pmin - p).abs().max() < TOLERANCE * 0.5 / math.sqrt(2**15)


@pytest.mark.parametrize("lead", [1.0, 4.0, 5.5])
@pytest.mark.slow
def test_two_representers_match_the_closed_form_however_lopsided(lead):
    model, _ = small_gp(1, 6, noise=0.05)
    points = tensor([[0.3], [0.9]])
    X = tensor([[[0.8]]])
    difference = tensor([1, -1])

    def moments(model):
        joint = model.posterior(torch.cat([points, X[0]])).distribution
        covariance = joint.covariance_matrix
        deviation = (difference @ covariance[:2, :2] @ difference).sqrt()
        return joint.mean[:2] @ difference / deviation, covariance[2, :2] @ difference / deviation

    model.set_train_data(targets=model.train_targets * lead / moments(model)[0].item())
    z, cross = moments(model)
    squared = cross**2 / model.posterior(X, observation_noise=True).variance.sum()
    sides = z * difference
    p = torch.special.log_ndtr(sides).exp()
    hazard = (-(z**2) / 2).exp() / math.sqrt(2 * math.pi) / p
    truth = -0.5 * p @ (-squared * hazard * (hazard + sides)).log1p()
    # Each value rests on an estimate of the rarer p, so 36 are averaged, and give its error.
    values = [
        EntropySearch(model, representer_points=points, seed=36 * SEED + repeat)(X)
        for repeat in range(36)
    ]
    ratios = (torch.cat(values) / truth).detach()
    stderr = ratios.std() / 6
    assert abs(ratios.mean() - 1) < max(TOLERANCE * stderr, 0.02) < 0.25


@pytest.mark.parametrize("approximation", APPROXIMATIONS)
@pytest.mark.parametrize("q", [1, 3])
def test_gradcheck(approximation, q):
    acquisition = EntropySearch(*small_gp(), approximation=approximation, seed=SEED)
    X = torch.rand(2, q, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(acquisition, X)


@pytest.mark.parametrize("approximation", APPROXIMATIONS)
def test_gradients_are_finite_at_observations_representers_and_repeats(approximation):
    model, bounds = small_gp(noise=1e-6)
    acquisition = EntropySearch(model, bounds, approximation=approximation, seed=SEED)
    points = torch.cat([design(8, 2), acquisition.representer_points])[:, None]
    for X in (points, points.repeat(1, 2, 1)):
        X = X.clone().requires_grad_()
        assert torch.autograd.grad(acquisition(X).sum(), X)[0].isfinite().all()


def test_a_noiseless_repeat_adds_nothing_and_a_noisy_one_does():
    X = torch.rand(20, 1, 2, dtype=torch.float64)
    exact, noisy = (EntropySearch(*small_gp(noise=noise), seed=SEED) for noise in (1e-6, 1.0))
    assert exact(design(8, 2)[:, None]).max() < 0.01 * exact(X).max()
    assert torch.allclose(exact(X.repeat(1, 2, 1)), exact(X), rtol=0.01)
    assert (noisy(X.repeat(1, 2, 1)) > 1.1 * noisy(X)).all()


def test_pending_points_join_the_batch_and_rows_are_independent():
    acquisition = EntropySearch(*small_gp(), seed=SEED)
    X = torch.rand(3, 100, 2, 2).double()
    pending = torch.rand(2, 2).double()
    alone = acquisition(X)
    pmin = acquisition.pmin
    assert alone.shape == (3, 100) and torch.allclose(alone[2, 99], acquisition(X[2, 99]))
    joint = acquisition(torch.cat([X, pending.expand(3, 100, 2, 2)], -2))
    acquisition.set_X_pending(pending)
    assert torch.allclose(acquisition(X), joint) and (joint > alone).all()
    acquisition.set_X_pending(None)
    assert torch.equal(acquisition(X), alone) and acquisition.pmin is pmin


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
def test_the_value_ignores_units_bounds_and_direction(scale):
    X = design(8, 2)
    candidates = torch.rand(30, 1, 2, dtype=torch.float64)
    low = tensor([-5, 1000])
    span = tensor([0.01, 300])
    bounds = torch.stack([low, low + span])
    plain = EntropySearch(*small_gp(), seed=SEED)
    model = gp(low + span * X, -50 * scale * bowl(X), input_transform=Normalize(2, bounds=bounds))
    moved = EntropySearch(model, bounds, maximize=False, seed=SEED)
    assert torch.allclose((moved.representer_points - low) / span, plain.representer_points)
    assert relative_error(moved(low + span * candidates), plain(candidates).detach()) < 0.05


@pytest.mark.parametrize("maximize", [True, False])
def test_pmin_sits_on_the_right_extreme(maximize):
    X = design(20, 1)
    acquisition = EntropySearch(
        gp(X, (6.283 * X).sin()), unit_cube(1), maximize=maximize, seed=SEED
    )
    centre = acquisition.pmin @ acquisition.representer_points
    assert centre.item() == pytest.approx(0.25 if maximize else 0.75, abs=0.01)


@pytest.mark.parametrize("case", ["bowl", "slope", "twenty dimensions"])
@pytest.mark.filterwarnings("ignore:Very small noise values")  # that is what collapses it
@pytest.mark.slow
def test_it_stays_informative_when_the_posterior_has_collapsed(case):
    dimension = 20 if case == "twenty dimensions" else 2
    X = torch.cat([design(60, dimension), 0.3 + 0.02 * torch.randn(60, dimension)])
    Y = X.sum(-1, keepdim=True) if case == "slope" else bowl(X)
    model = gp(X, Y, 1e-6, lengthscale=math.sqrt(dimension))
    acquisition = EntropySearch(model, unit_cube(dimension), seed=SEED)
    assert (acquisition.pmin.max() > 0.999) == (case == "slope")
    error = acquisition.best_point - (1.0 if case == "slope" else 0.3)
    assert error.square().mean().sqrt() < 0.1
    values = acquisition(
        torch.cat([design(2048, dimension), acquisition.representer_points])[:, None]
    )
    assert values.min() > 0 and values.max() > 1e-3
    assert (acquisition.temperature > 1) == (case == "slope")


def test_given_representers_that_leave_no_doubt_still_rank_candidates():
    model, _ = small_gp(1, 12, noise=1e-3)
    acquisition = EntropySearch(model, representer_points=[[0.3], [0.9], [0.3]], seed=SEED)
    assert acquisition.temperature > 1 and torch.allclose(acquisition.pmin, tensor([0.5, 0, 0.5]))
    at_rival, elsewhere = acquisition(tensor([[[0.9]], [[0.6]]]))
    assert at_rival > 2 * elsewhere > 0


def test_seeds_copies_and_pickles():
    model, bounds = small_gp()
    X = torch.rand(5, 1, 2, dtype=torch.float64)
    state = torch.get_rng_state()
    acquisition = EntropySearch(model, bounds, seed=1)
    values = acquisition(X)
    assert torch.equal(state, torch.get_rng_state())
    twins = copy.deepcopy(acquisition), pickle.loads(pickle.dumps(acquisition))
    for twin in (EntropySearch(model, bounds, seed=1), *twins):
        assert torch.equal(twin(X), values)
    assert not torch.equal(EntropySearch(model, bounds, seed=2)(X), values)


@pytest.mark.slow
def test_the_best_point_is_where_the_mean_is_best_although_close_points_split_their_share():
    model, _ = small_gp(1, 3, noise=0.05)
    grid = torch.linspace(0, 1, 1001, dtype=torch.float64)[:, None]
    truth = grid[model.posterior(grid[:, None]).mean.argmax()]
    points = torch.cat([truth + 0.01 * torch.linspace(-1, 1, 41)[:, None], tensor([[0], [1]])])
    acquisition = EntropySearch(model, representer_points=points, seed=SEED)
    assert acquisition.best_point.item() == pytest.approx(truth.item(), abs=1e-3)
    assert (points[acquisition.pmin.argmax()] - truth).abs() > 9e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": None}, "needs bounds"),
        ({"bounds": [[0, 0], [1, 1], [2, 2]]}, "bounds has shape"),
        ({"bounds": unit_cube(3)}, "bounds, which has 3 columns"),
        ({"bounds": unit_cube(1)}, "bounds, which has 1 columns"),
        ({"bounds": [[1, 1], [0, 0]]}, "lower bound above"),
        ({"representer_points": [[0.5, math.nan]]}, "representer_points contains NaN"),
        ({"representer_points": torch.zeros(0, 2)}, "representer_points is empty"),
        ({"num_representers": 10**6}, "num_representers.*limit"),
        ({"choices": design(4, 2), "fixed_features": {0: 0.5}}, "choices cannot be restricted"),
        ({"approximation": "third_order"}, "approximation must be"),
        ({"X_pending": torch.zeros(1, 3)}, "X_pending has shape"),
        ({"fixed_features": {5: 0.0}}, "fixed_features names input 5"),
        ({"inequality_constraints": [([0], [1.0], 2.0)]}, "no point meets"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        EntropySearch(small_gp()[0], **{"bounds": unit_cube(2)} | arguments)
