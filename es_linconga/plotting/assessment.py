"""An assessment at a glance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from es_linconga.optimize import Assessment
from es_linconga.optimize.answers.insights.importances import Importance
from es_linconga.optimize.answers.insights.responses import responses_at_the_advice
from es_linconga.optimize.answers.printout import to_its_error
from es_linconga.optimize.answers.report.pictures.labels import (
    ADVICE,
    BAND,
    BAR,
    TEXT,
    round_values,
    short,
)
from es_linconga.optimize.answers.report.pictures.responses import common_view
from es_linconga.space.parameters import Integer

# Each row is 1 high, and the rows run downwards.
_CURVE_HEIGHT = 0.62
_IDLE = 0.05  # of the variance, and of the picture's range. A parameter below both is drawn in grey
_LABELS: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "small", **TEXT}

Place = Callable[[list[Any]], np.ndarray]  # from a parameter's values to their positions in its row


class _Curve(NamedTuple):
    """A response, at heights from 0 to 1 on the scale that all rows share."""

    settings: list[Any]
    heights: np.ndarray  # 3 x S: the median, and the ends of the band
    importance: Importance

    @property
    def is_idle(self) -> bool:
        return max(self.importance.share, np.ptp(self.heights[0])) < _IDLE


def plot_assessment(assessment: Assessment, *, ax: Axes | None = None) -> Axes:
    """A row for each parameter: the response to it, its importance, and where its best value lies.

    The responses share one scale, so a parameter that does not matter is a flat grey line.

    Args:
        assessment: From `Optimizer.assess`, or from `assess` for Optuna or Ax.
        ax: The axes to draw on, and to return. By default a new figure, as tall as it needs to be.
    """
    if not isinstance(assessment, Assessment):
        kind = type(assessment).__name__
        raise ValueError(
            f"assessment must be an Assessment, not {kind}. For a front, use plot_front"
        )
    names = [name for name, one in assessment.space.items() if one.num_values > 1]
    ax = ax or pyplot.figure(figsize=(7.5, 1.5 + 0.8 * len(names)), layout="constrained").subplots()
    curves, scale = _curves(assessment)
    for row, name in enumerate(names):
        ax.hlines(row, 0, 1, color="lightgrey", linewidth=1)
        if assessment.intervals[name] is None:
            ax.text(0.5, row, "not used at the optimum", ha="center", va="bottom", color="grey")
        else:
            _draw_row(ax, row, assessment, name, curves.get(name))
    verdict = "\nDo not trust this: see its doubts" if assessment.doubts else ""
    ax.set_title(f"How the result depends on each parameter{scale}{verdict}", fontsize="medium")
    ax.set(xlim=(-0.07, 1.27), ylim=(len(names) - 0.6, -0.75), xticks=[])
    ax.set_yticks(range(len(names)), [short(name, 32) for name in names], **TEXT)
    handles, labels = ax.get_legend_handles_labels()
    key = dict(zip(labels, handles, strict=True))
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3}
    ax.legend(key.values(), key, frameon=False, fontsize="small", **place)
    return ax


def _curves(assessment: Assessment) -> tuple[dict[str, _Curve], str]:
    """With some words on their scale. An assessment that release 0.3.0 stored has none."""
    if (subject := assessment._subject) is None:
        return {}, ""
    responses, importances = subject.remembered(responses_at_the_advice), assessment.importances()
    bottom, top = common_view(responses.values(), 0) if responses else (0, 1)
    curves = {}
    for name, one in responses.items():
        values = np.array([one.values.value, one.values.low, one.values.high])[..., 0]
        heights = ((values / 2 - bottom / 2) / (top / 2 - bottom / 2)).clip(0, 1)
        curves[name] = _Curve(one.settings, heights, importances[name])
    ends = (to_its_error(end, top / 10 - bottom / 10) for end in (bottom, top))
    return curves, f" (each row spans {' to '.join(ends)})"


def _draw_row(ax: Axes, row: int, assessment: Assessment, name: str, curve: _Curve | None) -> None:
    where, is_idle = assessment.intervals[name], curve is not None and curve.is_idle
    if isinstance(where, dict):
        place = _label_choices(ax, row, where, has_chances=not is_idle)
    else:
        place = _label_range(ax, row, assessment.space[name])
        if not is_idle:
            style: dict[str, Any] = {"color": "black", "markersize": 7}
            ax.plot(place(list(where)), [row, row], "|-", label="the best value (95%)", **style)
    if name in assessment.params:
        ax.plot(place([assessment.params[name]]), [row], "o", zorder=3, **ADVICE)
    if curve is None:
        return
    colour, places = "0.6" if is_idle else "C0", place(curve.settings)
    middle, low, high = row - _CURVE_HEIGHT * curve.heights
    if isinstance(where, dict):
        ax.vlines(places, low, high, color=colour, **BAR)
    else:
        ax.fill_between(places, low, high, color=colour, **BAND)
    label = "_" if is_idle else "expected result (95% band)"
    ax.plot(places, middle, "." if isinstance(where, dict) else "-", color=colour, label=label)
    share, (least, most) = curve.importance.share, curve.importance.interval
    words = f"{'matters little' if is_idle else 'importance'}\n{share:.0%} ({least:.0%}–{most:.0%})"
    ax.text(1.05, row - 0.2, words, va="center", fontsize="small", color="0.5" if is_idle else "k")


def _label_range(ax: Axes, row: int, parameter: Any) -> Place:
    def scale(values: Any) -> np.ndarray:
        numbers = np.asarray(values, float)  # an integer may need more than 64 bits
        return np.log(numbers) if parameter.log else numbers

    def place(values: list[Any]) -> np.ndarray:
        return np.interp(scale(values), scale([parameter.low, parameter.high]), [0, 1])

    kind = {"is_log": parameter.log, "is_integer": isinstance(parameter, Integer)}
    for value in round_values(parameter.low, parameter.high, **kind):
        ax.text(place([value])[0], row + 0.08, f"{value:g}", **_LABELS)
    return place


def _label_choices(ax: Axes, row: int, shares: dict[Any, float], *, has_chances: bool) -> Place:
    """Choices that cannot be keys go by their `repr`."""
    centres = ((np.arange(len(shares)) + 0.5) / len(shares)).tolist()
    positions = {own: one for own, one in zip(shares, centres, strict=True) if isinstance(own, str)}
    positions |= dict(zip(map(repr, shares), centres, strict=True))
    for centre, (choice, share) in zip(centres, shares.items(), strict=True):
        if len(shares) <= 6 or share >= 0.1:
            chance = f": {share:.0%}" * has_chances
            ax.text(
                centre, row + 0.08, short(choice, max(44 // len(shares), 10)) + chance, **_LABELS
            )
    return lambda values: np.array([positions.get(repr(one), np.nan) for one in values])
