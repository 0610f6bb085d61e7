import math

import numpy as np
import pytest
import torch
from scipy import stats

from es_linconga import Optimizer, Real
from es_linconga.models.gp.warps import TwoSidedWarp, candidate_warps
from es_linconga.models.limits import Limits
from tests.helpers import SEED, tensor


def test_a_two_sided_warp_is_the_inverse_hyperbolic_sine_around_its_limit():
    warp = TwoSidedWarp(lowest=3.0, unit=10.0, knee=0.2, centre=1.0, deviation=4.0)
    values = np.array([-1e6, -5, 2.9, 3, 3.1, 50, 1e9])
    assert warp.forward(tensor(values)).numpy() == pytest.approx(
        (np.arcsinh((values - 3) / 2) - 1) / 4
    )


@pytest.mark.parametrize("case", range(5))
def test_every_warp_standardises_inverts_and_knows_its_slope(case):
    source = np.random.default_rng([SEED, case])
    values = tensor(np.sinh(4 * source.normal(size=20)) + 7).requires_grad_()
    warps = candidate_warps(values.detach(), torch.full((20,), math.nan), Limits(high=7.0))
    assert sum(isinstance(warp, TwoSidedWarp) for warp in warps) == 2
    for warp in warps:
        warped = warp.forward(values)
        assert (warped.mean().item(), warped.std(correction=0).item()) == pytest.approx(
            (0, 1), abs=1e-9
        )
        assert torch.allclose(warp.inverse(warped), values, atol=1e-6)
        assert torch.allclose(
            warp.log_slope(values).exp(), torch.autograd.grad(warped.sum(), values)[0]
        )


@pytest.mark.parametrize("is_a_well", [True, False])
def test_only_a_long_tail_of_good_values_is_stretched(is_a_well):
    optimizer = Optimizer({"x": Real(0, 1)})
    for x in torch.linspace(0, 1, 20).tolist():
        optimizer.tell({"x": x}, -math.exp(-50 * (x - 0.4) ** 2) if is_a_well else (x - 0.4) ** 2)
    model = optimizer.study.objective
    seen = model.gp.data.y
    assert torch.equal(model.unwarped(seen), model.warp.inverse(seen))

    lowest, skewness = float(seen.min()), stats.skew(seen.numpy())
    assert (skewness < 0) == is_a_well
    shift = min(skewness, 0) * ((lowest - 1) ** 2 - lowest**2) / 6
    below = seen.new_tensor(lowest - 1)
    assert model.unwarped(below) == pytest.approx(model.warp.inverse(below + shift))
