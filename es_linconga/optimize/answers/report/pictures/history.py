"""The trials' results in their order."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.answers.insights.predictions import predict
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.report.pictures.labels import TEXT, value_label
from es_linconga.optimize.study.trial import outcome_columns

_FAR = 4.0  # gaps from the best result to the upper quartile. Worse ones would flatten the rest
_STYLES: dict[str, dict[str, Any]] = {
    "trial": {"marker": "o", "color": "C0"},
    "estimate": {"marker": "o", "color": "C0"},
    "only a bound": {"marker": "s", "color": "C4"},
    "infeasible": {"marker": "o", "color": "C3", "markerfacecolor": "none"},
    "pruned or partial": {"marker": "o", "color": "0.6", "markerfacecolor": "none"},
    "off the scale": {"marker": "d", "color": "0.4"},
    "failed": {"marker": "x", "color": "C3"},
}


@ordinary_torch()
def draw_history(ax: Axes, subject: Subject, objective: int) -> None:
    """With `blocks` or with rankings alone, the dots are estimates."""
    study, history = subject.study, subject.study.history
    name = study.task.objectives[objective]
    sign, numbers = study.task.outputs[name].sign, np.array([t.number for t in history.trials])
    values = outcome_columns(history.trials, name)[0].numpy()
    if not study.has_units:
        sign, values = -1, np.array([one.value for one in predict(subject, history.points)])
    losses = sign * values
    is_censored = [name in t.outcomes and bool(t.outcomes[name].censored) for t in history.trials]
    kinds = np.select(
        [history.has_failed, history.violations > 0, ~history.is_complete, np.array(is_censored)],
        ["failed", "infeasible", "pruned or partial", "only a bound"],
        "trial" if study.has_units and history.cells is None else "estimate",
    )
    kinds[[trial.state == "pruned" for trial in history.trials]] = "pruned or partial"
    real = losses[np.isfinite(losses) & (kinds != "failed")]
    best, poor, worst = np.quantile(real, [0, 0.75, 1]) if len(real) else (0.0, 0.0, 0.0)
    edge = min(worst, best + _FAR * (poor - best)) if poor > best else worst
    kinds[(losses > edge) & (kinds != "failed")] = "off the scale"
    beyond = edge + 0.06 * (edge - best or abs(best) or 1.0)
    heights = sign * np.where(np.isin(kinds, ["failed", "off the scale"]), beyond, losses)
    size = 4 if len(numbers) <= 200 else 2
    for kind, style in _STYLES.items():
        if (is_own := (kinds == kind) & np.isfinite(heights)).any():
            ax.plot(numbers[is_own], heights[is_own], ls="", markersize=size, label=kind, **style)
    if (counts := (kinds == "trial") & np.isfinite(losses)).any():
        steps = np.append(numbers[counts], numbers.max())
        bests = sign * np.minimum.accumulate(np.append(losses[counts], np.inf))
        ax.plot(steps, bests, drawstyle="steps-post", color="C1", label="best so far", zorder=1)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.set_xlabel("trial number")
    ax.set_ylabel(value_label(subject, objective), **TEXT)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1,
        handletextpad=0.3,
    )
