"""The report's pictures, as SVG. Margins are fixed, since a layout engine doubles the time."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations
from typing import Any, NamedTuple

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from es_linconga.optimize.answers.insights.importances import Importance, find_importances
from es_linconga.optimize.answers.insights.responses import responses_at_the_advice
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.report.pictures.front import draw_front
from es_linconga.optimize.answers.report.pictures.history import draw_history
from es_linconga.optimize.answers.report.pictures.importances import draw_importances
from es_linconga.optimize.answers.report.pictures.labels import short
from es_linconga.optimize.answers.report.pictures.responses import common_view, draw_response

_MAX_RESPONSES = 12  # for each objective, of the most important parameters
_MAX_BARS = 30
_STYLE = {
    "svg.fonttype": "none",  # the browser draws the text, and has the fonts for any script
    "svg.hashsalt": "",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
}


class Picture(NamedTuple):
    caption: str
    description: str  # for readers who cannot see it
    source: str  # a data URL


class Section(NamedTuple):
    """The pictures of one objective."""

    name: str
    history: Picture
    importances: Picture
    responses: list[Picture]
    num_left_out: int  # parameters that have no picture of their response


@contextmanager
def report_style() -> Iterator[None]:
    """The user's own style may be dark, or need LaTeX."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _axes(width: float, height: float, left: float, bottom: float, top: float = 0.2) -> Axes:
    """All in inches."""
    box = (left / width, bottom / height, 1 - (left + 0.25) / width, 1 - (bottom + top) / height)
    return Figure(figsize=(width, height)).add_axes(box)


def _picture(ax: Axes, caption: str, description: str) -> Picture:
    content, canvas = io.BytesIO(), FigureCanvasSVG(ax.get_figure())  # type: ignore[arg-type]
    canvas.print_svg(content, metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return Picture(caption, description, f"data:image/svg+xml;base64,{encoded}")


def section(subject: Subject, objective: int) -> Section:
    study = subject.study
    name = study.task.objectives[objective]
    draw_history(ax := _axes(4.4, 3.1, 0.85, 0.5, 0.55), subject, objective)
    history = _picture(ax, "The results in order", "Each trial's result, by its number")
    importances = subject.remembered(find_importances)[objective]
    responses = subject.remembered(responses_at_the_advice)
    names = [one for one in importances if one in responses][:_MAX_RESPONSES]
    sign, pictures = study.task.outputs[name].sign if study.has_units else -1, []
    view = common_view([responses[one] for one in names], objective) if names else (0, 1)
    ax = _axes(3.4, 2.3, 0.6, 0.3)
    whole = ax.get_position()
    for one in names:
        for artist in [*ax.lines, *ax.collections]:  # new axes would take as long as drawing does
            artist.remove()
        ax.set_position(
            whole.shrunk(1, 0.76).anchored("N", whole) if responses[one].is_a_choice else whole
        )
        draw_response(ax, responses[one], objective, sign, view)
        pictures.append(_picture(ax, one, f"The expected result as {one} changes"))
    return Section(name, history, _bars(importances), pictures, len(responses) - len(names))


def _bars(importances: Mapping[str, Importance]) -> Picture:
    shown = dict(list(importances.items())[:_MAX_BARS])
    longest = max((len(short(name, 18)) for name in shown), default=0)
    ax = _axes(4.4, max(0.8 + 0.25 * len(shown), 2.0), 0.3 + 0.09 * longest, 0.5, 0.1)
    draw_importances(ax, shown)
    shares = ", ".join(f"{name} {one.share:.0%}" for name, one in shown.items())
    caption = "What matters" + f" (the first {_MAX_BARS})" * (len(importances) > _MAX_BARS)
    return _picture(ax, caption, f"The share of the variance that involves {shares}")


def fronts(assessment: Any) -> list[Picture]:
    """Each pair of up to three objectives, or else the first with each other one."""
    names, found = list(assessment.objectives), []
    for x, y in combinations(names, 2):
        if len(names) <= 3 or x == names[0]:
            ax = Figure(figsize=(5.2, 4.4), layout="constrained").subplots()
            draw_front(ax, assessment, x, y)
            found.append(_picture(ax, f"{y} against {x}", "The best trade-offs, and the trials"))
    return found
