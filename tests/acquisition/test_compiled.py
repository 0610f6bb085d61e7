"""The compiled information against its twin in torch, on the same belief."""

from copy import deepcopy

import pytest
import torch
from botorch.acquisition.objective import GenericMCObjective
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import Warp
from gpytorch.kernels import MaternKernel, ScaleKernel

from es_linconga import EntropySearch
from es_linconga.acquisition.adapters.surrogate import Surrogate
from es_linconga.acquisition.compiled.stationary import StationaryInnovations
from tests.acquisition.models import bowl, design
from tests.helpers import SEED

X = design(9, 3)


def scaled_matern():
    kernel = ScaleKernel(MaternKernel(ard_num_dims=3)).double()
    kernel.outputscale, kernel.base_kernel.lengthscale = 3.0, torch.tensor([0.3, 0.6, 1.0])
    return SingleTaskGP(X, 50 * bowl(X), covar_module=kernel, input_transform=Warp(3, [0])), None


MODELS = {
    "default": lambda: (SingleTaskGP(X, bowl(X)), None),
    "scaled and warped": scaled_matern,
    "two outputs": lambda: (
        SingleTaskGP(X, torch.cat([bowl(X), bowl(X, 0.8)], 1)),
        GenericMCObjective(lambda Y, X: Y.prod(-1)),
    ),
}


@pytest.mark.parametrize("approximation", ["second_order", "first_order"])
@pytest.mark.parametrize("q", [1, 4])
@pytest.mark.parametrize("kind", MODELS)
def test_values_and_gradients(kind, q, approximation, monkeypatch):
    model, objective = MODELS[kind]()
    options = {"objective": objective, "approximation": approximation, "seed": SEED}
    points = torch.rand(3, q, 3, dtype=torch.float64, requires_grad=True)
    compiled = EntropySearch(model, representer_points=design(20, 3)[9:], **options)
    compiled.set_X_pending(X[:1] / 2 if q > 1 else None)
    # The kernel's gradient assumes symmetric Hessians, which float32 draws give only to 1e-6.
    for belief in compiled._beliefs:
        belief.hessian.copy_((belief.hessian + belief.hessian.mT) / 2)
    twin = deepcopy(compiled)

    def evaluate(acquisition):
        values = acquisition(points)
        return values, torch.autograd.grad(values.square().sum(), points)[0]

    calls, call = [], StationaryInnovations.__call__
    monkeypatch.setattr(
        StationaryInnovations, "__call__", lambda *given: calls.append(call(*given)) or calls[-1]
    )
    found = evaluate(compiled)
    assert calls and None not in calls
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "torch")
    monkeypatch.setattr(Surrogate, "_direct", None)  # so it uses the model's own posterior
    torch.testing.assert_close(found, evaluate(twin), rtol=1e-6, atol=1e-10)
