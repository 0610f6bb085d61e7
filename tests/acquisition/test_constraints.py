"""Information about the best feasible point, from all outputs or from some."""

import pickle

import pytest
import torch
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import KroneckerMultiTaskGP, ModelListGP
from botorch.models.cost import FixedCostModel
from botorch.optim import optimize_acqf

from es_linconga import EntropySearch
from experiments.methods.acquisitions import constrained_search, unit_cube
from experiments.problems.gaussians import relative_error
from experiments.problems.information import brute_force_by_output
from tests.acquisition.models import bowl, design, gp
from tests.helpers import SEED, TOLERANCE, tensor

X = design(7, 2)
Y = torch.cat([bowl(X), 0.9 - X.sum(1, keepdim=True), (5 * X[:, :1]).sin() - 0.7], 1)
ONLY = torch.eye(3, dtype=torch.bool)[:, None]  # a mask for each output alone
NUM_DRAWS = 2**15  # which the acquisition counts


def search(model=None, **options):
    return constrained_search(model or gp(X, Y, noise=0.01), 2, seed=SEED, **options)


def points(count, q=1):
    return torch.rand(count, q, 2, dtype=torch.float64)


def gains(acquisition, batches):
    found = []
    for mask in ONLY:
        acquisition.X_evaluation_mask = mask
        found.append(acquisition(batches).detach())
    acquisition.X_evaluation_mask = None
    return torch.stack(found)


