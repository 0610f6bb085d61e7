import copy
import pickle

import pytest
import torch
from botorch import models
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import SingleTaskGP
from botorch.models.additive_gp import OrthogonalAdditiveGP
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.robust_relevance_pursuit_model import RobustRelevancePursuitSingleTaskGP
from botorch.models.transforms import Log, Normalize, Warp
from botorch.optim import optimize_acqf
from gpytorch import kernels
from gpytorch.likelihoods import BernoulliLikelihood

from es_linconga import EntropySearch
from es_linconga.acquisition.adapters.surrogate import Surrogate
from experiments.methods.acquisitions import unit_cube
from experiments.problems.gaussians import relative_error
from experiments.problems.information import brute_force
from tests.acquisition.models import bowl, design, gp
from tests.helpers import SEED, TOLERANCE, tensor

# What BoTorch says about these small fixed models, which are never fitted.
pytestmark = pytest.mark.filterwarnings(
    "ignore:Data .outcome observations. is not standardized", "ignore:SparseOutlierNoise"
)

X = design(10, 2)
Y = bowl(X)
TWO_OUTPUTS = torch.cat([Y, X[:, :1].sin()], 1)
WITH_TASK = torch.cat([X, (torch.arange(10) % 2)[:, None]], 1)
WITH_CATEGORY = torch.stack([X[:, 0], X[:, 1].round()], 1)
WEIGHTS = ScalarizedPosteriorTransform(tensor([1.0, -0.3]))

