"""Entropy Search on the Forrester function, under the fixed GP of `forrester_posterior`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.means import ZeroMean
from matplotlib.axes import Axes
from torch import Tensor

from es_linconga import EntropySearch
from es_linconga.plotting import plot_posterior
from experiments.common.peers import unit_cube
from experiments.common.problems import FORRESTER_INPUTS, forrester

BOUNDS = unit_cube(1)
GRID = torch.linspace(0, 1, 2001, dtype=torch.float64)[:, None]
_DIP = 0.004  # half the width of what `plot_information` leaves out


class Step(NamedTuple):
    """The state before an evaluation."""

    acquisition: EntropySearch
    minimiser: float  # of the posterior mean
    next_point: float
    information: float


def _model(X: Tensor) -> SingleTaskGP:
    kernel = ScaleKernel(RBFKernel()).double()
    kernel.outputscale = 20.0
    kernel.base_kernel.lengthscale = 0.08
    parts = {"covar_module": kernel, "mean_module": ZeroMean(), "outcome_transform": None}
    return SingleTaskGP(X, forrester(X), torch.full_like(X, 1e-6), **parts)


def optimise(num_steps: int, **options: Any) -> Iterator[Step]:
    """Start from three points, and yield each step. The options are those of `EntropySearch`."""
    X = torch.tensor(FORRESTER_INPUTS, dtype=torch.float64)[:, None]
    for _ in range(num_steps):
        model = _model(X)
        acquisition = EntropySearch(model, BOUNDS, maximize=False, **options)
        point, value = optimize_acqf(
            acquisition,
            BOUNDS,
            q=1,
            num_restarts=8,
            raw_samples=256,
            retry_on_optimization_warning=False,
        )
        minimiser = GRID[model.posterior(GRID[:, None]).mean.argmin()]
        yield Step(acquisition, minimiser.item(), point.item(), value.item())
        X = torch.cat([X, point])


def plot_state(step: Step, ax: Axes) -> None:
    """The function, the posterior, and where the next evaluation goes."""
    ax.plot(GRID, forrester(GRID), "k:", label="Forrester function")
    plot_posterior(step.acquisition.model, BOUNDS, ax=ax)
    ax.axvline(step.next_point, color="C3", label="next evaluation")


@torch.no_grad()
def plot_information(step: Step, ax: Axes, **style: Any) -> None:
    """It dips to zero on each observed point. That is too narrow to draw, so it is left out."""
    observed = step.acquisition.model.train_inputs[0]
    points = GRID[torch.cdist(GRID, observed).amin(1) > _DIP]
    ax.plot(points, step.acquisition(points[:, None]), **style)
