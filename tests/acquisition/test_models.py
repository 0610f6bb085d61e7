import copy
import pickle

import pytest
import torch
from botorch import models
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.transforms import Log, Normalize, Warp
from botorch.optim import optimize_acqf
from gpytorch.likelihoods import BernoulliLikelihood

from es_linconga import EntropySearch
from es_linconga.acquisition.exact import ExactPosterior
from experiments.mutual_information import brute_force
from experiments.peers import unit_cube
from experiments.problems import relative_error
from tests.acquisition.models import bowl, design, gp
from tests.helpers import TOLERANCE, tensor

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
}


@pytest.mark.parametrize("name", MODELS)
def test_each_model_against_brute_force(name):
    model, transform = MODELS[name]()
    acquisition = EntropySearch(model, unit_cube(2), posterior_transform=transform, seed=0)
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
    exact, points = ExactPosterior.of(model, transform), torch.rand(7, 2, dtype=torch.float64)
    truth = model.posterior(points, observation_noise=noisy, posterior_transform=transform)
    mean, covariance = exact.joint(points, noisy)
    assert torch.allclose(mean, truth.mean[:, 0])
    assert torch.allclose(covariance, truth.distribution.covariance_matrix)
    assert noisy or torch.allclose(exact.marginals(points)[1], truth.variance[:, 0])


@torch.no_grad()
def test_a_kronecker_model_has_the_covariance_of_its_samples():
    model, points = models.KroneckerMultiTaskGP(X, TWO_OUTPUTS), tensor([[0, 0], [0.1, 0], [0, 1]])
    acquisition = EntropySearch(model, unit_cube(2), posterior_transform=WEIGHTS, seed=0)
    samples = -model.posterior(points).rsample(torch.Size([5000])) @ WEIGHTS.weights
    mean, covariance = acquisition.surrogate.joint(points)
    deviation = samples.std(0)
    assert ((samples.mean(0) - mean).abs() < TOLERANCE * deviation / 5000**0.5).all()
    errors = (samples.T.cov() - covariance).abs() / deviation.outer(deviation)
    assert errors.max() < TOLERANCE * (2 / 5000) ** 0.5
    assert acquisition(points[:, None]).min() > 0


def saas(lengthscales):
    model = SaasFullyBayesianSingleTaskGP(X, (Y - Y.mean()) / Y.std())
    ones = torch.ones(len(lengthscales), dtype=torch.float64)
    samples = {"lengthscale": tensor(lengthscales)[:, None], "outputscale": ones, "mean": 0 * ones}
    model.load_mcmc_samples(samples | {"noise": 0.01 * ones[:, None]})
    return model.eval()


def test_fully_bayesian_models_average_over_their_members():
    lengthscales = [[0.2, 0.2], [0.3, 2.0], [1.0, 0.4]]
    acquisition = EntropySearch(saas(lengthscales), unit_cube(2), seed=0)
    candidates, points = torch.rand(12, 2, 2, dtype=torch.float64), acquisition.representer_points
    members = [
        EntropySearch(saas([one]), representer_points=points, seed=0) for one in lengthscales
    ]
    truth = torch.stack([member(candidates) for member in members]).mean(0).detach()
    assert relative_error(acquisition(candidates), truth) < 0.05
    assert optimize_acqf(acquisition, unit_cube(2), 2, 2, 32)[1] > truth.max()


@pytest.mark.filterwarnings("ignore::botorch.exceptions.InputDataWarning")
@pytest.mark.parametrize("build", [models.SingleTaskGP, models.SingleTaskVariationalGP])
def test_float32_models_give_the_float64_values(build):
    single = build(X.float(), Y.float(), input_transform=Normalize(2, bounds=unit_cube(2).float()))
    single.posterior(X.float())
    acquisition = EntropySearch(single, unit_cube(2).float(), seed=0)
    candidates = torch.rand(2048, 1, 2)
    values = acquisition(candidates)
    assert values.dtype == single.posterior(X.float()).mean.dtype == torch.float32
    assert (values > 0).all()
    double = build(X, Y, input_transform=Normalize(2, bounds=unit_cube(2)))
    torch.nn.Module.load_state_dict(double, single.state_dict())
    points = acquisition.representer_points
    truth = EntropySearch(double, representer_points=points, seed=0)(candidates.double())
    assert relative_error(values, truth.detach()) < 0.05
    assert optimize_acqf(acquisition, unit_cube(2).float(), 1, 2, 32)[0].dtype == torch.float32


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.SingleTaskGP(X, Y.exp(), outcome_transform=Log()), "non-Gaussian.*Log"),
        (lambda: models.SingleTaskGP(X, TWO_OUTPUTS), "2 outputs; pass a posterior_transform"),
        (lambda: models.SingleTaskGP(X.expand(3, 10, 2), Y.expand(3, 10, 1)), "batch shape"),
        (
            lambda: models.SingleTaskVariationalGP(X, likelihood=BernoulliLikelihood()),
            "BernoulliLikelihood",
        ),
        (lambda: models.GenericDeterministicModel(bowl), "non-Gaussian posterior"),
        (lambda: None, "must be a BoTorch model"),
    ],
)
def test_unsupported_models_are_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        EntropySearch(build(), unit_cube(2))
