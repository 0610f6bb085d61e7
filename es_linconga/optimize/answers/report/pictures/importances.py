"""The parameters' importances, as bars."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from es_linconga.optimize.answers.insights.importances import Importance
from es_linconga.optimize.answers.report.pictures.labels import TEXT, short


def draw_importances(ax: Axes, importances: Mapping[str, Importance]) -> None:
    rows = np.arange(len(importances))
    low, high = np.reshape([one.interval for one in importances.values()], (-1, 2)).T
    ax.barh(rows, [one.share for one in importances.values()], 0.6, color="C0", alpha=0.6)
    ax.hlines(rows, low, high, color="black", linewidth=1.2)
    ax.set_yticks(rows, [short(name, 18) for name in importances], **TEXT)
    ax.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0%", "25%", "50%", "75%", "100%"])
    ax.set(xlim=(0, 1.02), ylim=(len(rows) - 0.4, -0.6))
    ax.set_xlabel("share of the variance (95% interval)")
