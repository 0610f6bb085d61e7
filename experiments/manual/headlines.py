"""The README's figures. Each is a cell of a table in the manual. Its interval picks the verb."""

import re
import textwrap
from functools import cache
from typing import NamedTuple

from experiments.common.records import Record, as_cell
from experiments.manual.tables import TABLES


class Headline(NamedTuple):
    title: str
    link: str  # to the page that has the method
    sentence: str  # with a `{}` for each figure
    figures: tuple[str, ...]

    @property
    def bullet(self) -> str:
        text = f"- **[{self.title}]({self.link}).** {self.sentence.format(*self.figures)}"
        lines = textwrap.wrap(
            text, 100, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
        return "\n".join(lines) + "\n"


@cache
def _rows(table: str) -> list[Record]:
    return TABLES[table]()


def _figure(table: str, row: object, column: str) -> str:
    """A cell as the manual shows it. `row` is the value in the first column."""
    return as_cell(next(one for one in _rows(table) if next(iter(one.values())) == row)[column])


def verb_for(ratio: str) -> str:
    """For our regret over a peer's. It is a tie unless the whole interval is on one side of 1."""
    low, high = map(float, re.fullmatch(r".* \((.*)–(.*)\)", ratio).groups())
    return "beats" if high < 1 else "loses to" if low > 1 else "ties with"


def _against(table: str, *peers: str) -> tuple[list[str], tuple[str, ...]]:
    ratios = tuple(_figure(table, peer, "ratio") for peer in peers)
    return list(map(verb_for, ratios)), ratios


def _tuning() -> Headline:
    verbs, ratios = _against("tuning", "TPESampler", "GPSampler")
    sentence = (
        f"On tables of real runs it {verbs[0]} Optuna's default sampler, and {verbs[1]} Optuna's "
        "GPSampler. Count the settings that are better than the best trial: we leave {} as many as "
        "the first, and {} as many as the second."
    )
    return Headline("Tuning", "docs/benchmarks/tuning.md#real-tables", sentence, ratios)


def _entropy_search() -> Headline:
    verbs = {verb_for(row["taking turns: advice"]) for row in _rows("policy")}
    if verbs != {"ties with"}:
        raise ValueError(f"Entropy Search no longer ties everywhere: {verbs}. Reword its headline.")
    sentence = (
        "On our own model it only ties with expected improvement: plain, under noise, in batches, "
        "under constraints, with outputs measured apart, with several objectives, and in the "
        "trials that it takes to be sure. On real tables the ratio is {}. Our lead comes from the "
        "model."
    )
    figures = (_figure("policy", "real tables", "taking turns: advice"),)
    return Headline("Entropy Search itself", "docs/benchmarks/entropy-search.md", sentence, figures)


def _honesty() -> Headline:
    sentence = (
        'The assessment\'s "95% sure" is right in {} of cases. Only {} come without a doubt. '
        "That leaves out Shekel's function, whose optimum is a narrow well: there the bound holds "
        "in {}. On lists of real experiments it is too sure even with no doubt, and is right in {}."
    )
    overall = "doubted or not, the bound holds"
    figures = (
        _figure("coverage", "all", overall),
        _figure("coverage", "all", "with no doubt"),
        _figure("coverage", "Shekel's needle", overall),
        _figure("coverage by kind", "listed", "tables"),
    )
    return Headline("Honesty", "docs/benchmarks/assessment.md", sentence, figures)


def _speed() -> Headline:
    sentence = "Choosing a trial takes {} of GPSampler's time after 50 trials, and {} after 1,000."
    figures = tuple(_figure("sampler time", count, "ratio") for count in (50, 1000))
    return Headline("Speed", "docs/benchmarks/speed.md", sentence, figures)


def current() -> list[Headline]:
    return [_honesty(), _tuning(), _speed(), _entropy_search()]
