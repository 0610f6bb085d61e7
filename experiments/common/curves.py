"""Plots of means with their intervals."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.common.ratios import REGRET_FLOOR, log_regret, mean_and_margin
from experiments.common.records import Record


def log_curves(
    records: Iterable[Record], method: str, value: str, floor: float = REGRET_FLOOR
) -> dict[str, np.ndarray]:
    """For each problem, the `seeds x steps` log regrets of one method."""
    own = [record for record in records if record["method"] == method]
    return {
        case: log_regret([record[value] for record in own if record["case"] == case], floor)
        for case in dict.fromkeys(record["case"] for record in own)
    }


def plot_geometric(ax: Axes, x: np.ndarray, logs: np.ndarray, label: str) -> None:
    """The geometric mean of `runs x steps` curves, from their logs, with its interval shaded."""
    mean, margin = mean_and_margin(logs)
    ax.plot(x, np.exp(mean), label=label)
    ax.fill_between(x, np.exp(mean - margin), np.exp(mean + margin), alpha=0.12, linewidth=0)
    ax.set_yscale("log")


def plot_over_problems(ax: Axes, x: np.ndarray, logs: dict[str, np.ndarray], label: str) -> None:
    """The geometric mean of `log_curves`. Problems differ too much for a band to say anything."""
    ax.plot(x, np.exp(np.mean([own.mean(0) for own in logs.values()], 0)), label=label)
    ax.set_yscale("log")


def plot_progress(
    records: list[Record],
    methods: Iterable[str],
    trials: Sequence[int],
    *,
    title: str,
    ylabel: str,
    floor: float = REGRET_FLOOR,
) -> Figure:
    """Each method's "regrets" against the number of trials, as means over the problems."""
    figure = new_figure(8, 4.8)
    ax = figure.subplots()
    for method in methods:
        if logs := log_curves(records, method, "regrets", floor):
            plot_over_problems(ax, np.array(trials), logs, method)
    ax.set(xlabel="trials", ylabel=ylabel, title=f"{title} (lower is better)")
    figure.legend(loc="outside lower center", ncols=3, title="Geometric means over the problems")
    return figure


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained", dpi=100)


def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    print(f"Saved {path}")