@pytest.mark.parametrize("q", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shift", [0, 1.5], ids=["partly feasible", "nothing feasible"])
@pytest.mark.slow
def test_each_outputs_gain_is_its_mutual_information(shift, q):
    model = gp(X, Y + tensor([0, 0, shift]), noise=0.01)
    acquisition = search(model, num_representers=12)
    batches = points(12, q)
    truth = brute_force_by_output(model, acquisition.representer_points, batches, 200_000, 32 // q)
    # This allows for the approximation. Counting alone errs by about 3%.
    assert relative_error(gains(acquisition, batches).flatten(), truth.flatten()) < 0.2


def test_pmin_and_p_feasible_agree_with_botorchs_own_draws():
    model = gp(X, Y, noise=0.01)
    acquisition = search(model, num_representers=8)
    draws = model.posterior(acquisition.representer_points).rsample(torch.Size([NUM_DRAWS]))
    violation = draws[..., 1:].clamp_min(0).sum(-1)
    winners = torch.where(violation > 0, -1e3 - violation, draws[..., 0]).argmax(1)
    stderr = 0.5 * (1 / NUM_DRAWS + 1 / 2**13) ** 0.5  # at most
    for ours, theirs in (
        (acquisition.pmin, winners.bincount(minlength=8) / NUM_DRAWS),
        (acquisition.p_feasible, (violation == 0).double().mean(0)),
    ):
        assert (ours - theirs).abs().max() < TOLERANCE * stderr


def test_the_best_point_is_the_constrained_optimum():
    dense = design(60, 2)
    model = gp(dense, torch.cat([bowl(dense), 0.9 - dense.sum(1, keepdim=True)], 1), 1e-3, 1.0)
    best = constrained_search(model, 2, seed=SEED).best_point
    assert best.tolist() == pytest.approx([0.45, 0.45], abs=0.08) and best.sum() >= 0.9


@pytest.mark.slow
def test_a_model_list_gives_what_a_batched_model_does():
    batched = search()
    models = ModelListGP(*(gp(X, column[:, None], noise=0.01) for column in Y.T))
    listed = search(models, representer_points=batched.representer_points)
    batches = points(20, q=2)
    assert relative_error(listed(batches), batched(batches).detach()) < 0.1


def test_outputs_may_have_been_measured_at_different_points():
    dense = design(40, 2)
    known = gp(dense, 0.9 - dense.sum(1, keepdim=True), lengthscale=1.0)
    models = ModelListGP(gp(X, Y[:, :1]), known, gp(X[:3], Y[:3, 2:]))
    objective, well_known, barely_known = gains(search(models), points(50)).amax(1)
    assert well_known < 0.1 * min(objective, barely_known)


def test_the_gain_of_all_outputs_is_the_sum_of_their_own():
    acquisition = search()
    batches = points(5, q=2)
    assert torch.allclose(acquisition(batches), gains(acquisition, batches).sum(0))
    expected = gains(acquisition, batches[:, :1])[0] + gains(acquisition, batches[:, 1:])[2]
    acquisition.X_evaluation_mask = torch.cat([ONLY[0], ONLY[2]])
    assert torch.allclose(acquisition(batches), expected)


def test_a_constraint_that_always_holds_changes_nothing():
    idle = search(gp(X, Y - tensor([0, 100, 100]), noise=0.01))
    alone = gp(X, Y[:, :1], noise=0.01)
    plain = EntropySearch(alone, representer_points=idle.representer_points, seed=SEED)
    batches = points(20)
    found = gains(idle, batches)
    assert relative_error(found[0], plain(batches).detach()) < 0.1 and found[1:].max() < 1e-12


def test_a_pending_point_counts_only_for_the_outputs_that_it_measures():
    acquisition = search()
    pair = points(1, q=2)
    acquisition.X_evaluation_mask = torch.cat([ONLY[1], ONLY[0] | ONLY[1]])
    together = acquisition(pair)
    acquisition.X_evaluation_mask = ONLY[0] | ONLY[1]
    acquisition.set_X_pending(pair[0, :1], ONLY[1])
    assert torch.allclose(acquisition(pair[:, 1:]), together)


@pytest.mark.slow
def test_a_utility_divides_by_the_cost_of_the_measured_outputs():
    costs = tensor([10, 1, 2])
    priced = search(cost_aware_utility=InverseCostWeightedUtility(FixedCostModel(costs)))
    batches = points(5)
    assert torch.allclose(gains(priced, batches), gains(search(), batches) / costs[:, None])
    assert torch.allclose(priced(batches), search()(batches) / costs.sum())


def test_gradients_agree_with_finite_differences():
    acquisition = search(num_representers=12, X_pending=points(1)[0])
    assert torch.autograd.gradcheck(acquisition, points(2, q=2).requires_grad_(), atol=1e-4)


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.slow
def test_botorchs_optimiser_beats_random_batches(sequential):
    acquisition = search(num_representers=12, X_evaluation_mask=ONLY[1])
    batch, _ = optimize_acqf(
        acquisition, unit_cube(2), 2, 2, 32, sequential=sequential, options={"maxiter": 15}
    )
    assert acquisition(batch) > acquisition(points(50, q=2)).quantile(0.8)


def test_it_can_be_pickled_if_its_constraints_can():
    first = ScalarizedPosteriorTransform(tensor([1, 0, 0]))
    options = {"posterior_transform": first, "constraints": [second_output], "seed": SEED}
    acquisition = EntropySearch(gp(X, Y), unit_cube(2), num_representers=8, **options)
    batches = points(3)
    assert torch.allclose(pickle.loads(pickle.dumps(acquisition))(batches), acquisition(batches))


def second_output(samples):
    return samples[..., 1]


def test_correlated_outputs_are_refused():
    with pytest.raises(ValueError, match="correlated"):
        search(KroneckerMultiTaskGP(X, Y).eval())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"posterior_transform": None}, "must be a ScalarizedPosteriorTransform"),
        ({"constraints": second_output}, "list of callables"),
        ({"constraints": [lambda samples: samples]}, "each of constraints must map"),
        ({"constraints": [lambda samples: samples[..., 1].log()]}, "NaN"),
        ({"X_evaluation_mask": torch.ones(1, 3)}, "Boolean"),
        ({"X_evaluation_mask": ONLY[0, :, :2]}, "must be q x 3"),
        ({"method": "hdr"}, "does not apply"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    first = ScalarizedPosteriorTransform(tensor([1, 0, 0]))
    options = {"posterior_transform": first, "constraints": [second_output]} | options
    with pytest.raises(ValueError, match=message):
        EntropySearch(gp(X, Y), unit_cube(2), **options)
