"""The engine under `EntropySearch`: its three methods, and the tail of p_min."""

import math
from functools import partial

import pytest
import torch
from botorch.models import SingleTaskGP
from gpytorch.kernels import RBFKernel
from gpytorch.means import ZeroMean

from es_linconga import EntropySearch
from es_linconga.minimum import mixture
from experiments.methods.acquisitions import unit_cube
from experiments.problems.gaussians import independent_minimum, relative_error
from experiments.problems.information import brute_force, fitted_gp
from tests.helpers import SEED, TOLERANCE

pytestmark = pytest.mark.filterwarnings("ignore::botorch.exceptions.InputDataWarning")


def independent_representers(means, **options):
    """Entropy Search on points too far apart to be correlated, and their true log p_min."""
    X = torch.linspace(0, 1, len(means), dtype=torch.float64)[:, None]
    kernel = RBFKernel().double()
    kernel.lengthscale = 1e-3
    parts = {"covar_module": kernel, "mean_module": ZeroMean(), "outcome_transform": None}
    model = SingleTaskGP(X, 2 * means[:, None], torch.ones_like(X), **parts)
    variance = torch.full_like(means, 0.5)
    truth = torch.stack([independent_minimum(means, variance, i) for i in range(len(X))])
    return EntropySearch(model, representer_points=X, maximize=False, **options), truth


independent_arms = partial(independent_representers, seed=SEED)


@pytest.mark.parametrize("method", ["auto", "hdr"])
@pytest.mark.slow
def test_pmin_down_to_one_in_ten_billion(method):
    acquisition, truth = independent_arms(torch.linspace(0, 4.9, 24).double(), method=method)
    assert math.log(3e-12) < truth.min() < math.log(1e-10)
    errors = acquisition.log_pmin - truth
    assert errors.square().mean().sqrt() < 0.3
    assert (errors.abs() < TOLERANCE * acquisition.log_pmin_stderr).all()
    assert acquisition.log_pmin_stderr.max() < 0.4
    assert torch.allclose(acquisition.pmin, acquisition.log_pmin.exp())
    assert acquisition.pmin.sum() == pytest.approx(1)


def test_what_is_not_an_estimate_has_an_infinite_error():
    means = torch.tensor([0, 0.5, 5, 30]).double()
    counted, _ = independent_arms(means, method="draws")
    assert counted.pmin[3] == 0 and counted.log_pmin_stderr[3] == math.inf
    followed, truth = independent_arms(means)
    assert followed.log_pmin_stderr.isinf().tolist() == [False, False, False, True]
    assert truth[3] < followed.log_pmin[3] < math.log(1e-12)


def test_the_temperature_leaves_pmin_alone():
    acquisition, truth = independent_arms(torch.tensor([0, 6.5]).double())
    assert acquisition.temperature > 1
    assert abs(acquisition.log_pmin[1] - truth[1]) < TOLERANCE * acquisition.log_pmin_stderr[1] < 2


@pytest.mark.parametrize(("method", "followed"), [("auto", 2), ("hdr", 4), ("draws", 0)])
def test_which_representers_go_through_the_chains(method, followed, monkeypatch):
    counts = []

    def counting(walls, *arguments, chain_moments=mixture.chain_moments):
        counts.append(len(walls.normals))
        return chain_moments(walls, *arguments)

    monkeypatch.setattr(mixture, "chain_moments", counting)
    acquisition, truth = independent_arms(torch.tensor([0, 2.0, 3.6, 3.7]).double(), method=method)
    assert sum(counts) == followed and truth[2:].max() < math.log(16 / 2**15)


def test_rare_representers_are_only_counted_if_they_hold_little_of_the_doubt(monkeypatch):
    monkeypatch.delattr(mixture, "chain_moments")
    acquisition, truth = independent_arms(torch.tensor([0, 0.3, 3.6, 3.7]).double())
    assert truth[2:].max() < math.log(16 / 2**15)
    gains = acquisition(acquisition.representer_points[:, None])
    assert gains[2:].max() < 0.02 * gains[:2].min()


@pytest.mark.parametrize("method", ["auto", "hdr", "draws"])
@pytest.mark.slow
def test_each_method_matches_brute_force(method):
    model = fitted_gp(2, 9, 0.2)
    acquisition = EntropySearch(model, unit_cube(2), num_representers=16, method=method, seed=SEED)
    X = torch.rand(30, 1, 2, dtype=torch.float64)
    truth = brute_force(model, acquisition.representer_points, X, 200_000, 32)
    assert relative_error(acquisition(X), truth) < 0.15


@pytest.mark.parametrize("q", [1, 3])
def test_first_and_second_derivatives_by_the_candidates(q):
    acquisition = EntropySearch(fitted_gp(2, 9, 0.2), unit_cube(2), num_representers=8, seed=SEED)
    X = torch.rand(2, q, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(acquisition, X)
    assert torch.autograd.gradgradcheck(acquisition, X, atol=1e-4)


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match="method must be one of"):
        independent_arms(torch.zeros(2).double(), method="ep")
