"""What the pictures write along their axes."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.printout import as_text

ADVICE: dict[str, Any] = {"color": "C1", "markeredgecolor": "white", "label": "recommended"}
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
BAR: dict[str, Any] = {"alpha": 0.3, "linewidth": 8}  # the band of one choice
TEXT: dict[str, Any] = {"parse_math": False}  # a dollar sign stays one


def short(value: Any, length: int = 24) -> str:
    """Without control characters, which an SVG file cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in as_text(value))
    return text if len(text) <= length else text[: length - 1] + "…"


def value_label(subject: Subject, objective: int) -> str:
    study = subject.study
    if not study.has_units:
        return "chance of winning a duel"
    name = study.task.objectives[objective]
    side = "lower" if study.task.outputs[name].sign > 0 else "higher"
    return f"{short(name, 16) if study.task.has_a_front else 'result'} ({side} is better)"


def are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(one, Real) and not isinstance(one, bool) for one in values)


def round_values(low: float, high: float, *, is_log: bool, is_integer: bool) -> list[float]:
    """A few within the range, to label it. The ends serve if there are too few."""
    subs = (1, 2, 5) if is_log and high < 100 * low else (1,)
    locator = LogLocator(subs=subs, numticks=6) if is_log else MaxNLocator(5, integer=is_integer)
    ticks = np.asarray(locator.tick_values(float(low), float(high)))
    slack = 1e-4 * (np.abs(ticks) if is_log else high - low)
    inside = ticks[(low - slack <= ticks) & (ticks <= high + slack)].tolist()
    return inside if len(inside) > 1 else [low, high]
