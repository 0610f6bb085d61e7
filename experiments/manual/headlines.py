"""The README's figures. Each is a cell of a table in the manual. Its interval picks the verb."""

import re
import textwrap
from typing import NamedTuple

from experiments.methods.catalogue import GP_SAMPLER, LOG_EI, TPE
from experiments.runner.statistics import Estimate, verdict
from experiments.runner.tables import Table, as_cell


class Headline(NamedTuple):
    title: str
    link: str  # to the page that has the method
    sentence: str  # with a `{}` for each figure
    figures: list[str]

    @property
    def bullet(self) -> str:
        text = f"- **[{self.title}]({self.link}).** {self.sentence.format(*self.figures)}"
        lines = textwrap.wrap(
            text, 100, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
        return "\n".join(lines) + "\n"


def verb_for(ratio: str) -> str:
    """For our regret over a peer's, as a table shows it."""
    shown = Estimate(*map(float, re.fullmatch(r"(.*) \((.*)–(.*)\)", ratio).groups()))
    return verdict(shown, "beats", "ties with", "loses to")


def current(tables: dict[str, Table]) -> list[Headline]:
    def cell(table: str, row: object, column: str) -> str:
        """`row` is the value in the first column."""
        return as_cell(next(one for one in tables[table] if [*one.values()][0] == row)[column])

    holds = [cell("bound", row, "the bound holds") for row in ("all", "tables", "needle")]
    peers = [cell("real tables", peer, "whole curve") for peer in (TPE, GP_SAMPLER, LOG_EI)]
    policy = cell("policy", "tables", "the default: advice")
    duels = cell("duels", "functions", "over PairwiseGP")
    return [
        Headline(
            "Honesty",
            "docs/benchmarks/assessment.md",
            'The assessment\'s "95% sure" is right in {} of cases, and in {} on real tables. That '
            "leaves out Shekel's function, whose optimum is a narrow well: there it is right in "
            "{}. It raises a doubt in {} of cases.",
            [*holds, cell("bound", "all", "doubted")],
        ),
        Headline(
            "Tuning",
            "docs/benchmarks/tuning.md#real-tables",
            f"On tables of real measurements it {verb_for(peers[0])} Optuna's default sampler, "
            f"with {{}} of its regret. It {verb_for(peers[1])} GPSampler's model, at {{}}, and "
            f"{verb_for(peers[2])} BoTorch's LogEI, at {{}}. Both of those have our transforms.",
            peers,
        ),
        Headline(
            "Speed",
            "docs/benchmarks/speed.md",
            "Choosing a trial takes {} of GPSampler's time after 50 trials, and {} after 1,000.",
            [cell("sampler time", count, "ratio") for count in (50, 1000)],
        ),
        Headline(
            "Duels and plates",
            "docs/benchmarks/results.md",
            f"With a consistent judge of functions it {verb_for(duels)} BoTorch's `PairwiseGP`, "
            "with {} of its regret. With a noisy judge or on real tables, they tie. On those "
            "tables, naming the plates leaves {} of the regret of ignoring their offsets.",
            [duels, cell("plates", "tables", "over ignoring them")],
        ),
        Headline(
            "Entropy Search itself",
            "docs/benchmarks/entropy-search.md",
            f"On our own model and the real tables, a search that uses it {verb_for(policy)} one "
            "by expected improvement alone, with {} of its regret.",
            [policy],
        ),
    ]
