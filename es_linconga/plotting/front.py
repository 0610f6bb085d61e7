"""The picture of a front."""

from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes

from es_linconga.optimize import FrontAssessment

_ROOM = 0.12  # around the front, in its ranges
_LOGARITHMIC = 8  # an axis is, if the front's values differ by this factor


def plot_front(
    assessment: FrontAssessment,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The advised points, the trials near them by `p_front`, and where the true front may lie.

    Args:
        assessment: From `Optimizer.assess`, or from `assess` for Optuna or Ax.
        x: The objective along the horizontal axis. By default the first that is not `y`.
        y: The one along the vertical axis. By default the first that is not `x`.
        ax: The axes to draw on, and to return. By default a new figure.
    """
    if not isinstance(assessment, FrontAssessment):
        raise ValueError(f"assessment must be a FrontAssessment, not {type(assessment).__name__}")
    x = x or next(name for name in assessment.objectives if name != y)
    y = y or next(name for name in assessment.objectives if name != x)
    band = assessment.band(x, y)
    ax = ax or pyplot.figure(figsize=(7, 5), layout="constrained").subplots()
    advised = [[point.values[name] for point in assessment.front] for name in (x, y)]
    ax.plot(*advised, ".", color="C1", markersize=5, label="advised points", zorder=3)
    trials = (assessment.trial_values[name] for name in (x, y))
    colours: dict[str, Any] = {"c": assessment.p_front, "cmap": "Blues", "vmin": 0, "vmax": 1}
    dots = ax.scatter(*trials, **colours, edgecolors="grey", label="trials", zorder=2)
    ax.figure.colorbar(dots, ax=ax, label="chance that no other trial beats it")

    scales, views = zip(*(_axis(assessment, name) for name in (x, y)), strict=True)
    edges = (np.clip(edge, *views[1]) for edge in (band.best, band.worst))
    shade: dict[str, Any] = {"color": "C1", "alpha": 0.2, "linewidth": 0}
    ax.fill_between(band.limits, *edges, **shade, label="where the true front may lie (90%)")
    ax.set(xscale=scales[0], yscale=scales[1])
    for axis, scale, name in zip((ax.xaxis, ax.yaxis), scales, (x, y), strict=True):
        axis.set_label_text(f"{name} ({assessment.objectives[name]})", parse_math=False)
        if scale == "log":  # its default labels are powers of ten, and overlap
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())
    ax.set(xlim=views[0], ylim=views[1])
    if assessment.doubts:
        ax.set_title("Do not trust this: see its doubts", fontsize="medium")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, frameon=False)
    return ax


def _axis(assessment: FrontAssessment, name: str) -> tuple[str, tuple[float, float]]:
    """Its scale and its ends. Trials far behind the front would squeeze it into a corner."""
    values = assessment.trial_values[name]
    kept = [point.values[name] for point in assessment.front]
    kept += list(values[np.isfinite(values) & (assessment.p_front > 0.5)])
    low, high = min(kept), max(kept)
    if 0 < _LOGARITHMIC * low < high < 1e3 * low:  # a wider range probably just ends near zero
        factor = (high / low) ** _ROOM
        return "log", (low / factor, high * factor)
    room = _ROOM * (high - low or abs(high) or 1.0)
    return "linear", (low - room, high + room)
