"""Whether assessments can be believed, in each kind of study, whichever sampler ran it."""

from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd

from es_linconga import Assessment
from experiments.common import curves
from experiments.common.assessed_problems import Problem, cases, make_problem
from experiments.common.histories import OURS, PEERS, Result, history, told
from experiments.common.ratios import REGRET_FLOOR, geometric_interval
from experiments.common.records import Record, run_comparison, show
from experiments.common.tuning_tables import load_table

METHODS = [OURS, *PEERS]
LEVELS = [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99]
LOOKS = (12, 20, 40, 60)  # numbers of trials
CASES = {split: list(cases(split)) for split in ("report", "choose")}
NEEDLE = "a needle"
RESAMPLES = 4000


def _rounded(number: float) -> float:
    return float(f"{number:.4g}")


def _is_inside(value: object, where: object, parameter: object) -> bool:
    """Whether a value is in one of an assessment's `intervals`, or among its likeliest 95%."""
    if isinstance(where, dict):
        return sum(share for share in where.values() if share > where[value]) < 0.95
    if where is None:
        return False
    # The true optima are themselves known only this well.
    slack = 1e-4 * (parameter.high - parameter.low)
    return where[0] - slack <= value <= where[1] + slack


def _share_inside(problem: Problem, found: Assessment) -> float:
    """The share of the parameters whose interval holds their best value, for the best optimum."""
    return max(
        fmean(_is_inside(v, found.intervals[n], problem.space[n]) for n, v in optimum.items())
        for optimum in problem.optima
    )


def look(case: str, problem: Problem, results: list[Result], seed: int) -> Record:
    """One assessment, beside the truth."""
    optimizer = told(problem, results, seed)
    found = optimizer.assess()
    full = optimizer.study.task.target.fixed
    settings = [params | full for params, _, _ in results]
    regrets = np.array([problem.regret(params) for params in settings])
    # The smallest set of distinct points that holds 90% of p_best.
    distinct = list({repr(params): number for number, params in enumerate(settings)}.values())
    ranked = sorted(distinct, key=lambda number: -found.p_best[number])
    likely = ranked[: 1 + int((found.p_best[ranked].cumsum() < 0.9).sum())]
    record = {
        "regret": _rounded(problem.regret(found.params)),
        "bounds": [_rounded(found.regret_bound(level)) for level in LEVELS],
        "warned": bool(found.doubts),
        "error": _rounded(found.value - problem.truth(found.params)["objective"]),
        "stderr": _rounded(found.stderr),
        "p_feasible": _rounded(found.p_feasible),
        "set size": len(likely),
        "set holds best": bool(regrets[likely].min() == regrets.min()),
    }
    if problem.optima:
        record["intervals hold"] = _rounded(_share_inside(problem, found))
    if case.startswith("plain/tables"):
        table = load_table(case.split("/")[-1])
        record["shares"] = [_rounded(table.regret(one.params)) for one in (found, optimizer.best)]
    return record


def run(case: str, method: str, seed: int, data: Path = Path("data")) -> Record:
    problem = make_problem(case, seed, data)
    results = history(problem, method, LOOKS[-1], seed)
    return {"looks": [look(case, problem, results[:count], seed) for count in LOOKS]}


def _is_wanted(job: Record) -> bool:
    """Lists get twice the seeds, since the bound is least sure there."""
    return job["seed"] < 203 or job["case"].startswith("listed")


def looks_of(records: list[Record]) -> pd.DataFrame:
    """A row for each assessment, with its run's fields and its number of trials."""
    optional = {"shares": [np.nan, np.nan], "intervals hold": np.nan}
    looks = pd.DataFrame(
        optional | record | one | {"trials": count}
        for record in records
        for count, one in zip(LOOKS, record["looks"], strict=True)
    )
    looks[["study", "problems", "problem"]] = looks.case.str.split("/", expand=True)
    looks["bound"] = looks.bounds.str[LEVELS.index(0.95)]
    looks["holds"] = holds(looks, 0.95)
    looks["is_within"] = looks.error.abs() <= 2 * looks.stderr
    return looks


def holds(looks: pd.DataFrame, level: float) -> pd.Series:
    # The optima of the standard functions are published to about this precision.
    return looks.regret <= looks.bounds.str[LEVELS.index(level)] + REGRET_FLOOR


def share_with_interval(looks: pd.DataFrame, column: str) -> str:
    """With a 95% interval from resampling the problems, and then the seeds of each."""
    if (looks := looks.dropna(subset=column)).empty:
        return "–"
    source = np.random.default_rng(0)
    runs = looks.groupby(["case", "seed"])[column].agg(["sum", "count"])
    problems = [own.to_numpy() for _, own in runs.groupby("case")]
    drawn = source.integers(len(problems), size=(RESAMPLES, len(problems)))
    totals = np.empty((*drawn.shape, 2))
    for number, own in enumerate(problems):
        is_drawn = drawn == number
        totals[is_drawn] = own[source.integers(len(own), size=(is_drawn.sum(), len(own)))].sum(1)
    hits, counts = totals.sum(1).T
    low, high = 100 * np.quantile(hits / counts, [0.025, 0.975])
    return f"{looks[column].mean():.0%} ({low:.0f}–{high:.0f})"


