"""The picture of a front."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from es_linconga.optimize.answers.report.pictures.labels import TEXT, short

_ROOM = 0.12  # around the front, in its ranges
_LOGARITHMIC = 8  # an axis is, if the front's values differ by this factor


def draw_front(ax: Axes, assessment: Any, x: str, y: str) -> None:
    """For a `FrontAssessment`, and two of its objectives."""
    band = assessment.band(x, y)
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
        axis.set_label_text(f"{short(name, 32)} ({assessment.objectives[name]})", **TEXT)
        if scale == "log":  # its default labels are powers of ten, and overlap
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())
    ax.set(xlim=views[0], ylim=views[1])
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)


def _axis(assessment: Any, name: str) -> tuple[str, tuple[float, float]]:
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
