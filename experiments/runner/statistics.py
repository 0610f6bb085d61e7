"""Estimates with 95% intervals over families of problems, which are the independent units."""

import math
from collections.abc import Callable, Iterable
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

_FEWEST_FAMILIES = 3  # two say next to nothing about their scatter


class Estimate(NamedTuple):
    """With too few families for an interval, its ends are NaN."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def as_text(self, digits: int = 2) -> str:
        if not math.isfinite(self.value):
            return "–"
        value, low, high = (
            np.format_float_positional(number, digits, fractional=False, trim="-")
            for number in self
        )
        dash = " to " if self.low < 0 else "–"
        return value if math.isnan(self.low) else f"{value} ({low}{dash}{high})"

    def as_share(self, decimals: int = 0) -> str:
        if math.isnan(self.value):
            return "–"
        value, low, high = (f"{100 * number:.{decimals}f}" for number in self)
        return f"{value}%" if math.isnan(self.low) else f"{value}% ({low}–{high})"


def verdict(ratio: Estimate, below: str, tie: str, above: str) -> str:
    """It is a tie unless the whole interval lies on one side of 1."""
    return below if ratio.high < 1 else above if ratio.low > 1 else tie


def _students(value: float, stderr: float, count: int) -> Estimate:
    margin = stats.t.ppf(0.975, count - 1) * stderr
    return Estimate(value, value - margin, value + margin)


def mean_of(values: Iterable[float]) -> Estimate:
    """The mean of independent values, with Student's interval."""
    values = np.asarray(list(values), float)
    if len(values) < _FEWEST_FAMILIES:
        return Estimate(values.mean() if len(values) else math.nan)
    return _students(values.mean(), stats.sem(values), len(values))


def geometric_mean(logs: Iterable[float]) -> Estimate:
    """Of independent values, from their logarithms."""
    return Estimate(*np.exp(mean_of(logs)).tolist())


def by_family(values: pd.Series) -> pd.Series:
    """The mean in each family, of values whose index has a level "family"."""
    return values.dropna().groupby("family").mean()


def share_of(hits: pd.Series) -> Estimate:
    """The mean over families of each one's share of hits, which may be fractions.

    The interval is Clopper and Pearson's at the effective sample size (Korn and Graubard 1998).
    Unlike Student's, it stays within 0 and 1, and has a width where every case is a hit.
    """
    hits = hits.dropna().astype(float)
    shares = by_family(hits)
    if len(shares) < _FEWEST_FAMILIES:
        return Estimate(shares.mean())
    share, variance = shares.mean(), shares.var() / len(shares)
    # Where all families agree, the cases within a family may be copies of each other.
    size = min(share * (1 - share) / variance, len(hits)) if variance > 0 else len(shares)
    if variance > 0:
        size *= (stats.t.ppf(0.975, len(hits) - 1) / stats.t.ppf(0.975, len(shares) - 1)) ** 2
    low = stats.beta.ppf(0.025, size * share, size * (1 - share) + 1) if share > 0 else 0.0
    high = stats.beta.ppf(0.975, size * share + 1, size * (1 - share)) if share < 1 else 1.0
    return Estimate(share, low, high)


def jackknife(ratio: Callable[[pd.Series], float], columns: pd.DataFrame) -> Estimate:
    """A ratio that is computed from the columns' means, which give each family the same weight.

    The interval is Student's for the logarithm, with the error from leaving out one family at a
    time. There is none if the ratio is zero or undefined without some family.
    """
    means = columns.astype(float).groupby("family").mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        whole = ratio(means.mean())
        logs = np.log([ratio(means.drop(family).mean()) for family in means.index])
    if len(logs) < _FEWEST_FAMILIES or not np.isfinite(logs).all():
        return Estimate(whole)
    stderr = math.sqrt((len(logs) - 1) * logs.var())
    return Estimate(*np.exp(_students(math.log(whole), stderr, len(logs))).tolist())


def rms(values: Iterable[float]) -> float:
    """The root mean square."""
    return math.sqrt(fmean(value**2 for value in values))
