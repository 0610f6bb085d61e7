"""How results are summed up: geometric means and their ratios, with intervals over problems."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.stats import t as student

from experiments.common.records import Record

# The optima of the test functions are published to about this precision.
REGRET_FLOOR = 1e-5


def log_regret(regrets: Sequence, floor: float = REGRET_FLOOR) -> np.ndarray:
    """The log of each regret, floored."""
    return np.log(np.maximum(regrets, floor))


def mean_and_margin(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, and half the width of its 95% interval by Student's t.

    Two values say next to nothing of their scatter. With fewer than three, the width is NaN.
    """
    values = np.asarray(values)
    count = len(values)
    if count < 3:
        return values.mean(0), np.full_like(values[0], np.nan)
    return values.mean(0), student.ppf(0.975, count - 1) * values.std(0, ddof=1) / np.sqrt(count)


def geometric_interval(logs: np.ndarray, digits: int = 2) -> str:
    """The geometric mean, with its 95% interval if there are enough values."""
    mean, margin = mean_and_margin(logs)
    centre, low, high = (
        np.format_float_positional(number, digits, fractional=False, trim="-")
        for number in np.exp([mean, mean - margin, mean + margin])
    )
    return centre if np.isnan(margin) else f"{centre} ({low}–{high})"


class Regrets:
    """What each method scored on each problem and seed. Lower is better.

    Methods are compared on the same seeds. A problem's seeds are averaged first, so an interval
    over problems also holds the scatter between seeds.

    Args:
        records: Each has a "case", a "method" and a "seed".
        value: The key of a record's regret, or a function of the record.
        floor: Lower regrets count as this one.
    """

    def __init__(
        self,
        records: Iterable[Record],
        value: str | Callable[[Record], float],
        floor: float = REGRET_FLOOR,
    ) -> None:
        frame = pd.DataFrame(
            record | {"regret": value(record) if callable(value) else record[value]}
            for record in records
        )
        self.methods = list(frame.method.unique())
        self.cases = list(frame.case.unique())
        self._regrets = frame.pivot(index=["case", "seed"], columns="method", values="regret")
        self._floor = floor

    def logs(self, floor: float | None = None) -> pd.DataFrame:
        """A row for each problem and seed, and a column for each method."""
        return np.log(self._regrets.clip(lower=self._floor if floor is None else floor))

    def by_problem(self, method: str) -> dict[str, float]:
        """The geometric mean over the seeds."""
        return np.exp(self.logs()[method].groupby("case").mean()[self.cases]).to_dict()

    def changes(self, ours: str, *others: str, floor: float | None = None) -> pd.Series:
        """For each problem, the log of our regret over that of the best of the others there."""
        means = self.logs(floor)[[ours, *others]].dropna().groupby("case").mean()
        return means[ours] - means[list(others)].min(axis=1)

    def ratio(self, ours: str, *others: str, cases: Iterable[str] | None = None) -> str:
        """Our regret over theirs, on some or all of the problems."""
        changes = self.changes(ours, *others)
        changes = changes if cases is None else changes[changes.index.isin(list(cases))]
        return geometric_interval(changes) if len(changes) else ""

    def comparison(self, ours: str, *others: str, high_floor: float) -> Record:
        """The ratio, and how much of it rests on one problem or on the floor."""
        changes = self.changes(ours, *others)
        rest = changes.drop(changes.idxmin())
        floored = self.changes(ours, *others, floor=high_floor)
        return {
            "ratio": geometric_interval(changes),
            "won–lost": f"{(changes < 0).sum()}–{(changes > 0).sum()}",
            "less our best problem": geometric_interval(rest) if len(rest) else "",
            f"floored at {high_floor:g}": geometric_interval(floored),
        }

    def comparisons(self, ours: str, others: Iterable[str], *, high_floor: float) -> list[Record]:
        """A table with a row for each other method that was run."""
        return [
            {"ours over": other} | self.comparison(ours, other, high_floor=high_floor)
            for other in others
            if other != ours and {ours, other} <= set(self.methods)
        ]
