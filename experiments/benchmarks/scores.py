"""Search quality: a run's score, and ratios between methods with intervals over families."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.runner.figures import new_figure
from experiments.runner.records import Record
from experiments.runner.statistics import Estimate, by_family, geometric_mean
from experiments.runner.tables import Table


def whole_curve(record: Record) -> float:
    """The mean log regret of the best trial so far, over the budget."""
    return float(np.log(record["curve"]).mean())


def at_the_end(record: Record) -> float:
    return float(np.log(record["curve"][-1]))


def as_frame(records: Iterable[Record]) -> pd.DataFrame:
    """A row for each record, indexed by its kind, family and seed."""
    rows = [dict(zip(("kind", "family"), r["case"].split("/"), strict=True)) | r for r in records]
    index = ["kind", "family", "seed"]
    return pd.DataFrame(rows, columns=None if rows else [*index, "method"]).set_index(index)


class Scores:
    """The `score` of each method's runs. Methods are compared on the same problems and seeds."""

    def __init__(self, records: Iterable[Record], score: Callable[[Record], float] = whole_curve):
        frame = as_frame(record | {"score": score(record)} for record in records)
        self._scores = {name: own.score for name, own in frame.groupby("method", sort=False)}
        self.methods = list(self._scores)

    def changes(self, ours: str, other: str) -> pd.Series:
        """For each family, the log of our regret over the other method's."""
        if not {ours, other} <= self._scores.keys():
            return pd.Series([], dtype=float)
        return by_family(self._scores[ours] - self._scores[other])

    def ratio(self, ours: str, other: str) -> Estimate:
        return geometric_mean(self.changes(ours, other))


def by_kind(records: Iterable[Record]) -> dict[str, list[Record]]:
    kinds: dict[str, list[Record]] = {}
    for record in records:
        kinds.setdefault(record["case"].split("/")[0], []).append(record)
    return kinds


def comparison(records: list[Record], ours: str, others: Sequence[str] = ()) -> Table:
    """Our regret over each other method's, in each kind of study."""
    rows, kinds = [], by_kind(records)
    for kind, own in kinds.items():
        whole, last = Scores(own), Scores(own, at_the_end)
        for other in others or whole.methods:
            if other != ours and len(changes := whole.changes(ours, other)):
                rows.append(
                    ({"studies": kind} if len(kinds) > 1 else {})
                    | {"ours over": other}
                    | {"whole curve": whole.ratio(ours, other).as_text()}
                    | {"at the end": last.ratio(ours, other).as_text()}
                    | {"families won–lost": f"{(changes < 0).sum()}–{(changes > 0).sum()}"}
                )
    return rows


def plot_ratios(records: list[Record], baseline: str) -> Figure:
    """Each method's regret over the baseline's as the budget is spent, for one kind of study."""
    figure = new_figure(8, 4.8)
    ax = figure.subplots()
    ax.axhline(1, color="black", linewidth=1, label=baseline)
    steps = range(len(records[0]["curve"]))
    scores = [Scores(records, lambda record, n=n: np.log(record["curve"][n])) for n in steps]
    costs = records[0]["start"] + 1 + np.array(steps)
    for method in (name for name in scores[0].methods if name != baseline):
        value, low, high = np.transpose([one.ratio(method, baseline) for one in scores])
        (line,) = ax.plot(costs, value, label=method)
        ax.fill_between(costs, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    ax.set(xlabel="trials", title=f"Above the line, a peer is behind {baseline}")
    ax.set_ylabel(f"regret of the best trial so far, relative to {baseline}")
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside lower center", ncols=3, title="With 95% intervals over families")
    return figure
