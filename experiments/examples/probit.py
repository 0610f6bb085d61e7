"""Fit a multivariate probit model by gradient descent through `log_probability`.

Each row has three yes/no outcomes: the signs of `features @ weights` plus correlated noise.
"""

import torch
from torch import Tensor

from es_linconga import log_probability

WEIGHTS = torch.tensor([[0.5, -0.3, 0.0], [1.0, -0.8, 0.6]], dtype=torch.float64)
CORRELATION = torch.tensor([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]], dtype=torch.float64)


def fit(num_rows: int = 2000, num_steps: int = 60) -> tuple[Tensor, Tensor]:
    """Simulate data, and return the weights and the correlation that were fitted to it."""
    draws = torch.randn(
        num_rows, 4, generator=torch.Generator().manual_seed(0), dtype=torch.float64
    )
    features = torch.stack([torch.ones_like(draws[:, 0]), draws[:, 0]], 1)
    said_yes = features @ WEIGHTS + draws[:, 1:] @ torch.linalg.cholesky(CORRELATION).T > 0
    lower = torch.where(said_yes, 0, -torch.inf)
    upper = torch.where(said_yes, torch.inf, 0)

    weights = torch.zeros_like(WEIGHTS, requires_grad=True)
    factor = torch.eye(3, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.Adam([weights, factor], lr=0.1, betas=(0.7, 0.99))
    for step in range(num_steps):
        unit_rows = torch.nn.functional.normalize(factor.tril(), dim=1)
        correlation = unit_rows @ unit_rows.T
        result = log_probability(
            features @ weights, correlation, lower=lower, upper=upper, num_samples=64, seed=step
        )
        optimiser.zero_grad()
        (-result.log_prob.mean()).backward()
        optimiser.step()
        optimiser.param_groups[0]["lr"] *= 0.97
    return weights.detach(), correlation.detach()


if __name__ == "__main__":
    for name, fitted, truth in zip(
        ("weights", "correlation"), fit(), (WEIGHTS, CORRELATION), strict=True
    ):
        print(f"Fitted {name}:\n{fitted.numpy().round(2)}\nTrue {name}:\n{truth.numpy()}\n")
