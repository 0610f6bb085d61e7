"""`EntropySearch` under MC objectives, with perturbations and environments."""

import pickle
from functools import partial

import pytest
import torch
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.acquisition.objective import (
    ExpectationPosteriorTransform,
    GenericMCObjective,
    IdentityMCObjective,
    LearnedObjective,
    LinearMCObjective,
    ScalarizedPosteriorTransform,
)
from botorch.acquisition.risk_measures import CVaR, Expectation, WorstCase
from botorch.models import KroneckerMultiTaskGP, ModelListGP, MultiTaskGP
from botorch.models.cost import AffineFidelityCostModel
from botorch.models.deterministic import GenericDeterministicModel
from botorch.models.transforms.input import (
    AppendFeatures,
    ChainedInputTransform,
    InputPerturbation,
    Normalize,
)
from botorch.optim import optimize_acqf

from es_linconga import EntropySearch
from experiments.methods.acquisitions import unit_cube
from experiments.problems.gaussians import relative_error
from experiments.problems.information import nested_brute_force
from tests.acquisition.models import design, gp
from tests.helpers import SEED, TOLERANCE, tensor

pytestmark = pytest.mark.filterwarnings("ignore::botorch.exceptions.InputDataWarning")

X = design(7, 2)
Y = torch.stack([(5 * X[:, 0] + X[:, 1]).sin(), (4 * X[:, 1] - X[:, 0]).cos()], 1)
POINTS = design(14, 2)[7:]
SQUARE = unit_cube(2)
OFFSETS = tensor([[0.15, 0], [-0.15, 0.05], [0, 0.15], [0.05, -0.15]])
ENVIRONMENTS = tensor([[0.0], [0.3], [0.7], [1.0]])
FIT = GenericMCObjective(lambda samples, X=None: -(samples - 0.5).square().sum(-1))
RISK = CVaR(0.5, n_w=4)
search = partial(EntropySearch, seed=SEED)


def model(columns=slice(None), **options):
    return gp(X, Y[:, columns], noise=0.02, **options)


def first(**options):
    return model(slice(1), **options)


def in_environments(points):
    return torch.cat(
        [points[:, None].expand(-1, 4, -1), ENVIRONMENTS.expand(len(points), -1, -1)], -1
    )


def truth(plain, variants, runs, objective):
    return nested_brute_force(plain, variants, runs, lambda Y: objective(Y)[..., 0], 64, 2048)


def assert_near(found, expected):
    """The bound and the brute force together are off by about 5%."""
    assert relative_error(found, expected) < 0.15


def as_tasks(**options):
    inputs = torch.cat([torch.cat([X, 0 * X[:, :1] + task], 1) for task in (0, 1)])
    torch.manual_seed(0)  # the tasks' covariance starts at random
    return MultiTaskGP(inputs, Y.T.reshape(-1, 1), task_feature=-1, **options).eval()


MODELS = {
    "batched": model,
    "list": lambda: ModelListGP(first(), model(slice(1, 2))),
    "correlated": as_tasks,
}


@pytest.mark.parametrize(("kind", "q"), [("batched", 1), ("list", 2), ("correlated", 1)])
def test_a_function_of_several_outputs_matches_brute_force(kind, q):
    outputs = MODELS[kind]()
    runs = design(6 * q, 2).flip(1).view(6, q, 2)
    objective = GenericMCObjective(lambda Y, X=None: Y[..., 0].exp() - (Y[..., 1] + 2) ** 2 / 3)
    found = search(outputs, representer_points=POINTS, objective=objective)(runs)
    assert_near(found, truth(outputs, POINTS[:, None], runs, objective))


def test_it_is_a_looser_lower_bound_where_an_output_may_miss_its_target_on_either_side():
    runs = design(6, 2).flip(1)[:, None]
    found = search(model(), representer_points=POINTS, objective=FIT)(runs)
    expected = truth(model(), POINTS[:, None], runs, FIT)
    assert 0.6 < found.sum() / expected.sum() < 1


@pytest.mark.slow
def test_a_run_observes_the_unperturbed_point():
    perturbed = first(input_transform=InputPerturbation(OFFSETS))
    runs = POINTS.flip(1)[:, None]
    found = search(perturbed, representer_points=POINTS, objective=RISK)(runs)
    assert_near(found, truth(first(), POINTS[:, None] + OFFSETS, runs, RISK))


@pytest.mark.slow
def test_a_run_meets_one_environment_which_may_be_given():
    settings = POINTS[:, :1]
    appended = first(input_transform=AppendFeatures(ENVIRONMENTS))
    acquisition = search(appended, representer_points=settings, objective=RISK)
    runs = in_environments(settings[:2]).view(8, 1, 2)
    assert_near(acquisition(runs), truth(first(), in_environments(settings), runs, RISK))
    assert torch.allclose(acquisition(settings[:2, None]), acquisition(runs).view(2, 4).mean(1))
    # Each point of a pair meets every environment, but not every combination is tried.
    pairs = torch.stack([runs[:4].repeat_interleave(4, 0), runs[4:].repeat(4, 1, 1)], 1)[:, :, 0]
    assert acquisition(pairs).min() <= acquisition(settings[:2]) <= acquisition(pairs).max()


