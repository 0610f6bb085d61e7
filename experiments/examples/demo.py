"""Minimise the Forrester function from three points, and draw what Entropy Search saw.

It needs the extra `plot`.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torch
from botorch.exceptions import InputDataWarning
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.means import ZeroMean
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from es_linconga import EntropySearch
from es_linconga.plotting import plot_pmin, plot_posterior

BOUNDS = torch.tensor([[0.0], [1.0]], dtype=torch.float64)
GRID = torch.linspace(0, 1, 2001, dtype=torch.float64)[:, None]
NUM_STEPS = 10
SHOWN_STEPS = (0, 2, 4)
_DIP = 0.004  # half the width of what `plot_information` leaves out


def forrester(x: Tensor) -> Tensor:
    return (6 * x - 2) ** 2 * torch.sin(12 * x - 4)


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
    X = torch.tensor([[0.2], [0.6], [0.9]], dtype=torch.float64)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="the picture's folder")
    path = parser.parse_args().output / "demo.png"
    warnings.simplefilter("ignore", InputDataWarning)  # the GP is fixed, so needs no scaling
    torch.manual_seed(0)
    steps = []
    for step in optimise(NUM_STEPS):
        print(
            f"{3 + len(steps):2} evaluations: minimiser near {step.minimiser:.3f}; "
            f"next x = {step.next_point:.3f}, worth {step.information:.2f} nats"
        )
        steps.append(step)
    print(f"Minimiser: {steps[-1].minimiser:.3f}")

    figure = Figure(figsize=(11, 7), layout="constrained", dpi=100)
    columns = figure.subplots(3, 3, sharex=True, sharey="row").T
    grid = torch.linspace(0, 1, 200, dtype=torch.float64)[:, None]
    for (top, middle, bottom), number in zip(columns, SHOWN_STEPS, strict=True):
        top.set_title(f"{3 + number} evaluations")
        plot_state(steps[number], top)
        # The chosen representers are all likely. An even grid also has a tail to show.
        on_grid = EntropySearch(
            steps[number].acquisition.model, representer_points=grid, maximize=False
        )
        plot_pmin(on_grid, ax=middle, log=True).set(
            ylim=(1e-12, 2), ylabel="chance of being\nthe minimum"
        )
        middle.axhline(2**-15, color="grey", linestyle="--", label="one hit in 32,768 plain draws")
        plot_information(steps[number], bottom, color="C2", label="information from a trial there")
        bottom.set(xlabel="x", ylabel="information, nats")
    for ax in columns[1:].flat:
        ax.set_ylabel("")
    handles = [handle for ax in columns[0] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    figure.suptitle("Entropy Search evaluates where it will learn most about the minimum")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
