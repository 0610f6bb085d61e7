"""Pictures of a 1-d or 2-d model and its Entropy Search, drawn onto the caller's axes."""

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from matplotlib import pyplot
from matplotlib.axes import Axes
from torch import Tensor

from es_linconga._core.arrays import ArrayLike, as_bounds
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition import EntropySearch
from es_linconga.acquisition.adapters.inspection import observed_points
from es_linconga.acquisition.adapters.surrogate import Surrogate

_POINTS_PER_AXIS = {1: 400, 2: 50}


@ordinary_torch()
@torch.no_grad()
def plot_posterior(
    model: Model,
    bounds: ArrayLike,
    *,
    ax: Axes | None = None,
    posterior_transform: PosteriorTransform | None = None,
) -> Axes:
    """The posterior mean, with a band of two standard deviations in 1-d, and the observed inputs.

    Args:
        model: A model of one or two inputs that `EntropySearch` accepts.
        bounds: `2 x d`, the region to draw.
        ax: The axes to draw on, and to return. By default the current ones.
        posterior_transform: Reduces the model's outputs to one objective.
    """
    surrogate = Surrogate(model, posterior_transform, maximize=False)
    bounds = as_bounds(bounds, surrogate.device)
    grid = _grid(bounds)
    mean, deviation = surrogate.marginals(grid)
    observed = observed_points(model, bounds)
    ax = _draw(ax, grid, mean, "posterior mean")
    marks = observed.T.cpu()
    if grid.shape[1] == 1:
        low = (mean - 2 * deviation).cpu()
        high = (mean + 2 * deviation).cpu()
        ax.fill_between(grid[:, 0].cpu(), low, high, alpha=0.2, linewidth=0)
        heights = surrogate.marginals(observed)[0] if len(observed) else marks[0]
        marks = torch.stack([marks[0], heights.cpu()])
    ax.scatter(marks[0], marks[1], c="black", edgecolors="white", zorder=3, label="observed inputs")
    return ax


def plot_pmin(acquisition: EntropySearch, *, ax: Axes | None = None, log: bool = False) -> Axes:
    """Each representer's probability of being the optimiser: stems in 1-d, discs in 2-d.

    Args:
        acquisition: An `EntropySearch` over one or two inputs.
        ax: The axes to draw on, and to return. By default the current ones.
        log: Show the tail, as dots on a logarithmic scale. Mere upper bounds are left out.
    """
    points = acquisition.representer_points.cpu()
    pmin = acquisition.pmin.cpu()
    _check_dimension(points.shape[1])
    ax = ax or pyplot.gca()
    if log:
        is_estimate = acquisition.log_pmin_stderr.isfinite().cpu() & (pmin > 0)
        _draw_log_pmin(ax, points[is_estimate], pmin[is_estimate])
    elif points.shape[1] == 1:
        ax.vlines(points[:, 0], 0, pmin, colors="C1", label="p_min")
        ax.set_ylabel("p_min")
    else:
        sizes = 300 * pmin / pmin.max()
        ax.scatter(
            points[:, 0], points[:, 1], s=sizes, c="C1", alpha=0.6, linewidths=0, label="p_min"
        )
    return ax


@ordinary_torch()
@torch.no_grad()
def plot_acquisition(
    acquisition: AcquisitionFunction, bounds: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The acquisition value of single points, as a curve in 1-d and a map in 2-d.

    Args:
        acquisition: Any BoTorch acquisition function over one or two inputs.
        bounds: `2 x d`, the region to draw. By default the acquisition's own.
        ax: The axes to draw on, and to return. By default the current ones.
    """
    bounds = getattr(acquisition, "bounds", None) if bounds is None else bounds
    if bounds is None:
        raise ValueError("bounds is needed, because the acquisition has none of its own")
    grid = _grid(as_bounds(bounds))
    return _draw(ax, grid, acquisition(grid[:, None]), "acquisition")


def _draw_log_pmin(ax: Axes, points: Tensor, pmin: Tensor) -> None:
    if points.shape[1] == 1:
        ax.scatter(points[:, 0], pmin, s=8, c="C1", label="p_min")
        ax.set(yscale="log", ylabel="p_min")
    else:
        dots = ax.scatter(points[:, 0], points[:, 1], s=16, c=pmin, norm="log", label="p_min")
        ax.figure.colorbar(dots, ax=ax, label="p_min")


def _check_dimension(dimension: int) -> None:
    if dimension not in _POINTS_PER_AXIS:
        raise ValueError(f"only 1-d and 2-d models can be plotted, not {dimension}-d ones")


def _grid(bounds: Tensor) -> Tensor:
    dimension = bounds.shape[1]
    _check_dimension(dimension)
    axis = torch.linspace(0, 1, _POINTS_PER_AXIS[dimension]).to(bounds)
    unit = torch.cartesian_prod(*[axis] * dimension).view(-1, dimension)
    return torch.lerp(bounds[0], bounds[1], unit)


def _draw(ax: Axes | None, grid: Tensor, values: Tensor, label: str) -> Axes:
    ax = ax or pyplot.gca()
    grid = grid.cpu()
    values = values.cpu()
    if grid.shape[1] == 1:
        ax.plot(grid[:, 0], values, label=label)
        ax.set_ylabel(label)
    else:
        surfaces = (one.reshape(_POINTS_PER_AXIS[2], -1).numpy() for one in (*grid.T, values))
        ax.figure.colorbar(ax.contourf(*surfaces, levels=20), ax=ax, label=label)
    return ax
