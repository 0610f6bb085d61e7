import math

import pytest
import torch
from sklearn.gaussian_process import kernels

from es_linconga._core.randomness import make_generator
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.paths import Paths
from es_linconga.models.gp.tuning_gp import Hyperparameters, TuningGP
from es_linconga.models.observations import Observations
from tests.acquisition.models import design
from tests.helpers import SEED, TOLERANCE, tensor


def paths_of(members, each):
    return Paths(members, torch.ones(len(members), each, 1).double(), make_generator(SEED))


def small_gp(kernel, noise, discrepancy=0.0):
    X = design(12, 3)
    X[:, 2] = X[:, 2].round()
    data = Observations.of(X, (4 * X).sum(1).sin())
    lengthscales = tensor([0.4, 0.9, 2.0])
    hyperparameters = Hyperparameters(kernel, lengthscales, 1.5, (noise, 0.0), 0.3, discrepancy)
    return TuningGP(data, Embedding(3, {2: [0, 1]}), hyperparameters)


@pytest.mark.parametrize("noise", [1e-8, 0.1])
@pytest.mark.parametrize("kernel", [RBF(), Matern52(), Matern32()], ids=lambda k: type(k).__name__)
def test_paths_have_the_posteriors_moments_also_beside_an_observation(kernel, noise):
    gp = small_gp(kernel, noise)
    points = torch.cat([gp.data.X[:2] + tensor([0.003, 0, 0]), tensor([[0.5, 0.5, 1], [0, 1, 0]])])
    assert_has_moments(paths_of([gp] * 200, 8)(points), *gp.joint(points))


def test_a_setting_keeps_its_discrepancy_and_its_neighbour_does_not():
    gp = small_gp(Matern52(), 0.05, discrepancy=0.2)
    points = torch.cat([gp.data.X[:2], gp.data.X[:1] + tensor([1e-4, 0, 0]), tensor([[0, 1, 0]])])
    both = torch.cat([gp.data.X, points])
    is_same = (both[:, None] == both).all(-1)
    prior = tensor(1.5 * kernels.Matern([0.4, 0.9, 2.0], nu=2.5)(both)) + 0.2 * is_same
    gain = torch.linalg.solve(prior[:12, :12] + 0.05 * torch.eye(12), prior[:12, 12:]).T
    moments = 0.3 + gain @ (gp.data.y - 0.3), prior[12:, 12:] - gain @ prior[:12, 12:]
    assert_has_moments(paths_of([gp] * 200, 8)(points), *moments)


def assert_has_moments(values, mean, covariance):
    """For 8 paths from each of 200 members, at 4 points."""
    values = values.view(200, 8, 4)
    whitened = torch.linalg.solve_triangular(
        torch.linalg.cholesky(covariance), (values - mean).mT, upper=False
    )
    # The paths of one member share their cosines, so only members are independent.
    errors = torch.cat(
        [whitened.mean(2), (whitened @ whitened.mT / 8 - torch.eye(4)).flatten(1)], 1
    )
    stderr = errors.std(0) / math.sqrt(200)
    assert (errors.mean(0).abs() < TOLERANCE * stderr).all() and stderr.max() < 0.1


def test_each_path_is_one_function_however_it_is_evaluated():
    paths = paths_of([small_gp(Matern52(), 0.1, 0.2), small_gp(RBF(), 1e-4, 0.1)], 3)
    points = design(6, 3).round(decimals=0)
    assert torch.allclose(paths(points[:, None])[:, 0], paths(points).diagonal())


@pytest.mark.parametrize("kernel", [RBF(), Matern52(), Matern32()], ids=lambda k: type(k).__name__)
def test_compiled_paths_agree_with_their_twins(kernel, monkeypatch):
    def evaluated():
        paths = paths_of([small_gp(kernel, 0.1), small_gp(kernel, 1e-4)], 3)
        own = (design(12, 3) * tensor([0.9, 0.8, 0])).view(6, 2, 3).requires_grad_()
        values = paths(own)
        return (
            values,
            torch.autograd.grad(values.square().sum(), own)[0],
            paths(own[0].detach()),
        )

    compiled = evaluated()
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "torch")
    for own, twins in zip(compiled, evaluated(), strict=True):
        assert torch.allclose(own, twins, rtol=1e-6, atol=1e-6)


def test_held_out_predictions_are_those_of_refitting_without_the_point():
    gp = small_gp(Matern52(), 0.1)
    errors, variances = gp.held_out()
    others = TuningGP(gp.data.select(torch.arange(1, 12)), gp.embedding, gp.hyperparameters)
    mean, variance = others.joint(gp.data.X[:1], noisy=True)
    assert errors[0].item() == pytest.approx((gp.data.y[0] - mean).item())
    assert variances[0].item() == pytest.approx(variance.item())
