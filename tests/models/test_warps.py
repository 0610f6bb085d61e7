import math

import numpy as np
import pytest
import torch

from es_linconga.models.gp.warps import TwoSidedWarp, candidate_warps, warp_family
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
    given = (values.detach(), torch.full((20,), math.nan), Limits(high=7.0))
    warps = candidate_warps(*given)
    assert sum(isinstance(warp, TwoSidedWarp) for warp in warps) == 2
    warps += candidate_warps(*given, is_mirrored=True)
    for warp in warps + warp_family(*given, poor=given[0].quantile(0.75).item()):
        warped = warp.forward(values)
        assert (warped.mean().item(), warped.std(correction=0).item()) == pytest.approx(
            (0, 1), abs=1e-9
        )
        assert torch.allclose(warp.inverse(warped), values, atol=1e-6)
        assert torch.allclose(
            warp.log_slope(values).exp(), torch.autograd.grad(warped.sum(), values)[0]
        )
