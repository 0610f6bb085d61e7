import numpy as np
import pytest
import torch

from es_linconga import log_probability
from experiments.problems import gaussians
from experiments.problems.gaussians import relative_error
from tests.helpers import SEED, tensor

METHODS = ["tilting", "hdr"]


def gradients(method, **arguments):
    leaves = {name: value.clone().requires_grad_() for name, value in arguments.items()}
    log_probability(**leaves, method=method, seed=SEED).log_prob.sum().backward()
    return {name: leaf.grad for name, leaf in leaves.items()}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_all_gradients_match_quadrature(method, backend):
    """A x has one factor, for a dense A. Price's theorem gives the gradient by its covariance."""
    loadings = torch.from_numpy(np.random.default_rng(SEED).uniform(-0.8, 0.8, 10))
    A = gaussians.identity(10) + 0.2 * torch.randn(10, 10, dtype=torch.float64)
    covariance = A.inverse() @ gaussians.one_factor_covariance(loadings) @ A.inverse().T
    mean = torch.randn(10, dtype=torch.float64) / 2
    lower = torch.full_like(loadings, -0.3)

    def truth(centre):
        return gaussians.one_factor_truth(loadings, (1 - loadings**2).sqrt(), lower - centre)

    first = torch.func.grad(truth)(A @ mean)
    second = torch.func.hessian(truth)(A @ mean) + first.outer(first)
    expected = {
        "mean": A.T @ first,
        "covariance": A.T @ second @ A / 2,
        "lower": -first,
        "A": first.outer(mean) + second @ A @ covariance,
    }
    found = gradients(method, mean=mean, covariance=covariance, lower=lower, A=A)
    for name, value in expected.items():
        assert relative_error(found[name], value) < 0.05, name


@pytest.mark.parametrize("method", METHODS)
def test_two_sided_bounds_in_a_batch(method, backend):
    arguments = {
        "mean": tensor([[0.3, -1.0], [1.0, 0.5]]),
        "covariance": tensor([[2.0, 0.0], [0.0, 0.5]]),
        "lower": tensor([-1.0, -0.5]),
        "upper": tensor([0.5, 1.0]),
    }
    leaves = {name: value.clone().requires_grad_() for name, value in arguments.items()}
    normal = torch.distributions.Normal(leaves["mean"], leaves["covariance"].diagonal().sqrt())
    (normal.cdf(leaves["upper"]) - normal.cdf(leaves["lower"])).log().sum().backward()
    found = gradients(method, **arguments)
    found["covariance"] = found["covariance"].diagonal().diag()
    for name, leaf in leaves.items():
        assert relative_error(found[name], leaf.grad) < 0.05, name


def test_a_singular_covariance_has_the_gradient_within_its_range():
    """Three planar half-spaces: Z = 1/8 + sum(arcsin(correlations)) / (4 pi)."""
    angles = tensor([0.0, 0.7, 1.6])
    covariance = (angles[:, None] - angles).cos()
    widened = (covariance + 1e-6 * gaussians.identity(3)).requires_grad_()
    scale = widened.diagonal().rsqrt()
    correlations = (widened * scale * scale[:, None])[[0, 0, 1], [1, 2, 2]]
    (1 / 8 + correlations.asin().sum() / (4 * torch.pi)).log().backward()
    found = gradients("hdr", mean=0 * angles, covariance=covariance, lower=0 * angles)
    # The walls meet in one line, where only the gradient within the Gaussian's range is unique.
    within = covariance @ found["covariance"] @ covariance
    assert (
        relative_error(within, covariance @ (widened.grad + widened.grad.T) @ covariance / 2) < 0.05
    )


def test_a_singular_covariance_has_a_gradient_in_every_direction(backend):
    """Three planar half-spaces that meet only in pairs. Price's theorem gives every entry."""
    angles = tensor([0.0, 2.0, 4.2])
    covariance = (angles[:, None] - angles).cos()
    lower = tensor([-0.8, -0.5, -1.1])
    found = gradients("hdr", mean=0 * angles, covariance=covariance, lower=lower)

    draws = torch.randn(1_000_000, 2, dtype=torch.float64)
    values = draws @ torch.stack([angles.cos(), angles.sin()])
    probability = (values > lower).all(1).double().mean()
    for pair in ([0, 1], [0, 2], [1, 2]):
        # Each pair's corner lies inside the third wall, so its whole density counts.
        plane = torch.distributions.MultivariateNormal(tensor([0, 0]), covariance[pair][:, pair])
        truth = plane.log_prob(lower[pair]).exp() / probability / 2
        assert found["covariance"][*pair] == pytest.approx(truth.item(), rel=0.05)


def test_merged_rows_credit_the_tightest():
    found = gradients(
        "auto",
        mean=tensor([0.0]),
        covariance=tensor([[1.0]]),
        A=tensor([[1.0], [2.0], [-1.0]]),
        lower=tensor([0.0, -1.0, -1.0]),
    )
    normal = torch.distributions.Normal(0.0, 1.0)
    density = normal.log_prob(tensor([0.0, 1.0])).exp() / (normal.cdf(tensor(1.0)) - 0.5)
    assert relative_error(found["lower"], tensor([-density[0], 0, -density[1]])) < 0.05


def test_far_tails_narrow_intervals_and_empty_domains_have_finite_gradients():
    found = gradients(
        "auto",
        mean=torch.zeros(3, 1).double(),
        covariance=tensor([[1.0]]),
        lower=tensor([[40.0], [2.0], [1.0]]),
        upper=tensor([[torch.inf], [2 + 1e-9], [0.0]]),
    )
    assert torch.allclose(found["mean"][:, 0], tensor([40 + 1 / 40, 2, 0]), atol=1e-3)
    assert all(gradient.isfinite().all() for gradient in found.values())
