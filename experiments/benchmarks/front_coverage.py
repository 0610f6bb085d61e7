"""Whether assessments of a front can be believed, and whether runs stop when they should."""

from itertools import compress
from pathlib import Path

import moocore
import numpy as np
import pandas as pd

from es_linconga import FrontAssessment, Optimizer
from es_linconga.optimize.answers.stopping import StoppingRule
from experiments.benchmarks.coverage import share_with_interval
from experiments.common import curves
from experiments.common.assessed_fronts import CASES, FrontStudy
from experiments.common.front_problems import FrontProblem
from experiments.common.histories import OURS, history, told
from experiments.common.records import Record, run_comparison, show

METHODS = [OURS, "TPE"]
LOOKS = (30, 50)
TOLERANCE = 0.15  # of each objective's range on the true front
_ROUNDING = 1e-4  # of that range. The true front of a function is itself an estimate
EDGES = [0, 0.02, 0.2, 0.4, 0.6, 0.8, 0.98, 1]  # of the bins of `p_front`


def _is_within(study: FrontStudy, found: FrontAssessment, amounts: np.ndarray) -> bool:
    """Whether the advised points that are truly feasible come that close to the true front."""
    if np.isinf(amounts).any():
        return True
    problem = study.problem
    losses = [problem.losses(one.params) for one in found.front if study.is_feasible(one.params)]
    if not losses:
        return False
    improved = np.array(losses) - amounts
    scaled = (losses / problem.ranges for losses in (improved, problem.front))
    return bool(moocore.epsilon_additive(*scaled) <= _ROUNDING)


def _share_in_the_band(problem: FrontProblem, found: FrontAssessment) -> float:
    limits, best, worst = found.band(*problem.names[:2])
    first, second = problem.front[:, :2].T
    truth = np.where(first[:, None] <= limits, second[:, None], np.inf).min(0)
    slack = _ROUNDING * problem.ranges[1]
    return float(((best - slack <= truth) & (truth <= worst + slack)).mean())


def _are_unbeaten(study: FrontStudy, optimizer: Optimizer) -> tuple[list[int], np.ndarray]:
    """The numbers of the trials that `p_front` judges, and which of those are truly unbeaten."""
    ended = optimizer.study.history
    judged = list(compress(ended.trials, ended.losses.isfinite()))
    losses = np.array([study.problem.losses(one.params) for one in judged])
    is_unbeaten = np.array([study.is_feasible(one.params) for one in judged])
    is_unbeaten[is_unbeaten] = moocore.is_nondominated(losses[is_unbeaten], keep_weakly=True)
    return [one.number for one in judged], is_unbeaten


def look(study: FrontStudy, optimizer: Optimizer) -> Record:
    """One assessment, beside the truth."""
    problem, found = study.problem, optimizer.assess()
    bound = np.array(list(found.regret_bound().values()))
    errors = [np.array([*p.values.values()]) - problem.losses(p.params) for p in found.front]
    stderr = np.array([list(point.stderr.values()) for point in found.front])
    numbers, is_unbeaten = _are_unbeaten(study, optimizer)
    p_front = found.p_front[numbers]
    sure = [point.params for point in found.front if point.p_feasible >= 0.99]
    # In other proportions than the bound's own: the first objective is held three times as tightly.
    uneven = TOLERANCE * problem.ranges * np.where(np.arange(len(bound)), 1, 1 / 3)
    bins = np.digitize(p_front, EDGES[1:-1])
    return {
        "warned": bool(found.doubts),
        "holds": _is_within(study, found, bound),
        "bound": float(f"{np.mean(bound / problem.ranges):.3g}"),
        "errors within": round(float((np.abs(errors) <= 2 * stderr + 1e-9).mean()), 3),
        "in the band": round(_share_in_the_band(problem, found), 3),
        "p within": round(found.probability_within(uneven), 3),
        "is within": _is_within(study, found, uneven),
        "said feasible": len(sure),
        "are feasible": sum(map(study.is_feasible, sure)),
        "bins": [
            np.bincount(bins, weights, len(EDGES) - 1).round(2).tolist()
            for weights in (np.ones(len(bins)), p_front, is_unbeaten)
        ],
    }


def run(case: str, method: str, seed: int, data: Path) -> Record:
    study = FrontStudy(case, seed, data)
    results = history(study, method, LOOKS[-1], seed)
    optimizers = [told(study, results[:count], seed) for count in LOOKS]
    record = {"looks": [look(study, optimizer) for optimizer in optimizers]}
    tolerance = TOLERANCE * study.problem.ranges
    found = StoppingRule(tolerance, 0.95).assessment_if_met(optimizers[-1].study)
    stops_too_soon = found is not None and not _is_within(study, found, tolerance)
    return record | {"stops": found is not None, "stops too soon": stops_too_soon}


def looks_of(records: list[Record]) -> pd.DataFrame:
    looks = pd.DataFrame(record | one for record in records for one in record["looks"])
    return looks.assign(kind=looks.case.str.split("/").str[0])


def coverage_table(records: list[Record]) -> list[Record]:
    looks = looks_of(records)
    rows = []
    groups = [*looks.groupby("kind", sort=False), *looks.groupby("method", sort=False)]
    for name, own in [("all", looks), *groups]:
        trusted = own[~own.warned]
        row = {
            "studies": name,
            "with no doubt": f"{len(trusted)} of {len(own)}",
            "the bound holds": share_with_interval(trusted, "holds"),
            "its median, in ranges": float(trusted.bound.median()),
            "`values` ± 2 `stderr` hold": f"{trusted['errors within'].mean():.0%}",
            "the 90% band holds": f"{trusted['in the band'].mean():.0%}",
            "mean `probability_within`": f"{trusted['p within'].mean():.0%}",
            "truly within": f"{trusted['is within'].mean():.0%}",
        }
        rows.append(row)
    return rows


def stopping_table(records: list[Record]) -> list[Record]:
    stopped, outside = (sum(one[key] for one in records) for key in ("stops", "stops too soon"))
    return [{"runs": len(records), "would stop": stopped, "outside the tolerance": outside}]


def feasibility_table(records: list[Record]) -> list[Record]:
    looks = looks_of(records).query("kind in ('constrained', 'failures')")
    return [
        {
            "studies": kind,
            "advised points that are 99% sure": int(own["said feasible"].sum()),
            "truly feasible": f"{own['are feasible'].sum() / own['said feasible'].sum():.1%}",
        }
        for kind, own in looks.groupby("kind")
    ]


def plot(records: list[Record], output: Path) -> None:
    figure = curves.new_figure(6, 5)
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], color="grey", linewidth=1, label="perfect")
    looks = looks_of(records)
    for kind, own in looks[~looks.warned].groupby("kind", sort=False):
        counts, stated, true = np.sum(own.bins.tolist(), 0)
        kept = counts >= 10
        shares = (column[kept] / counts[kept] for column in (stated, true))
        ax.scatter(*shares, s=8 * np.sqrt(counts[kept]), alpha=0.6, linewidths=0, label=kind)
    ax.set(xlabel="stated chance that a trial is unbeaten", ylabel="share that truly is")
    ax.set_title("Are trials unbeaten as often as the assessment says?")
    ax.legend(title="Larger dots hold more trials", markerscale=0.6, loc="lower right")
    curves.save_figure(figure, output / "front_coverage.png")


if __name__ == "__main__":
    options = {"first_seed": 200, "num_seeds": 2, "takes_data": True}
    records, output = run_comparison(__doc__, "front_coverage", CASES, METHODS, run, **options)
    for table in (coverage_table, feasibility_table, stopping_table):
        show(table(records))
    plot(records, output)
