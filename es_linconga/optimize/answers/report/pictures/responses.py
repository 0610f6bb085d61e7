"""How an objective responds to one parameter."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from es_linconga.optimize.answers.insights.responses import Response
from es_linconga.optimize.answers.report.pictures.labels import (
    ADVICE,
    BAND,
    BAR,
    TEXT,
    are_numbers,
    round_values,
    short,
)

_MAX_CHOICES = 12  # of more, only the best are drawn
_LETTERS = 32  # that fit side by side under a picture
_UPRIGHT: dict[str, Any] = {
    "rotation": 0,
    "ha": "center",
    "rotation_mode": "default",
    "fontsize": "medium",
}
_SLANTED = {"rotation": 30, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"}


def common_view(responses: Collection[Response], objective: int) -> tuple[float, float]:
    """One vertical range for all, so that a parameter which does not matter looks flat."""
    value, _, low, high = (
        np.concatenate([one.values[field][:, objective] for one in responses]) for field in range(4)
    )
    # A band's far tail would flatten every curve.
    bottom, top = (
        min(value.min(), np.quantile(low, 0.05)),
        max(value.max(), np.quantile(high, 0.95)),
    )
    room = 0.1 * (top / 2 - bottom / 2) or 0.1 * abs(top) or 1.0
    return bottom - room, top + room


def draw_response(
    ax: Axes, response: Response, objective: int, sign: int, view: tuple[float, float]
) -> None:
    """`sign` makes a loss of a value. Steps that are probably infeasible are crossed out."""
    value, _, low, high = (own[:, objective] for own in response.values)
    places, settings, start = response.places, response.settings, response.start
    is_out, style, count = response.p_feasible < 0.5, _UPRIGHT, len(places)
    if response.is_a_choice or not are_numbers(settings):
        merit = np.where(np.arange(len(value)) == start, -np.inf, sign * value)
        kept = np.sort(merit.argsort(kind="stable")[:_MAX_CHOICES])
        value, low, high, is_out = (own[kept] for own in (value, low, high, is_out))
        places, start = np.arange(len(kept)), int(kept.searchsorted(start))
        ax.vlines(places, low, high, color="C0", **BAR)
        ax.plot(places, value, "o", color="C0", markersize=4)
        labels = [short(settings[number], 12) for number in kept]
        style = _SLANTED if len(labels) * (1 + max(map(len, labels))) > _LETTERS else style
        ticks, room = places, 0.5
    else:
        ax.fill_between(places, low, high, color="C0", **BAND)
        ax.plot(places, value, color="C0", marker="." if len(places) < 20 else "")
        (ticks, labels), room = _ticks(places, settings), 0.05 * np.ptp(places) or 0.5
    ax.set_xticks(ticks, labels, **TEXT, **style)
    ax.set_xlim(places[0] - room, places[-1] + room)
    title = f"the best {len(places)} of {count}" * (len(places) < count)
    ax.set_title(title, fontsize="small", y=1, pad=2)
    if is_out.any():
        ax.plot(places[is_out], value[is_out], "x", color="C3", markersize=4)
    ax.plot(places[start], value[start], "o", markersize=8, **ADVICE)
    ax.yaxis.set_major_locator(MaxNLocator(4))
    ax.set_ylim(*view)


def _ticks(places: np.ndarray, settings: list) -> tuple[np.ndarray, list[str]]:
    """The horizontal axis has the scale on which the parameter is searched, whatever that is."""
    numbers = np.array(settings, float)
    if len(numbers) <= 6 or (np.diff(numbers) < 0).any():
        kept = np.unique(np.linspace(0, len(numbers) - 1, 6).round().astype(int))
        return places[kept], [f"{one:.4g}" for one in numbers[kept]]
    low, high = numbers[[0, -1]]
    middle = np.interp(places[[0, -1]].mean(), places, numbers)
    is_log = (
        low > 0 and middle < (low * high) ** 0.25 * ((low + high) / 2) ** 0.5 and high > 5 * low
    )
    ticks = round_values(low, high, is_log=is_log, is_integer=isinstance(settings[0], Integral))
    scale = np.log if is_log else np.asarray
    return np.interp(scale(ticks), scale(numbers), places), [f"{one:g}" for one in ticks]