@pytest.mark.parametrize("transform", [InputPerturbation(OFFSETS), AppendFeatures(ENVIRONMENTS)])
def test_an_expectation_as_a_posterior_transform_is_the_risk_measure(transform):
    points = POINTS[:, : 1 + isinstance(transform, InputPerturbation)]
    expanded = first(input_transform=transform)
    make = partial(search, expanded, representer_points=points)
    averaged = make(posterior_transform=ExpectationPosteriorTransform(4))
    expanded.posterior(points)  # which `InputPerturbation` remembers, but is no change
    assert torch.allclose(
        averaged(points[:, None]), make(objective=Expectation(4))(points[:, None])
    )


def test_several_outputs_under_perturbations_and_a_chain_of_transforms():
    objective = WorstCase(4, preprocessing_function=lambda Y: Y[..., 0] - Y[..., 1] ** 2)
    chain = ChainedInputTransform(
        perturb=InputPerturbation(10 * OFFSETS), normalise=Normalize(2, bounds=10 * SQUARE)
    )
    outputs = gp(10 * X, Y, noise=0.02, input_transform=chain)
    runs = POINTS.flip(1)[:4, None]
    found = search(outputs, representer_points=10 * POINTS, objective=objective)(10 * runs)
    assert_near(found, truth(model(), POINTS[:, None] + OFFSETS, runs, objective))


def test_constraints_hold_under_every_perturbation():
    outputs = model(input_transform=InputPerturbation(OFFSETS))
    objective = CVaR(0.5, 4, preprocessing_function=lambda Y: Y[..., 0])
    limits = [lambda Y: Y[..., 1] - 0.5]
    acquisition = search(
        outputs, representer_points=POINTS, objective=objective, constraints=limits
    )
    draws = outputs.posterior(POINTS).sample(torch.Size([8192])).view(8192, -1, 4, 2)
    feasible = (draws[..., 1] <= 0.5).all(-1)
    scores = objective(draws)[..., 0].where(feasible, -1e3 - draws[..., 1].amax(-1))
    shares = scores.argmax(1).bincount(minlength=len(POINTS)) / 8192
    allowance = TOLERANCE * (2 * 0.25 / 8192) ** 0.5
    assert (acquisition.p_feasible - feasible.double().mean(0)).abs().max() < allowance
    assert (acquisition.pmin - shares).abs().max() < allowance


def test_an_objective_that_reads_the_points_and_is_minimised():
    costly = GenericMCObjective(
        lambda samples, X: samples[..., 0] + 50 * (X - 0.6).square().sum(-1)
    )
    for where in ({"bounds": SQUARE}, {"choices": design(1500, 2)}):
        acquisition = search(first(), objective=costly, maximize=False, **where)
        assert (acquisition.best_point - 0.6).norm() < 0.15


def test_the_best_point_has_the_best_mean_objective_and_not_the_best_objective_of_the_mean():
    known = gp(X[:2], tensor([[0.6], [0.4]]), lengthscale=0.01)
    points = torch.stack([X[2], X[0]])  # the first has mean 0.5, and more variance than 0.01
    assert torch.equal(search(known, representer_points=points, objective=FIT).best_point, X[0])


def test_points_on_a_plateau_share_the_probability():
    flat = GenericMCObjective(lambda samples, X=None: samples[..., 0].clamp_max(-100))
    pmin = search(first(), representer_points=POINTS, objective=flat).pmin
    assert (pmin - 1 / 7).abs().max() < TOLERANCE * (1 / 7 / 2048) ** 0.5


def test_equivalent_objectives_agree():
    weights, runs = tensor([1, -2]), POINTS[:, None]
    make = partial(search, model(), representer_points=POINTS)
    linear = make(objective=LinearMCObjective(weights))(runs)
    learned = LearnedObjective(GenericDeterministicModel(lambda Y: Y @ weights[:, None]))
    monotone = GenericMCObjective(lambda samples, X=None: samples[..., 0].exp())
    assert torch.allclose(make(objective=learned)(runs), linear)
    transform = ScalarizedPosteriorTransform(weights)
    assert torch.allclose(make(objective=monotone, posterior_transform=transform)(runs), linear)
    single = partial(search, first(), SQUARE, num_representers=8)
    assert torch.equal(single(objective=IdentityMCObjective())(runs), single()(runs))


