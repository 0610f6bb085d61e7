"""The picture of an assessment."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from es_linconga.optimize import Assessment
from es_linconga.space.parameters import Categorical, Integer, Real

# Each row is 1 high, and the rows run downwards.
_BAR_HEIGHT = 0.45
_BARS: dict[str, Any] = {"alpha": 0.5, "color": "C0", "label": "chance of being best"}
_LABELS: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "small", "parse_math": False}


def plot_assessment(assessment: Assessment, *, ax: Axes | None = None) -> Axes:
    """Where the optimum may lie: a row for each parameter, across its range or its choices.

    Args:
        assessment: From `Optimizer.assess`, or from `assess` for Optuna or Ax.
        ax: The axes to draw on, and to return. By default a new figure, as tall as it needs to be.
    """
    if not isinstance(assessment, Assessment):
        kind = type(assessment).__name__
        raise ValueError(
            f"assessment must be an Assessment, not {kind}. For a front, use plot_front"
        )
    rows = {name: one for name, one in assessment.space.items() if one.num_values > 1}
    ax = ax or pyplot.figure(figsize=(7, 1.5 + 0.55 * len(rows)), layout="constrained").subplots()
    for row, (name, parameter) in enumerate(rows.items()):
        where = assessment.intervals[name]
        ax.hlines(row, 0, 1, color="lightgrey", linewidth=1)
        if where is None:
            ax.text(0.5, row, "not used at the optimum", ha="center", va="bottom", color="grey")
        elif isinstance(where, dict):
            _draw_choices(ax, row, where, assessment.params, name)
        elif not isinstance(parameter, Categorical):
            _draw_range(ax, row, parameter, assessment, name)
    verdict = "\nDo not trust this: see its doubts" if assessment.doubts else ""
    ax.set_title(f"Where the best value of each parameter may be{verdict}", fontsize="medium")
    ax.set(xlim=(-0.04, 1.04), ylim=(len(rows) - 0.4, -0.6), xticks=[])
    ax.set_yticks(range(len(rows)), list(rows), parse_math=False)
    handles, labels = ax.get_legend_handles_labels()
    key = dict(zip(labels, handles, strict=True))
    ax.legend(
        key.values(), key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False
    )
    return ax


def _draw_range(
    ax: Axes, row: int, parameter: Real | Integer, assessment: Assessment, name: str
) -> None:
    def scale(values: Any) -> np.ndarray:
        numbers = np.asarray(values, float)  # an integer may need more than 64 bits
        return np.log(numbers) if parameter.log else numbers

    def place(values: Any) -> np.ndarray:
        return np.interp(scale(values), scale([parameter.low, parameter.high]), [0, 1])

    draws = [params[name] for params in assessment.optima if name in params]
    heights, edges = np.histogram(place(draws), bins=40, range=(0, 1))
    ax.stairs(row - _BAR_HEIGHT * heights / heights.max(), edges, baseline=row, fill=True, **_BARS)
    ends = place(assessment.intervals[name])
    ax.plot(ends, [row, row], "|-", color="black", markersize=10, label="95% interval")
    if name in assessment.params:
        _mark_recommended(ax, float(place(assessment.params[name])), row)
    for value in _round_values(parameter):
        position = float(place(value))
        ax.text(position, row + 0.12, f"{value:g}", **_LABELS)


def _round_values(parameter: Real | Integer) -> list[float]:
    """A few within the range, to label it. The ends serve if there are too few."""
    is_integer = isinstance(parameter, Integer)
    locator = LogLocator(numticks=8) if parameter.log else MaxNLocator(5, integer=is_integer)
    ticks = locator.tick_values(float(parameter.low), float(parameter.high))
    inside = [float(tick) for tick in ticks if parameter.low <= tick <= parameter.high]
    return inside if len(inside) > 1 else [parameter.low, parameter.high]


def _draw_choices(
    ax: Axes, row: int, shares: dict[Any, float], params: dict[str, Any], name: str
) -> None:
    centres = (np.arange(len(shares)) + 0.5) / len(shares)
    heights = -_BAR_HEIGHT * np.array(list(shares.values())) / max(shares.values())
    ax.bar(centres, heights, 0.6 / len(shares), bottom=row, **_BARS)
    for centre, (choice, share) in zip(centres, shares.items(), strict=True):
        if len(shares) <= 6 or share >= 0.1:
            ax.text(centre, row + 0.1, f"{choice}: {share:.0%}", **_LABELS)
        if name in params and choice in (params[name], repr(params[name])):
            _mark_recommended(ax, centre, row)


def _mark_recommended(ax: Axes, position: float, row: int) -> None:
    ax.plot(position, row, "o", color="C1", markeredgecolor="white", label="recommended", zorder=3)
