"""What `EntropySearch` reads off a model: categories, the shortcut, and whether it has changed."""

import pytest
import torch
from botorch import models
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.kernels import CategoricalKernel
from botorch.models.transforms.input import FilterFeatures, Normalize
from gpytorch import kernels
from gpytorch.likelihoods import GaussianLikelihood

from es_linconga import EntropySearch
from es_linconga.acquisition.adapters.inspection import categories
from es_linconga.acquisition.adapters.surrogate import Surrogate
from experiments.methods.acquisitions import unit_cube
from tests.acquisition.models import bowl, design, gp
from tests.helpers import SEED, tensor

X = design(12, 2)
Y = bowl(X)


def mixed(codes, high=None):
    """A model whose second input takes these codes, and its bounds."""
    inputs = torch.stack([X[:, 0], tensor(codes).repeat(12)[:12]], 1)
    bounds = tensor([[0, min(codes)], [1, high or max(codes)]])
    return models.MixedSingleTaskGP(inputs, Y, [1]), bounds


@pytest.mark.parametrize("codes", [[16, 32, 128], [0, 2, 4], [1, 2], [0.5, 1.5], [-1, 0, 1]])
def test_only_codes_that_exist_are_categories(codes):
    acquisition = EntropySearch(*mixed(codes), seed=SEED)
    assert set(acquisition.representer_points[:, 1].tolist()) <= set(codes)
    assert categories(*mixed(codes)) == {1: codes}


def test_codes_that_count_up_from_zero_include_the_untried_ones():
    assert categories(*mixed([0, 1, 2], high=4)) == {1: [0, 1, 2, 3, 4]}


@pytest.mark.parametrize(
    "space",
    [
        {"discrete_dims": {1: [32, 64]}},
        {"discrete_dims": {-1: [32, 64]}},
        {"cat_dims": {1: [32, 64]}},
        {"fixed_features_list": [{1: 32}, {1: 64}]},
    ],
)
def test_the_users_values_win_over_the_guess(space):
    acquisition = EntropySearch(*mixed([16, 32, 128]), **space, seed=SEED)
    found = set(acquisition.representer_points[:, 1].tolist())
    assert 64 in found and found <= {32, 64}


THREE_INPUTS = torch.cat([X, tensor([3, 7, 9] * 4)[:, None]], 1)
THREE_BOUNDS = tensor([[0, 0, 3], [1, 1, 9]])
# An input transform and a kernel, in each of which the third input is the category.
ROUTES = {
    "filtered": lambda: (
        FilterFeatures(torch.tensor([1, 2])),
        kernels.RBFKernel(active_dims=[0]) * CategoricalKernel(active_dims=[1]),
    ),
    "reordered": lambda: (FilterFeatures(torch.tensor([2])), CategoricalKernel()),
    "normalised": lambda: (Normalize(3), kernels.ScaleKernel(CategoricalKernel(active_dims=[2]))),
    "nested": lambda: (None, nested_kernel()),
}


def nested_kernel():
    product = kernels.RBFKernel(active_dims=[0]) * CategoricalKernel(active_dims=[1])
    product.active_dims = torch.tensor([0, 2])
    return kernels.ScaleKernel(product)


@pytest.mark.filterwarnings("ignore:Data .input features. is not contained")  # category codes
@pytest.mark.parametrize("route", ROUTES)
def test_categories_are_traced_back_to_the_users_inputs(route):
    transform, kernel = ROUTES[route]()
    model = models.SingleTaskGP(THREE_INPUTS, Y, covar_module=kernel, input_transform=transform)
    assert categories(model, THREE_BOUNDS) == {2: [3, 7, 9]}
    assert categories(models.ModelListGP(gp(THREE_INPUTS, Y), model), THREE_BOUNDS) == {
        2: [3, 7, 9]
    }


@pytest.mark.slow
def test_many_categorical_choices_never_make_a_matrix_of_them_all(monkeypatch):
    largest = []
    forward = CategoricalKernel.forward

    def measured(kernel, first, second, **options):
        largest.append(first.shape[-2] * second.shape[-2])
        return forward(kernel, first, second, **options)

    monkeypatch.setattr(CategoricalKernel, "forward", measured)
    choices = (6 * design(5000, 6)).floor()
    model = models.MixedSingleTaskGP(choices[:12], Y, list(range(6)))
    EntropySearch(model, choices=choices, seed=SEED)
    assert 8 * 6 * max(largest) < 2**26  # bytes


class Pessimistic(models.SingleTaskGP):
    def forward(self, x):
        prior = super().forward(x)
        return type(prior)(prior.mean - x[..., 0], 2 * prior.lazy_covariance_matrix)


def sparse_gp():
    likelihood = GaussianLikelihood()
    kernel = kernels.InducingPointKernel(kernels.RBFKernel(), X[:3].clone(), likelihood)
    return models.SingleTaskGP(X, Y, likelihood=likelihood, covar_module=kernel)


@pytest.mark.parametrize("build", [sparse_gp, lambda: Pessimistic(X, Y)])
@torch.no_grad()
def test_the_shortcut_is_not_taken_where_it_would_differ(build):
    model = build()
    points = torch.rand(7, 2, dtype=torch.float64)
    surrogate = Surrogate(model, None, maximize=False)
    truth = model.posterior(points)
    assert torch.allclose(surrogate.joint(points)[1][0], truth.distribution.covariance_matrix)
    assert torch.allclose(surrogate.marginals(points)[1].square(), truth.variance[:, 0])


def scale_outcomes(model):
    model.outcome_transform.stdvs *= 2


CHANGES = {
    "noise": lambda model: setattr(model.likelihood, "noise", model.likelihood.noise * 10),
    "lengthscale": lambda model: setattr(model.covar_module, "lengthscale", 0.31),
    "mean": lambda model: model.mean_module.raw_constant.data.add_(0.01),
    "targets": lambda model: model.set_train_data(targets=-model.train_targets),
    "targets in place": lambda model: model.train_targets.mul_(2),
    "inputs": lambda model: model.set_train_data(inputs=model.train_inputs[0] / 2),
    "outcome transform": scale_outcomes,
}
MODELS = {
    "inferred noise": lambda: models.SingleTaskGP(X, Y),
    "fixed noise": lambda: gp(X, Y),
    "float32": lambda: models.SingleTaskGP(X, Y).float(),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", MODELS)
def test_any_change_to_the_model_is_noticed(name, change):
    model = MODELS[name]()
    acquisition = EntropySearch(model, representer_points=X[:3] / 2, seed=SEED)
    acquisition(X[:1])
    CHANGES[change](model)
    with pytest.raises(ValueError, match="model has changed"):
        acquisition(X[:1])


def test_a_change_to_one_member_of_a_list_is_noticed():
    model = models.ModelListGP(models.SingleTaskGP(X, Y), gp(X, Y))
    weights = ScalarizedPosteriorTransform(tensor([1, 1]))
    acquisition = EntropySearch(model, unit_cube(2), posterior_transform=weights, seed=SEED)
    CHANGES["noise"](model.models[0])
    with pytest.raises(ValueError, match="model has changed"):
        acquisition(X[:1])


def test_a_visit_to_training_mode_is_no_change():
    model = models.SingleTaskGP(X, Y, input_transform=Normalize(2))
    acquisition = EntropySearch(model, unit_cube(2), seed=SEED)
    before = acquisition(X[:, None] / 2)
    model.train()
    assert torch.allclose(acquisition(X[:, None] / 2), before)