# A model, and the posterior transform that it needs.
MODELS = {
    "inferred noise": lambda: (models.SingleTaskGP(X, Y, input_transform=Normalize(2)), None),
    "uneven fixed noise": lambda: (models.SingleTaskGP(X, Y, 0.01 * X[:, :1]), None),
    "warped inputs": lambda: (models.SingleTaskGP(X, Y, input_transform=Warp(2, [0, 1])), None),
    "negated": lambda: (models.SingleTaskGP(X, Y), ScalarizedPosteriorTransform(tensor([-2]), 3)),
    "mixed": lambda: (models.MixedSingleTaskGP(WITH_CATEGORY, Y, [1]), None),
    "variational": lambda: (models.SingleTaskVariationalGP(X, Y, inducing_points=X), None),
    "one of two tasks": lambda: (models.MultiTaskGP(WITH_TASK, Y, -1, output_tasks=[0]), None),
    "two tasks": lambda: (models.MultiTaskGP(WITH_TASK, Y, -1), WEIGHTS),
    "two outputs": lambda: (models.SingleTaskGP(X, TWO_OUTPUTS), WEIGHTS),
    "model list": lambda: (models.ModelListGP(gp(X, Y, 0.1), gp(X, X[:, :1], 0.1)), WEIGHTS),
    "list with a variational member": lambda: (
        models.ModelListGP(gp(X, Y, 0.1), models.SingleTaskVariationalGP(X, Y, inducing_points=X)),
        WEIGHTS,
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_each_model_against_brute_force(name):
    model, transform = MODELS[name]()
    acquisition = EntropySearch(model, unit_cube(2), posterior_transform=transform, seed=SEED)
    candidates = torch.rand(12, 1, 2, dtype=torch.float64)
    if name == "mixed":
        candidates[..., 1] = candidates[..., 1].round()
        assert set(acquisition.representer_points[:, 1].tolist()) <= {0, 1}
    truth = brute_force(model, acquisition.representer_points, candidates, 200_000, 32, transform)
    values = acquisition(candidates.requires_grad_())
    assert relative_error(values, truth) < 0.15
    assert torch.autograd.grad(values.sum(), candidates)[0].isfinite().all()
    assert torch.allclose(copy.deepcopy(acquisition)(candidates), values)
    if "tasks" not in name:  # BoTorch's task kernel holds a lambda, so those models do not pickle
        assert torch.allclose(pickle.loads(pickle.dumps(acquisition))(candidates), values)


@pytest.mark.parametrize("name", list(MODELS)[:5])
@pytest.mark.parametrize("noisy", [False, True])
def test_the_direct_posterior_is_botorchs(name, noisy):
    model, transform = MODELS[name]()
    exact = Surrogate(model, transform, maximize=False)._exact
    points = torch.rand(7, 2, dtype=torch.float64)
    truth = model.posterior(points, observation_noise=noisy, posterior_transform=transform)
    mean, covariance = exact.joint(points, noisy=noisy)
    assert torch.allclose(mean, truth.mean[:, 0])
    assert torch.allclose(covariance, truth.distribution.covariance_matrix)
    assert noisy or torch.allclose(exact.marginals(points)[1], truth.variance[:, 0])


@pytest.mark.parametrize(
    ("kernel", "is_ours"),
    [
        (kernels.RBFKernel(), True),
        (kernels.ScaleKernel(kernels.MaternKernel(2.5, ard_num_dims=2)), True),
        (kernels.MaternKernel(1.5), True),
        (kernels.MaternKernel(0.5), False),
        (kernels.ScaleKernel(kernels.RBFKernel(active_dims=[1])), False),
    ],
)
def test_common_kernels_are_compiled_and_keep_their_values(kernel, is_ours):
    X, points = design(15, 2).split([10, 5])
    model = SingleTaskGP(X, bowl(X), covar_module=kernel).eval()
    exact = Surrogate(model, None, maximize=False)._exact
    assert (exact._stationary is not None) == is_ours
    truth = model.posterior(points).distribution.covariance_matrix
    assert torch.allclose(exact.joint(points)[1], truth)


@torch.no_grad()
def test_a_kronecker_model_has_the_covariance_of_its_samples():
    model = models.KroneckerMultiTaskGP(X, TWO_OUTPUTS)
    points = tensor([[0, 0], [0.1, 0], [0, 1]])
    acquisition = EntropySearch(model, unit_cube(2), posterior_transform=WEIGHTS, seed=SEED)
    samples = -model.posterior(points).rsample(torch.Size([5000])) @ WEIGHTS.weights
    mean, covariance = acquisition.surrogate.joint(points)
    deviation = samples.std(0)
    assert ((samples.mean(0) - mean).abs() < TOLERANCE * deviation / 5000**0.5).all()
    errors = (samples.T.cov() - covariance).abs() / deviation.outer(deviation)
    assert errors.max() < TOLERANCE * (2 / 5000) ** 0.5
    assert acquisition(points[:, None]).min() > 0


def saas(lengthscales, dtype=torch.float64):
    model = SaasFullyBayesianSingleTaskGP(X.to(dtype), ((Y - Y.mean()) / Y.std()).to(dtype))
    ones = torch.ones(len(lengthscales), dtype=dtype)
    samples = {
        "lengthscale": tensor(lengthscales)[:, None].to(dtype),
        "outputscale": ones,
        "mean": 0 * ones,
    }
    model.load_mcmc_samples(samples | {"noise": 0.01 * ones[:, None]})
    return model.eval()


@pytest.mark.slow
def test_fully_bayesian_models_average_over_their_members():
    lengthscales = [[0.2, 0.2], [0.3, 2.0], [1.0, 0.4]]
    acquisition = EntropySearch(saas(lengthscales), unit_cube(2), seed=SEED)
    candidates = torch.rand(12, 2, 2, dtype=torch.float64)
    points = acquisition.representer_points
    members = [
        EntropySearch(saas([one]), representer_points=points, seed=SEED) for one in lengthscales
    ]
    truth = torch.stack([member(candidates) for member in members]).mean(0).detach()
    assert relative_error(acquisition(candidates), truth) < 0.05
    assert optimize_acqf(acquisition, unit_cube(2), 2, 2, 32)[1] > truth.max()


FLOAT32_MODELS = {
    "SAAS": lambda dtype: saas([[0.2, 0.2], [0.3, 2.0]], dtype),
    "relevance pursuit": lambda dtype: RobustRelevancePursuitSingleTaskGP(X.to(dtype), Y.to(dtype)),
    "additive": lambda dtype: OrthogonalAdditiveGP(X.to(dtype), Y.to(dtype), second_order=True),
    "mixed": lambda dtype: models.MixedSingleTaskGP(WITH_CATEGORY.to(dtype), Y.to(dtype), [1]),
    "list": lambda dtype: models.ModelListGP(
        models.SingleTaskGP(X.to(dtype), Y.to(dtype), input_transform=Normalize(2))
    ),
}


@pytest.mark.filterwarnings("ignore:The model inputs are of type torch.float32")
@pytest.mark.parametrize("name", FLOAT32_MODELS)
def test_float32_models_that_have_predicted_or_hold_samples(name):
    single = FLOAT32_MODELS[name](torch.float32)
    before = single.posterior(X.float() / 2).mean
    points = design(16, 2)[10:]
    candidates = torch.rand(20, 1, 2)
    values = EntropySearch(single, representer_points=points, seed=SEED)(candidates)
    double = FLOAT32_MODELS[name](torch.float64)
    truth = EntropySearch(double, representer_points=points, seed=SEED)(candidates.double())
    assert relative_error(values, truth.detach()) < 0.05
    assert torch.equal(single.posterior(X.float() / 2).mean, before)


@pytest.mark.filterwarnings("ignore:The model inputs are of type torch.float32")
@pytest.mark.filterwarnings("ignore:Using an input transform with `SingleTaskVariationalGP`")
@pytest.mark.parametrize("build", [models.SingleTaskGP, models.SingleTaskVariationalGP])
@pytest.mark.slow
def test_float32_models_give_the_float64_values(build):
    single = build(X.float(), Y.float(), input_transform=Normalize(2, bounds=unit_cube(2).float()))
    single.posterior(X.float())
    acquisition = EntropySearch(single, unit_cube(2).float(), seed=SEED)
    candidates = torch.rand(2048, 1, 2)
    values = acquisition(candidates)
    assert values.dtype == single.posterior(X.float()).mean.dtype == torch.float32
    assert (values > 0).all()
    double = build(X, Y, input_transform=Normalize(2, bounds=unit_cube(2)))
    torch.nn.Module.load_state_dict(double, single.state_dict())
    points = acquisition.representer_points
    truth = EntropySearch(double, representer_points=points, seed=SEED)(candidates.double())
    assert relative_error(values, truth.detach()) < 0.05
    assert optimize_acqf(acquisition, unit_cube(2).float(), 1, 2, 32)[0].dtype == torch.float32


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: models.SingleTaskGP(
                X, ((Y - Y.mean()) / Y.std()).exp(), outcome_transform=Log()
            ),
            "non-Gaussian.*Log",
        ),
        (lambda: models.SingleTaskGP(X, TWO_OUTPUTS), "2 outputs; pass a posterior_transform"),
        (lambda: models.SingleTaskGP(X.expand(3, 10, 2), Y.expand(3, 10, 1)), "batch shape"),
        (
            lambda: models.SingleTaskVariationalGP(X, likelihood=BernoulliLikelihood()),
            "BernoulliLikelihood",
        ),
        (lambda: models.GenericDeterministicModel(bowl), "non-Gaussian posterior"),
        (lambda: models.PairwiseGP(X, torch.tensor([[0, 1], [2, 3]])), "PairwiseProbitLikelihood"),
        (
            lambda: models.ModelListGP(
                gp(X, Y), models.SingleTaskVariationalGP(X, likelihood=BernoulliLikelihood())
            ),
            "BernoulliLikelihood",
        ),
        (lambda: None, "must be a BoTorch model"),
    ],
)
def test_unsupported_models_are_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        EntropySearch(build(), unit_cube(2))
