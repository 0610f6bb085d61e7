"""The README's figures. Each is a cell of a table in the manual, whose interval decides it."""

import re
import textwrap
from typing import NamedTuple

from experiments.methods.catalogue import GP_SAMPLER, TPE
from experiments.runner.records import Record
from experiments.runner.statistics import Estimate, verdict
from experiments.runner.tables import Table, as_cell, markdown

_VERDICTS = ("Lead", "Tie", "Loss")


class Source(NamedTuple):
    """The cells of one column, in the rows that have the values of `where`."""

    page: str  # in docs/benchmarks, with the anchor of the section that has the method
    table: str
    column: str
    where: Record = {}

    @property
    def link(self) -> str:
        return f"docs/benchmarks/{self.page}"

    def figures(self, tables: dict[str, Table]) -> list[str]:
        """The one cell, or the least and the greatest of several that have no intervals."""
        rows = [row for row in tables[self.table] if self.where.items() <= row.items()]
        cells = [cell for row in rows if (cell := as_cell(row[self.column])) != "–"]
        return cells if len(cells) == 1 else [min(cells, key=float), max(cells, key=float)]


# What is measured, the peer, and where our figure over the peer's stands.
COMPARISONS = [
    (
        "`EntropySearch`: time per suggestion",
        "qLogNEI",
        Source("botorch.md#time", "suggestion time", "ratio", {"threads": 1, "q": 1}),
    ),
    (
        "Gaussian and t probabilities, 3-d to 20-d: error after 100 ms",
        "The better of SciPy's and mvtnorm's defaults",
        Source("gaussian.md#few-dimensions", "within 100 ms", "ratio on 1"),
    ),
    (
        "Tuning real tables: regret",
        "TPE, Optuna's default",
        Source("tuning.md#real-tables", "real tables", "whole curve", {"ours over": TPE}),
    ),
    (
        "Tuning noiseless functions: regret",
        "GPSampler with our warps",
        Source(
            "tuning.md#functions",
            "functions",
            "whole curve",
            {"studies": "functions", "ours over": GP_SAMPLER},
        ),
    ),
    (
        "Tuning: time per trial, after 50 to 1,000",
        "GPSampler",
        Source("speed.md#a-trial", "sampler time", "ratio"),
    ),
    (
        "Duels on functions, consistent judge: regret",
        "`PairwiseGP`",
        Source(
            "results.md#duels",
            "duels",
            "over PairwiseGP",
            {"problems": "functions", "judge": "consistent"},
        ),
    ),
    (
        "Real tables with plate offsets: regret",
        "Our tuner, not told the plates",
        Source("results.md#plates", "plates", "over ignoring them", {"problems": "tables"}),
    ),
    (
        "`EntropySearch`: regret of the recommendation",
        "LogEI",
        Source("botorch.md#in-a-loop", "acquisitions", "recommendation", {"ours over": "LogEI"}),
    ),
    (
        "Tuning real tables: regret",
        "GPSampler with our warps",
        Source("tuning.md#real-tables", "real tables", "whole curve", {"ours over": GP_SAMPLER}),
    ),
    (
        "Duels on real tables, noisy judge: regret",
        "`PairwiseGP`",
        Source(
            "results.md#duels", "duels", "over PairwiseGP", {"problems": "tables", "judge": "noisy"}
        ),
    ),
    (
        "Shared test items: regret",
        "Successive halving",
        Source(
            "results.md#shared-blocks", "blocks", "ours over it", {"method": "successive halving"}
        ),
    ),
    (
        "Time-outs: regret",
        "Our tuner, told the limit as the value",
        Source("results.md#time-outs", "time outs", "over the limit"),
    ),
    (
        "Entropy Search alone, on functions: regret of the best trial",
        "Expected improvement",
        Source(
            "entropy-search.md", "policy", "information alone: best trial", {"studies": "functions"}
        ),
    ),
    (
        "An assessment: time",
        "Optuna's `RegretBoundEvaluator`",
        Source("speed.md#an-assessment", "assessment time", "ratio"),
    ),
]
COVERAGE = [
    Source("assessment.md#the-bound", "bound", "the bound holds", {"studies": studies})
    for studies in ("all", "tables", "needle")
]


def verdict_on(figures: list[str]) -> str:
    """For a ratio with its interval, or the two ends of a range, as the tables show them."""
    if len(figures) == 1:
        figures = re.fullmatch(r".* \((.*)–(.*)\)", figures[0]).groups()
    low, high = map(float, figures)
    return verdict(Estimate(low, low, high), *_VERDICTS)


def comparisons(tables: dict[str, Table]) -> str:
    rows = []
    for measured, peer, source in COMPARISONS:
        figures = source.figures(tables)
        rows.append(
            {"": verdict_on(figures), "Measured": f"[{measured}]({source.link})", "Against": peer}
            | {"Ours over theirs": " to ".join(figures)}
        )
    return markdown(sorted(rows, key=lambda row: _VERDICTS.index(row[""])))


def coverage(tables: dict[str, Table]) -> str:
    overall, real, needle = (source.figures(tables)[0] for source in COVERAGE)
    text = (
        f'The bound that is printed as "95% sure" [holds]({COVERAGE[0].link}) in {overall} of '
        f"assessments, and in {real} on real tables. That leaves out Shekel's function, whose "
        f"optimum is a narrow well: there it holds in {needle}."
    )
    return textwrap.fill(text, 108, break_on_hyphens=False, break_long_words=False)


TEXTS = {"comparisons": comparisons, "coverage": coverage}
