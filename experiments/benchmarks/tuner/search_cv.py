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
from experiments.problems.estimators import ALL_CASES, CASES, SearchProblem, load_search_problem
from experiments.runner.declaration import Benchmark, Selection, Sweep, grid
from experiments.runner.pool import Isolation, Runner
from experiments.runner.records import Record
from experiments.runner.statistics import geometric_mean, mean_of, share_of
from experiments.runner.tables import Table
from experiments.runner.timing import timed

OURS = "EntropySearchCV"
PEERS = ["RandomizedSearchCV", "HalvingRandomSearchCV", "OptunaSearchCV"]
NUM_FOLDS = 5
_ALONE = Isolation(is_timed=True)


def _for_optuna(distribution: Any) -> Any:
    if isinstance(distribution, list):
        return CategoricalDistribution(distribution)
    kind = IntDistribution if distribution.dist.name == "randint" else FloatDistribution
    return kind(*distribution.support(), log=distribution.dist.name == "loguniform")


def _search(problem: SearchProblem, method: str, seed: int, num_settings: int) -> Any:
    estimator, distributions = problem[:2]
    if method == "OptunaSearchCV":
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        ranges = {name: _for_optuna(one) for name, one in distributions.items()}
        return OptunaSearchCV(estimator, ranges, n_trials=num_settings, random_state=seed)
    if method == "HalvingRandomSearchCV":
        # This many fill four rounds, of which the last has all the rows.
        options = {"n_candidates": num_settings, "min_resources": "exhaust"}
        return HalvingRandomSearchCV(estimator, distributions, random_state=seed, **options)
    kind = EntropySearchCV if method == OURS else RandomizedSearchCV
    return kind(estimator, distributions, n_iter=num_settings, random_state=seed)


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
    found = search.assessment_
    by_chance = np.argsort(-found.p_best)
    tied = by_chance[: np.searchsorted(found.p_best[by_chance].cumsum(), 0.95) + 1]
    regret = truth["held out"].max() - _scores(problem, found.params)["held out"]
    return {
        "stopped": int((~is_whole).sum()),
        "would have won": int((~is_whole & (truth.validated > so_far + 1e-12)).sum()),
        "warned": bool(found.doubts),
        "shortfall": truth["held out"][is_whole].max() - truth["held out"][tied].max(),
        "holds": bool(regret <= found.regret_bound()),
    }


def run(case: str, method: str, seed: int, num_settings: int = 50) -> Record:
    problem = load_search_problem(case, seed)
    search, seconds = timed(_search(problem, method, seed, num_settings).fit, *problem.training)
    counts = search.cv_results_.get(
        "n_splits_run", [NUM_FOLDS] * len(search.cv_results_["mean_test_score"])
    )
    record = {"fits": int(sum(counts)), "seconds": seconds} | _scores(problem, search.best_params_)
    return record | (_about_ours(problem, search) if method == OURS else {})


def table(records: list[Record]) -> Table:
    """Scores are in points of percent, less those of the peer that validates best."""
    columns = ["validated", "held out", "fits", "seconds"]
    means = pd.DataFrame(records).groupby(["method", "case"], sort=False)[columns].mean()
    scores = means.validated.groupby("method").mean()
    base = means.loc[max(scores.index, key=lambda method: (method in PEERS, scores[method]))]
    rows = []
    for method in means.index.unique("method"):
        own, row = means.loc[method], {"method": method, "fits": means.loc[method].fits.mean()}
        for name in columns[:2]:
            row[f"{name} score"] = mean_of(100 * (own[name] - base[name])).as_text()
        ratios = np.log(own.seconds / base.seconds).to_numpy()
        rows.append(row | {"wall time": geometric_mean(ratios).as_text()})
    return rows


def honesty_table(records: list[Record]) -> Table:
    """Over all the assessments, doubted or not."""
    ours = pd.DataFrame(record for record in records if record["method"] == OURS)
    ours = ours.set_index(ours.case.rename("family"))
    return [
        {
            "stopped winners": f"{ours['would have won'].sum()} of {ours.stopped.sum()}",
            "doubted": f"{ours.warned.sum()} of {len(ours)}",
            "the bound holds": share_of(ours.holds).as_share(),
            "the best is among the tied": share_of(ours.shortfall <= 0).as_share(),
            "they miss it by at most": f"{100 * ours.shortfall.max():.2f} points",
        }
    ]


def collect(runner: Runner, selection: Selection) -> list[Record]:
    cases = [case for case in selection.cases or CASES[selection.split] if case in ALL_CASES]
    jobs = grid(seed=selection.seeds or range(100, 103), case=cases, method=[OURS, *PEERS])
    return Sweep("search_cv", run, jobs, {"num_settings": 3}, _ALONE)(runner, selection)


BENCHMARKS = [Benchmark(collect, {"search cv": table, "search cv honesty": honesty_table})]
