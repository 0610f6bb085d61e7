"""`EntropySearchCV` against scikit-learn's random searches and Optuna's, on the same five folds."""

from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna_integration import OptunaSearchCV
from sklearn.base import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingRandomSearchCV, RandomizedSearchCV, cross_val_score

from es_linconga.integrations.sklearn import EntropySearchCV
from experiments.common.ratios import geometric_interval, mean_and_margin
from experiments.common.records import Record, run_comparison, show, timed
from experiments.problems.estimators import CASES, SearchProblem, load_search_problem

OURS, HALF = "EntropySearchCV", "EntropySearchCV, at half the fits"
PEERS = ["RandomizedSearchCV", "HalvingRandomSearchCV", "OptunaSearchCV"]
NUM_SETTINGS = 50
NUM_FOLDS = 5


def _for_optuna(distribution: Any) -> Any:
    if isinstance(distribution, list):
        return CategoricalDistribution(distribution)
    kind = IntDistribution if distribution.dist.name == "randint" else FloatDistribution
    return kind(*distribution.support(), log=distribution.dist.name == "loguniform")


def _search(problem: SearchProblem, method: str, seed: int) -> Any:
    estimator, distributions = problem[:2]
    if method == "OptunaSearchCV":
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        ranges = {name: _for_optuna(one) for name, one in distributions.items()}
        return OptunaSearchCV(estimator, ranges, n_trials=NUM_SETTINGS, random_state=seed)
    if method == "HalvingRandomSearchCV":
        # This many fill four rounds, of which the last has all the rows.
        options = {"n_candidates": NUM_SETTINGS, "min_resources": "exhaust"}
        return HalvingRandomSearchCV(estimator, distributions, random_state=seed, **options)
    kind = EntropySearchCV if method == OURS else RandomizedSearchCV
    return kind(estimator, distributions, n_iter=NUM_SETTINGS, random_state=seed)


def _scores(problem: SearchProblem, params: dict[str, Any]) -> Record:
    model = clone(problem.estimator).set_params(**params)
    return {
        "validated": cross_val_score(model, *problem.training).mean(),
        "held out": model.fit(*problem.training).score(*problem.held_out),
    }


def _about_ours(problem: SearchProblem, search: EntropySearchCV) -> Record:
    """Every setting is scored in full, to see what the search and its assessment got wrong."""
    results = pd.DataFrame(search.cv_results_)
    truth = pd.DataFrame(_scores(problem, params) for params in results.params)
    is_whole = results.n_splits_run == NUM_FOLDS
    so_far = truth.validated.where(is_whole, -np.inf).cummax()
    within_half = results.n_splits_run.cumsum() <= NUM_SETTINGS * NUM_FOLDS / 2
    found = search.assessment_
    by_chance = np.argsort(-found.p_best)
    tied = by_chance[: np.searchsorted(found.p_best[by_chance].cumsum(), 0.95) + 1]
    regret = truth["held out"].max() - _scores(problem, found.params)["held out"]
    return {
        "half": truth.loc[truth.validated[is_whole & within_half].idxmax()].to_dict()
        | {"fits": int(results.n_splits_run[within_half].sum())},
        "stopped": int((~is_whole).sum()),
        "would have won": int((~is_whole & (truth.validated > so_far + 1e-12)).sum()),
        "warned": bool(found.doubts),
        "tied": len(tied),
        "shortfall": truth["held out"][is_whole].max() - truth["held out"][tied].max(),
        "holds": bool(regret <= found.regret_bound()),
    }


def run(case: str, method: str, seed: int) -> Record:
    problem = load_search_problem(case, seed)
    search, seconds = timed(_search(problem, method, seed).fit, *problem.training)
    counts = search.cv_results_.get(
        "n_splits_run", [NUM_FOLDS] * len(search.cv_results_["mean_test_score"])
    )
    record = {"fits": int(sum(counts)), "seconds": seconds} | _scores(problem, search.best_params_)
    return record | (_about_ours(problem, search) if method == OURS else {})


def table(records: list[Record]) -> list[Record]:
    """Scores are in points of percent, less those of the peer that validates best."""
    halves = [r | r["half"] | {"method": HALF, "seconds": np.nan} for r in records if "half" in r]
    columns = ["validated", "held out", "fits", "seconds"]
    means = pd.DataFrame(halves + records).groupby(["method", "case"], sort=False)[columns].mean()
    base = means.loc[means.validated.groupby("method").mean().filter(PEERS).idxmax()]
    rows = []
    for method in means.index.unique("method"):
        own, row = means.loc[method], {"method": method, "fits": means.loc[method].fits.mean()}
        for name in columns[:2]:
            mean, margin = mean_and_margin(100 * (own[name] - base[name]).to_numpy())
            row[f"{name} score"] = f"{mean:+.2f} ± {margin:.2f}"
        ratios = np.log(own.seconds / base.seconds).to_numpy()
        rows.append(row | {"wall time": geometric_interval(ratios) if method != HALF else ""})
    return rows


def honesty_table(records: list[Record]) -> list[Record]:
    ours = pd.DataFrame(record for record in records if record["method"] == OURS)
    trusted = ours[~ours.warned]
    return [
        {
            "stopped winners": f"{ours['would have won'].sum()} of {ours.stopped.sum()}",
            "with no doubt": f"{len(trusted)} of {len(ours)}",
            "the bound holds": f"{trusted.holds.sum()} of {len(trusted)}",
            "the best is among the tied": f"{(trusted.shortfall <= 0).sum()} of {len(trusted)}",
            "they miss it by at most": f"{100 * trusted.shortfall.max():.2f} points",
            "median tied": float(trusted.tied.median()),
        }
    ]


if __name__ == "__main__":
    records, _ = run_comparison(__doc__, "search_cv", CASES, [OURS, *PEERS], run, num_seeds=3)
    show(table(records))
    show(honesty_table(records))