def _row(name: str, looks: pd.DataFrame) -> Record:
    trusted, later = looks[~looks.warned], looks[looks.trials >= 40]
    return {
        "studies": name,
        "doubted or not, the bound holds": share_with_interval(looks, "holds"),
        "with no doubt": f"{len(trusted)} of {len(looks)}",
        "the bound holds": share_with_interval(trusted, "holds"),
        "`value` ± 2 `stderr` holds": share_with_interval(trusted, "is_within"),
        "the `intervals` hold": share_with_interval(trusted, "intervals hold"),
        "doubts from 40 trials on": f"{later.warned.mean():.0%}" if len(later) else "",
    }


def coverage_table(records: list[Record]) -> list[Record]:
    """The needle is in its own row alone."""
    looks = looks_of(records)
    others = looks[looks.problems != NEEDLE]
    rows = [_row("all", others)]
    for column, name in (
        ("study", "{}"),
        ("problems", "{}"),
        ("method", "{}"),
        ("trials", "{} trials"),
    ):
        groups = others.groupby(column, sort=False)
        rows += [_row(name.format(value), own) for value, own in groups]
    return [*rows, _row("Shekel's needle", looks[looks.problems == NEEDLE])]


def detail_table(records: list[Record]) -> list[Record]:
    """How often the bound holds with no doubt, for each kind of study on each kind of problem."""
    looks = looks_of(records)
    trusted = looks[~looks.warned & (looks.problems != NEEDLE)]
    return [
        {"study": study}
        | {name: f"{own.holds.sum()} of {len(own)}" for name, own in alike.groupby("problems")}
        for study, alike in trusted.groupby("study", sort=False)
    ]


def feasibility_table(records: list[Record]) -> list[Record]:
    looks = looks_of(records)
    looks = looks[looks.study.isin(["constrained", "pass or fail", "failures", "apart"])]
    looks = looks.assign(is_feasible=np.isfinite(looks.regret))
    return [
        {
            "study": study,
            "`p_feasible`": "at least 99%" if is_sure else "less",
            "assessments": len(own),
            "its mean": f"{own.p_feasible.mean():.1%}",
            "truly feasible": share_with_interval(own, "is_feasible"),
        }
        for (study, is_sure), own in looks.groupby(["study", looks.p_feasible >= 0.99])
    ]


def tightness_table(records: list[Record]) -> list[Record]:
    """Medians on the plain random functions, whose deviation is 1."""
    looks = looks_of(records).query("study == 'plain' and problems == 'random functions'")
    looks = looks[looks.method != "random search"]
    ratios = looks.bound / looks.regret.clip(lower=REGRET_FLOOR)
    return [
        {
            "trials": count,
            "bound": float(own.bound.median()),
            "true regret": float(own.regret.median()),
            "bound over regret": float(ratios[own.index].median()),
        }
        for count, own in looks.groupby("trials")
    ]


def best_trial_table(records: list[Record]) -> list[Record]:
    """Under noise. The ratio's interval is over the tables."""
    looks = looks_of(records).query("study == 'plain'")
    tables = looks[looks.problems == "tables"]
    rows = [
        {
            "problems": name,
            "the 90% set holds the best trial": share_with_interval(own, "set holds best"),
            "its median size": float(own["set size"].median()),
        }
        for name, own in (
            ("noisy random functions", looks[looks.problem.str.endswith("noisy")]),
            ("tuning tables", tables),
        )
    ]
    if tables.empty:
        return rows[:1]
    logs = np.log(tables.shares.str[0] / tables.shares.str[1]).groupby(tables.case).mean()
    rows[-1]["regret over the best trial's"] = geometric_interval(logs.to_numpy())
    return rows


TABLES = (coverage_table, detail_table, feasibility_table, tightness_table, best_trial_table)


def plot(records: list[Record], output: Path) -> None:
    figure = curves.new_figure(6.5, 5)
    ax = figure.subplots()
    ax.fill_between([0, 1], [0, 1], color="0.93", label="too sure: holds less often than stated")
    looks = looks_of(records)
    trusted = looks[~looks.warned & (looks.problems != NEEDLE)]
    for study, own in trusted.groupby("study", sort=False):
        shares = [holds(own, level).mean() for level in LEVELS]
        label = "on a list of candidates" if study == "listed" else "each other kind of study"
        ax.plot(LEVELS, shares, "o-", markersize=3, color=f"C{int(study == 'listed')}", label=label)
    ax.set(xlim=(0, 1), xlabel="confidence that was asked for")
    ax.set(ylim=(0, 1), ylabel="how often the bound held")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:.0%}")
    ax.set_title("Does the bound hold as often as it says?")
    handles, labels = ax.get_legend_handles_labels()
    key = dict(zip(labels, handles, strict=True))
    ax.legend(key.values(), key, title="Assessments with no doubt", loc="lower right")
    curves.save_figure(figure, output / "coverage.png")


if __name__ == "__main__":
    options = {"first_seed": 200, "num_seeds": 6, "takes_data": True, "is_wanted": _is_wanted}
    records, output = run_comparison(__doc__, "coverage", CASES, METHODS, run, **options)
    for table in TABLES:
        show(table(records))
    plot(records, output)