def test_a_mask_leaves_outputs_out_of_a_run():
    acquisition = search(model(), representer_points=POINTS, objective=FIT)
    together, apart = acquisition(POINTS[:, None]), []
    for mask in torch.eye(2, dtype=torch.bool):
        acquisition.X_evaluation_mask = mask[None]
        apart.append(acquisition(POINTS[:, None]))
    assert (sum(apart) <= together).all() and (torch.stack(apart) > 0).all()
    acquisition.set_X_pending(POINTS[:1], torch.tensor([[True, False]]))
    assert acquisition(POINTS[:1]) == pytest.approx(together[0].item())


SETTINGS = {
    "composite": lambda: (model(), SQUARE, FIT),
    "float32": lambda: (model().float(), SQUARE.float(), LinearMCObjective(torch.ones(2))),
    "Kronecker": lambda: (KroneckerMultiTaskGP(X, Y), SQUARE, FIT),
    "perturbed": lambda: (first(input_transform=InputPerturbation(OFFSETS)), SQUARE, RISK),
    "random": lambda: (first(input_transform=AppendFeatures(ENVIRONMENTS)), unit_cube(1), RISK),
    "chosen": lambda: (first(input_transform=AppendFeatures(ENVIRONMENTS)), SQUARE, RISK),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_batches_pending_points_costs_and_gradients(setting):
    outputs, bounds, objective = SETTINGS[setting]()
    construct = get_acqf_input_constructor(EntropySearch)
    options = {"objective": objective, "num_representers": 8, "seed": SEED}
    acquisition = EntropySearch(**construct(outputs, bounds.T.tolist(), **options))
    # BoTorch cannot sample around the best point under `AppendFeatures`.
    around = {"maxiter": 3, "sample_around_best": setting not in ("random", "chosen")}
    batch, value = optimize_acqf(
        acquisition, bounds, 2, 2, 8, around, retry_on_optimization_warning=False
    )
    assert batch.shape == (2, bounds.shape[1]) and value > 0
    if bounds.dtype == torch.float64:
        assert torch.autograd.gradcheck(acquisition, POINTS[:2, : len(bounds.T)].requires_grad_())
    alone = acquisition(batch[:1])
    acquisition.set_X_pending(batch[:1])
    assert acquisition(batch[1:]).item() == pytest.approx(value.item(), rel=1e-4)
    acquisition.cost_aware_utility = InverseCostWeightedUtility(
        AffineFidelityCostModel({0: 0.0}, 1)
    )
    assert acquisition(batch[1:]).item() == pytest.approx((value - alone).item(), rel=1e-3)


def test_it_pickles_after_use():
    outputs, bounds, objective = SETTINGS["perturbed"]()
    acquisition = search(outputs, bounds, objective=objective, num_representers=8)
    values = acquisition(POINTS[:, None])
    assert torch.equal(pickle.loads(pickle.dumps(acquisition))(POINTS[:, None]), values)
    outputs.covar_module.lengthscale = 0.5
    with pytest.raises(ValueError, match="model has changed"):
        acquisition(POINTS[:, None])


def test_representers_have_whole_tasks():
    tasks, cube = as_tasks(), unit_cube(3)
    for options in ({}, {"cat_dims": {0: [0.2, 0.4]}}):
        found = search(tasks, cube, num_representers=16, **options).representer_points
        assert set(found[:, 2].tolist()) <= {0, 1}
    assert search(tasks, cube, fixed_features={2: 1.0}).representer_points[:, 2].eq(1).all()
    with pytest.raises(ValueError, match="representer_points must hold the model's tasks"):
        search(tasks, representer_points=design(4, 3))


def perturbed(repeats=1):
    return first(input_transform=InputPerturbation(OFFSETS.repeat(repeats, 1)))


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (model, {"objective": torch.sum}, "GenericMCObjective makes one"),
        (model, {"objective": IdentityMCMultiOutputObjective()}, "ParetoEntropySearch"),
        (model, {"objective": GenericMCObjective(lambda Y, X: Y[..., 0].log())}, "gave NaN"),
        (model, {"objective": GenericMCObjective(lambda Y, X: Y[..., 2])}, "objective or"),
        (model, {"objective": GenericMCObjective(lambda Y, X: Y.sum())}, "objective"),
        (model, {"objective": FIT, "method": "hdr"}, "does not apply"),
        (as_tasks, {"objective": FIT, "X_evaluation_mask": torch.ones(1, 2) > 0}, "correlated"),
        (perturbed, {}, "needs a risk measure"),
        (perturbed, {"objective": CVaR(0.5, n_w=2)}, "one-to-many"),
        (lambda: ModelListGP(first(), perturbed()), {"objective": RISK}, "the same perturbations"),
        (lambda: perturbed(200), {"objective": CVaR(0.5, 800)}, "product must be at most"),
        (first, {"X_baseline": X}, "X_baseline is not needed"),
    ],
)
def test_what_is_refused(make, options, message):
    with pytest.raises(ValueError, match=message):
        search(make(), SQUARE, **options)


def test_a_misspelt_argument_is_still_a_type_error():
    with pytest.raises(TypeError, match="maximise"):
        search(first(), SQUARE, maximise=True)
