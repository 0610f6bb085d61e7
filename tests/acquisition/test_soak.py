"""BoTorch loops on awkward data. TEST_SCALE=10 makes over a thousand suggestions."""

import pytest
import torch
from botorch.optim import optimize_acqf
from botorch.test_functions import Hartmann

from es_linconga import EntropySearch
from experiments.methods.acquisitions import fit_default_gp, unit_cube
from tests.helpers import SCALE, SEED

SCENARIOS = ["noiseless", "noisy", "constant", "duplicated", "times 1e8", "times 1e-8", "one point"]


@pytest.mark.parametrize(
    "scenario",
    [*SCENARIOS[-2:], *(pytest.param(one, marks=pytest.mark.slow) for one in SCENARIOS[:-2])],
)
@pytest.mark.parametrize("seed", range(SEED * SCALE, (SEED + 1) * SCALE))
@pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning")
def test_each_suggestion_is_finite_within_the_bounds_and_reliable(scenario, seed):
    torch.manual_seed(seed)
    bounds = unit_cube(3)
    hartmann = Hartmann(dim=3)
    scale = {"constant": 0.0, "times 1e8": 1e8, "times 1e-8": 1e-8}.get(scenario, 1.0)

    def observe(X):
        noise = 0.3 * torch.randn(len(X), 1) if scenario == "noisy" else 0.0
        return scale * hartmann(X)[:, None] + noise

    copies = 2 if scenario == "duplicated" else 1
    X = torch.rand(1 if scenario == "one point" else 5, 3, dtype=torch.float64).repeat(copies, 1)
    Y = observe(X)
    for _ in range(2 * SCALE):
        is_exact = scenario in ("noiseless", "duplicated")
        model = fit_default_gp(X, Y, torch.zeros_like(Y) if is_exact else None)
        point, value = optimize_acqf(
            EntropySearch(model, bounds, maximize=False), bounds, 1, 4, 128
        )
        assert value > 0 and value.isfinite() and ((point >= 0) & (point <= 1)).all()
        point = point.repeat(copies, 1)
        X = torch.cat([X, point])
        Y = torch.cat([Y, observe(point)])
