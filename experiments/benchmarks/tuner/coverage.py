"""Whether assessments can be believed, in each kind of study, whichever sampler ran it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.benchmarks import calibration
from experiments.benchmarks.calibration import bound_at, holds, looks_of, summary
from experiments.benchmarks.searches import Answers, Searches
from experiments.benchmarks.tuner import pruning
from experiments.methods.answers import LEVELS, assessments
from experiments.methods.catalogue import OURS, RANDOM, TPE
from experiments.problems.catalogue import KINDS
from experiments.runner.declaration import Benchmark, Selection
from experiments.runner.figures import new_figure
from experiments.runner.pool import Runner
from experiments.runner.records import Record
from experiments.runner.statistics import by_family, jackknife, share_of
from experiments.runner.tables import Table

SAMPLERS = [OURS, TPE, RANDOM]
PLAIN_SEARCHES = Searches({"tables": 2, "functions": 1, "noisy": 1}, SAMPLERS)
_OTHERS = {"constrained": 1, "conditional": 2, "pass or fail": 1, "failures": 2, "apart": 1}
ALL_SEARCHES = [
    PLAIN_SEARCHES,
    Searches(_OTHERS | {"fidelity": 1, "needle": 3}, SAMPLERS),
    Searches(pruning.SEEDS, [OURS, "TPE with MedianPruner", "random search with halving"]),
]
_SHARES = {
    "`value` ± 2 `stderr` holds": "value",
    "the 95% `intervals` hold": "intervals",
    "the 90% set of `p_best` holds": "p_best",
    "the 90% `band` holds": "band",
    "truly feasible": "feasible",
    "truly on the front": "on the front",
}
_STATED = {"feasible": "p_feasible", "on the front": "p_front"}


def _without_the_needle(records: list[Record]) -> pd.DataFrame:
    return looks_of(records).query("kind != 'needle'")


def by_kind(records: list[Record]) -> Table:
    groups = [("all", _without_the_needle(records)), *looks_of(records).groupby("kind", sort=False)]
    return [{"studies": name} | summary(looks) for name, looks in groups if len(looks)]


def by_sampler(records: list[Record]) -> Table:
    """Pruned studies have samplers of their own."""
    looks = _without_the_needle(records).query("kind != 'pruned'")
    groups = looks.groupby(["method", "look"], sort=False)
    return [{"sampler": method, "when": look} | summary(own) for (method, look), own in groups]


def other_answers(records: list[Record]) -> Table:
    """How often each other statement holds. A stated probability follows its truth."""
    rows = []
    for kind, looks in looks_of(records).groupby("kind", sort=False):
        rows.append({"studies": kind})
        for heading, column in _SHARES.items():
            if column in looks and looks[column].notna().any():
                rows[-1][heading] = share_of(looks[column]).as_share()
                if column in _STATED:
                    rows[-1][heading] += f", stated {by_family(looks[_STATED[column]]).mean():.0%}"
    return rows


def advice_table(records: list[Record]) -> Table:
    """The advice's mean shortfall over the best trial's. An infeasible setting counts as 1."""
    rows = []
    for kind, looks in _without_the_needle(records).groupby("kind", sort=False):
        both = looks[["shortfall", "best trial's"]].set_axis(["advice", "best"], axis=1).clip(0, 1)
        ratio = jackknife(lambda means: means.advice / means.best, both)
        better, worse = (both.advice < both.best).sum(), (both.advice > both.best).sum()
        rows.append({"studies": kind, "ratio": ratio.as_text(), "better": better, "worse": worse})
    return rows


def plot(records: list[Record]) -> Figure:
    figure = new_figure(6.5, 5)
    ax = figure.subplots()
    ax.fill_between([0, 1], [0, 1], color="0.93", label="too sure: holds less often than stated")
    looks = _without_the_needle(records)
    for label, own in looks.groupby(np.where(looks.doubted, "with a doubt", "with no doubt")):
        shares = [share_of(holds(own.assign(bound=bound_at(own, level)))) for level in LEVELS]
        value, low, high = np.transpose(shares)
        (line,) = ax.plot(LEVELS, value, "o-", markersize=3, label=label)
        ax.fill_between(LEVELS, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set(xlim=(0, 1), xlabel="confidence that was asked for")
    ax.set(ylim=(0, 1), ylabel="how often the bound held")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:.0%}")
    ax.set_title("Does the bound hold as often as it says?")
    ax.legend(title="With 95% intervals over families", loc="lower right")
    return figure


def with_baselines(runner: Runner, selection: Selection) -> Table:
    if not (runs := PLAIN_SEARCHES(runner, selection)):
        return []
    choosing = PLAIN_SEARCHES(runner, selection._replace(split="choose", cases=None))
    ours = looks_of(Answers(assessments).of(runs, runner, selection))
    return calibration.against_baselines(ours, runs, choosing, runner)


_TABLES = {"bound": by_kind, "bound by sampler": by_sampler, "other answers": other_answers}
_TABLES["advice"] = advice_table
_FRONTS = Searches({kind: 1 for kind in KINDS if "fronts" in kind}, [OURS])
_FRONT_TABLES = {"front bound": by_kind, "other front answers": other_answers}
BENCHMARKS = [
    Benchmark(Answers(assessments, ALL_SEARCHES), _TABLES, {"coverage": plot}),
    Benchmark(with_baselines, {"baselines": list}),
    Benchmark(Answers(assessments, [_FRONTS, Searches({"fronts": 1}, [TPE])]), _FRONT_TABLES),
]
