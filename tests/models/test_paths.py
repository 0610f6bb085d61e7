import math

import pytest
import torch

from es_linconga._core.randomness import make_generator
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.paths import Paths
from es_linconga.models.gp.posterior import Hyperparameters, TrainingData, TuningGP
from tests.acquisition.models import design
from tests.helpers import SEED, TOLERANCE, tensor


def small_gp(kernel, noise):
    X = design(12, 3)
    X[:, 2] = X[:, 2].round()
    data = TrainingData(X, (4 * X).sum(1).sin(), torch.full((12,), math.nan, dtype=X.dtype))
    hyperparameters = Hyperparameters(
        kernel, tensor([0.4, 0.9, 2.0]), 1.5, noise, 0.0, constant=0.3
    )
    return TuningGP(data, Embedding(3, {2: [0, 1]}), hyperparameters)


@pytest.mark.parametrize("noise", [1e-8, 0.1])
@pytest.mark.parametrize("kernel", [RBF(), Matern52(), Matern32()], ids=lambda k: type(k).__name__)
def test_paths_have_the_posteriors_moments_also_beside_an_observation(kernel, noise):
    gp = small_gp(kernel, noise)
    points = torch.cat([gp.data.X[:2] + tensor([0.003, 0, 0]), tensor([[0.5, 0.5, 1], [0, 1, 0]])])
    mean, covariance = gp.joint(points)
    values = Paths([gp] * 200, 8, make_generator(SEED)).at_shared(points).view(200, 8, 4)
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
    paths = Paths([small_gp(Matern52(), 0.1), small_gp(Matern52(), 1e-4)], 3, make_generator(SEED))
    points = design(6, 3).round(decimals=0)
    assert torch.allclose(paths.at_own(points[:, None])[:, 0], paths.at_shared(points).diagonal())


@pytest.mark.parametrize("kernel", [RBF(), Matern52(), Matern32()], ids=lambda k: type(k).__name__)
def test_compiled_paths_agree_with_their_twins(kernel, monkeypatch):
    def evaluated():
        paths = Paths([small_gp(kernel, 0.1), small_gp(kernel, 1e-4)], 3, make_generator(SEED))
        own = (design(12, 3) * tensor([0.9, 0.8, 0])).view(6, 2, 3).requires_grad_()
        values = paths.at_own(own)
        return (
            values,
            torch.autograd.grad(values.square().sum(), own)[0],
            paths.at_shared(own[0].detach()),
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
