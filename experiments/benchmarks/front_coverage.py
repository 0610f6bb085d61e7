"""Whether assessments of a front can be believed, and whether runs stop when they should."""

from pathlib import Path

import moocore
import numpy as np
import optuna
import pandas as pd

from es_linconga import FrontAssessment
from es_linconga.integrations.optuna import StopWhenSure, assess
from experiments.benchmarks.coverage import share_with_interval
from experiments.benchmarks.fronts import ALL_CASES, NOISY, OURS, load_case
from experiments.common import curves
from experiments.common.front_problems import FUNCTIONS, FrontProblem, Params
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import start_study

METHODS = [OURS, "TPESampler"]
LOOKS = (30, 50)
TOLERANCE = 0.15  # of each objective's range on the true front
_ROUNDING = 1e-4  # of that range. The true front of a function is itself an estimate
EDGES = [0, 0.02, 0.2, 0.4, 0.6, 0.8, 0.98, 1]  # of the bins of `p_front`


def _is_within(problem: FrontProblem, settings: list[Params], amounts: np.ndarray) -> bool:
    if np.isinf(amounts).any():
        return True
    improved = np.array([problem.losses(params) for params in settings]) - amounts
    scaled = (losses / problem.ranges for losses in (improved, problem.front))
    return bool(moocore.epsilon_additive(*scaled) <= _ROUNDING)


def _share_in_the_band(problem: FrontProblem, found: FrontAssessment) -> float:
    limits, best, worst = found.band(*problem.names[:2])
    first, second = problem.front[:, :2].T
    truth = np.where(first[:, None] <= limits, second[:, None], np.inf).min(0)
    slack = _ROUNDING * problem.ranges[1]
    return float(((best - slack <= truth) & (truth <= worst + slack)).mean())


def look(problem: FrontProblem, study: optuna.Study) -> Record:
    """One assessment, beside the truth."""
    found = assess(study, seed=0)
    advised = [point.params for point in found.front]
    bound = np.array(list(found.regret_bound().values()))
    errors = [np.array([*p.values.values()]) - problem.losses(p.params) for p in found.front]
    stderr = np.array([list(point.stderr.values()) for point in found.front])
    tried = np.array([problem.losses(trial.params) for trial in study.trials])
    is_unbeaten = moocore.is_nondominated(tried, keep_weakly=True)
    # In other proportions than the bound's own: the first objective is held three times as tightly.
    uneven = TOLERANCE * problem.ranges * np.where(np.arange(len(bound)), 1, 1 / 3)
    bins = np.digitize(found.p_front, EDGES[1:-1])
    return {
        "warned": bool(found.doubts),
        "holds": _is_within(problem, advised, bound),
        "bound": float(f"{np.mean(bound / problem.ranges):.3g}"),
        "errors within": round(float((np.abs(errors) <= 2 * stderr + 1e-9).mean()), 3),
        "in the band": round(_share_in_the_band(problem, found), 3),
        "p within": round(found.probability_within(uneven), 3),
        "is within": _is_within(problem, advised, uneven),
        "bins": [
            np.bincount(bins, weights, len(EDGES) - 1).round(2).tolist()
            for weights in (np.ones(len(bins)), found.p_front, is_unbeaten)
        ],
    }


def run(case: str, method: str, seed: int, data: Path) -> Record:
    problem, observe = load_case(case, seed, data)

    def objective(trial: optuna.Trial) -> list[float]:
        return observe(problem.suggest(trial)).tolist()

    study = start_study(objective, method, seed, num_objectives=len(problem.names))
    looks = []
    for count in LOOKS:
        study.optimize(objective, count - len(study.trials))
        looks.append(look(problem, study))
    tolerance = TOLERANCE * problem.ranges
    rule = StopWhenSure(tolerance)
    stops = rule.should_stop(study)
    advised = [point.params for point in rule.assessment.front]
    return {"looks": looks, "stops": stops, "may stop": _is_within(problem, advised, tolerance)}


def looks_of(records: list[Record]) -> pd.DataFrame:
    looks = pd.DataFrame(record | one for record in records for one in record["looks"])
    is_function = looks.case.isin([*FUNCTIONS["report"], *FUNCTIONS["choose"]])
    kinds = [looks.case.str.endswith(NOISY), is_function]
    return looks.assign(kind=np.select(kinds, ["noisy functions", "functions"], "tables"))


def coverage_table(records: list[Record]) -> list[Record]:
    looks = looks_of(records)
    rows = []
    for name, own in [("all", looks), *looks.groupby("kind"), *looks.groupby("method")]:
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
    stopped = [record for record in records if record["stops"]]
    outside = sum(not record["may stop"] for record in stopped)
    return [{"runs": len(records), "would stop": len(stopped), "outside the tolerance": outside}]


def plot(records: list[Record], output: Path) -> None:
    figure = curves.new_figure(6, 5)
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], color="grey", linewidth=1, label="perfect")
    looks = looks_of(records)
    for kind, own in looks[~looks.warned].groupby("kind"):
        counts, stated, true = np.sum(own.bins.tolist(), 0)
        kept = counts >= 10
        ax.plot(stated[kept] / counts[kept], true[kept] / counts[kept], "o-", label=kind)
    ax.set(xlabel="stated chance that a trial is unbeaten", ylabel="share that truly is")
    ax.set_title("Are trials unbeaten as often as the assessment says?")
    ax.legend(title="Bins of at least 10 trials")
    curves.save_figure(figure, output / "front_coverage.png")


if __name__ == "__main__":
    options = {"first_seed": 200, "num_seeds": 2, "takes_data": True}
    records, output = run_comparison(__doc__, "front_coverage", ALL_CASES, METHODS, run, **options)
    show(coverage_table(records))
    show(stopping_table(records))
    plot(records, output)
