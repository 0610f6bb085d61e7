import pickle
import threading
import time
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris, make_regression
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from es_linconga import ReliabilityWarning
from es_linconga.integrations.sklearn import EntropySearchCV
from es_linconga.integrations.sklearn.results import to_results
from es_linconga.integrations.sklearn.space import SearchSpace
from tests.helpers import SEED

X, Y = make_regression(60, 8, noise=30, random_state=0)
ALPHAS = {"alpha": stats.loguniform(1e-3, 1e4)}
HARDNESS = np.array([-5.0, 3.0, 0.0, 4.0, -2.0])
FOLD_NUMBERS = np.arange(5.0)[:, None]


class Known(BaseEstimator):
    """Its score is known on each of five folds, which differ far more than settings do."""

    def __init__(self, x=0.0, idle=0, noise=0.0):
        self.x, self.idle, self.noise = x, idle, noise

    def fit(self, X, y=None):
        if self.x < 0:
            raise RuntimeError("x is negative")
        return self

    def score(self, X, y=None):
        fold = int(X[0, 0])
        luck = np.random.default_rng([SEED, fold, self.idle, int(1e9 * self.x)]).normal()
        return HARDNESS[fold] - (self.x - 0.3) ** 2 + self.noise * luck


def search_known(distributions, noise=0.0, **options):
    search = EntropySearchCV(Known(noise=noise), distributions, random_state=SEED, **options)
    return search.fit(FOLD_NUMBERS)


@pytest.fixture(scope="module")
def raced():
    return search_known({"x": stats.uniform(0, 1)}, noise=1e-3, n_iter=30)


@pytest.mark.slow
def test_it_finds_the_optimum_with_fewer_folds(raced):
    assert raced.best_params_["x"] == pytest.approx(0.3, abs=0.08)
    assert raced.cv_results_["n_splits_run"][raced.best_index_] == 5
    assert (raced.cv_results_["n_splits_run"] < 5).sum() >= 3
    assert len(pd.DataFrame(raced.cv_results_)) == 30


@pytest.mark.slow
def test_a_stopped_settings_mean_allows_for_hard_folds(raced):
    results = pd.DataFrame(raced.cv_results_)
    truth = -((results.param_x - 0.3) ** 2)
    assert np.allclose(results.mean_test_score, truth, atol=4.5 * 1.5e-3)
    is_whole = results.n_splits_run == 5
    assert results.rank_test_score[is_whole].max() < results.rank_test_score[~is_whole].min()
    assert results.split4_test_score.isna().tolist() == (~is_whole).tolist()


@pytest.mark.slow
def test_a_pickle_keeps_the_search_and_its_assessment(raced):
    copy = pickle.loads(pickle.dumps(raced))
    assert copy.best_params_ == raced.best_params_
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        assert copy.assessment_.params == raced.assessment_.params
    assert copy.assessment_.params["x"] == pytest.approx(0.3, abs=0.1)
    with pytest.raises(NotFittedError):
        _ = clone(raced).assessment_


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
@pytest.mark.slow
def test_the_assessment_says_which_settings_are_tied():
    search = search_known({"x": [0.3, 0.9], "idle": list(range(8))}, noise=0.02, confidence=None)
    is_good = np.array(search.cv_results_["param_x"]) == 0.3
    chances = search.assessment_.p_best
    assert len(chances) == 16 and chances[is_good].sum() == pytest.approx(1)
    assert (chances > 0.02).sum() >= 3


@pytest.mark.slow
def test_a_tolerance_stops_the_search_when_sure():
    search = search_known({"x": stats.uniform(0, 1)}, noise=1e-3, n_iter=100, tolerance=0.05)
    assert len(search.cv_results_["params"]) < 100
    assert (search.best_params_["x"] - 0.3) ** 2 < 0.05


@pytest.mark.slow
def test_a_whole_grid_gives_what_grid_search_gives():
    grid = {"alpha": [100.0, 0.1, 10.0], "fit_intercept": [True, False]}
    options = {
        "scoring": ["r2", "neg_mean_absolute_error"],
        "refit": "r2",
        "return_train_score": True,
    }
    options["cv"] = GroupKFold(3)
    routed = {"groups": np.arange(60) % 7, "sample_weight": 1.0 + np.arange(60) % 3}
    ours = EntropySearchCV(Ridge(), grid, confidence=None, **options).fit(X, Y, **routed)
    theirs = GridSearchCV(Ridge(), grid, **options).fit(X, Y, **routed)
    frames = [
        pd.DataFrame(one.cv_results_).set_index(["param_alpha", "param_fit_intercept"]).sort_index()
        for one in (ours, theirs)
    ]
    columns = frames[1].filter(regex="test|train").columns
    pd.testing.assert_frame_equal(frames[0][columns], frames[1][columns])
    assert set(frames[0]) - set(frames[1]) == {"n_splits_run"}
    assert ours.best_params_ == theirs.best_params_
    assert ours.score(X, Y) == pytest.approx(theirs.score(X, Y))


def test_metadata_routing_and_a_callable_refit():
    with config_context(enable_metadata_routing=True):
        search = EntropySearchCV(Ridge(), ALPHAS, n_iter=3, cv=GroupKFold(2), refit=lambda _: 1)
        search.fit(X, Y, groups=np.arange(60) % 4)
    assert search.best_estimator_.alpha == search.cv_results_["params"][1]["alpha"]


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
@pytest.mark.slow
def test_a_list_of_dicts_may_hold_estimators():
    models = [SVC(), DecisionTreeClassifier(random_state=0)]
    distributions = [
        {"model": models[:1], "model__C": stats.expon(), "scale": [StandardScaler(), None]},
        {"model": models[1:], "model__max_depth": stats.randint(1, 6)},
    ]
    pipeline = Pipeline([("scale", None), ("model", SVC())])
    data = load_iris(return_X_y=True)
    search = EntropySearchCV(pipeline, distributions, n_iter=12, cv=3, random_state=SEED).fit(*data)
    keys = {frozenset(params) for params in search.cv_results_["params"]}
    assert keys == set(map(frozenset, distributions))
    best = clone(pipeline).set_params(**clone(search.best_params_, safe=False))
    assert search.best_score_ == pytest.approx(cross_val_score(best, *data, cv=3).mean())
    assert not hasattr(models[0], "support_")
    assert frozenset(search.assessment_.params) in keys
    assert sum(search.assessment_.intervals["model"].values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        (stats.loguniform(0.01, 100), (0.01, 100)),
        (stats.norm(), stats.norm.ppf([0.001, 0.999])),
        (stats.randint(2, 9), (2, 8)),
        (stats.poisson(3), (0, 10)),
        (stats.binom(1000, 0.02), stats.binom.ppf([0.001, 0.999], 1000, 0.02)),
        (stats.geom(0.01), stats.geom.ppf([0.001, 0.999], 0.01)),
        (stats.rv_discrete(values=([4, 16, 64], [0.2, 0.3, 0.5])), (4, 64)),
        (np.array([5, 1, 3]), (1, 5)),
        ([10, 0.1, 100, 1], (0.1, 100)),
        (range(3, 7), (3, 6)),
    ],
)
def test_each_distribution_is_searched_over_its_range(given, ends):
    space = SearchSpace({"p": given})
    found = [space.to_setting(one)["p"] for one in space.space.to_settings(space.space.bounds)]
    assert found == pytest.approx(ends, rel=1e-4)


class OnlyDraws:
    def rvs(self, random_state=None):
        return 1.0


@pytest.mark.parametrize(
    "given", [OnlyDraws(), stats.dirichlet([1, 1]), stats.uniform(0, -1), stats.gamma, [], "ab", 3]
)
def test_what_cannot_be_searched_is_refused_by_name(given):
    with pytest.raises(ValueError, match=r"param_distributions\['alpha'\]"):
        EntropySearchCV(Ridge(), {"alpha": given}).fit(X, Y)


@pytest.mark.parametrize("distributions", [{}, {"alpha": [2.0]}])
def test_a_lone_setting_runs_once(distributions):
    search = EntropySearchCV(Ridge(), distributions).fit(X, Y)
    assert len(search.cv_results_["params"]) == 1
    assert search.best_score_ == pytest.approx(cross_val_score(search.best_estimator_, X, Y).mean())
    assert search.assessment_.params == search.best_params_ and not search.assessment_.doubts


@pytest.mark.parametrize(
    ("distributions", "count"),
    [
        ({"criterion": ["gini", "gini"]}, 1),
        ({"criterion": ["gini", "entropy", "gini"], "max_depth": [None, 2, None]}, 4),
        ({"class_weight": [{0: 1}, {0: 1}, {0: 2}], "max_features": [1, 1.0]}, 4),
        ([{"max_depth": [1, 2]}, {"max_depth": [2, 3]}, {"criterion": ["gini"]}], 4),
    ],
)
def test_a_setting_that_is_listed_twice_runs_once(distributions, count):
    search = EntropySearchCV(DecisionTreeClassifier(), distributions, cv=2, random_state=SEED)
    tried = search.fit(*load_iris(return_X_y=True)).cv_results_["params"]
    assert len(set(map(repr, tried))) == len(tried) == count


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
@pytest.mark.slow
@pytest.mark.parametrize("distribution", [stats.binom(1000, 0.02), stats.zipf(1.5)])
def test_on_a_flat_score_a_discrete_distribution_is_followed(distribution):
    search = search_known({"idle": distribution}, n_iter=9, confidence=None)
    tried = np.array(search.cv_results_["param_idle"], int)
    low, first, third, high = distribution.ppf([0.001, 0.25, 0.75, 0.999])
    assert low <= tried.min() <= first and tried.max() <= high and len(set(tried)) == 9
    assert np.sum((first <= tried) & (tried <= third)) >= 3
    assert low <= pickle.loads(pickle.dumps(search)).assessment_.params["idle"] <= high


@pytest.mark.slow
def test_a_refit_rule_sees_every_fold():
    def lowest_within_reach(results):
        near = results["mean_test_score"] > results["mean_test_score"].max() - 0.05
        return int(np.argmin(np.where(near, results["param_x"], np.inf)))

    grid = {"x": np.linspace(0, 1, 21)}
    ours = search_known(grid, noise=1e-3, refit=lowest_within_reach)
    theirs = GridSearchCV(Known(noise=1e-3), grid, refit=lowest_within_reach).fit(FOLD_NUMBERS)
    assert ours.best_params_ == theirs.best_params_ and min(ours.cv_results_["n_splits_run"]) == 5


def test_a_stopped_settings_mean_stays_within_the_scores_and_below_the_best():
    scores = [[0, 1, 1, 1], [0, 1, 1, 0], [0, 1, 0, 1], [1], [0, 0]]
    folds = [[{"test_scores": s, "fit_time": 1, "score_time": 1} for s in own] for own in scores]
    means = to_results([{}] * 5, folds, 4, lambda names: "score")["mean_test_score"]
    assert means[:3].tolist() == [0.75, 0.5, 0.5] and 0.74 < means[3] < 0.75 and means[4] >= 0


def test_a_backend_without_callbacks():
    class Polled(joblib.parallel.ThreadingBackend):
        supports_retrieve_callback = False
        retrieve_result_callback = None

        def submit(self, func, callback=None):
            return self._get_pool().apply_async(func, callback=callback)

    with joblib.parallel_config(backend=Polled()):
        check_on_workers()


def test_failed_fits():
    with pytest.warns(FitFailedWarning), pytest.warns(UserWarning, match="test scores are non-fin"):
        results = search_known({"x": [-1.0, 0.2, 0.5]}).cv_results_
    failed = list(results["param_x"]).index(-1.0)
    assert results["rank_test_score"][failed] == 3 and results["n_splits_run"][failed] == 1
    with pytest.raises(RuntimeError, match="negative"):
        search_known({"x": [-1.0, 0.2]}, error_score="raise")
    with pytest.raises(ValueError, match="fits failed"):
        search_known({"x": [-1.0, -2.0]})


def test_a_slow_fit_does_not_hold_up_the_other_worker():
    others_have_run = threading.Event()
    seen = []

    def scoring(estimator, X, y):
        seen.append(estimator.alpha)
        if len(seen) == 1:
            assert others_have_run.wait(60)
        if len(set(seen)) == 5:
            others_have_run.set()
        time.sleep(0.001)
        return estimator.score(X, y)

    search = EntropySearchCV(
        Ridge(), ALPHAS, n_iter=5, n_jobs=2, scoring=scoring, error_score="raise"
    )
    with joblib.parallel_config(backend="threading"):
        assert len(search.fit(X, Y).cv_results_["params"]) == 5


def check_on_workers():
    search = EntropySearchCV(Ridge(), ALPHAS, n_iter=6, n_jobs=2, cv=KFold(3)).fit(X, Y)
    truth = cross_val_score(search.best_estimator_, X, Y, cv=KFold(3)).mean()
    assert search.best_score_ == pytest.approx(truth)
    with pytest.raises(ValueError, match="alpha"):
        EntropySearchCV(Ridge(), {"alpha": [-1, -2]}, n_jobs=2, error_score="raise").fit(X, Y)


@pytest.mark.slow
def test_on_processes():
    check_on_workers()


@pytest.mark.slow
def test_on_dask():
    with (
        LocalCluster(n_workers=2, processes=False, dashboard_address=None) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        check_on_workers()
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) >= 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("estimator", "name"), [(Ridge(), "alpha"), (LogisticRegression(), "C")])
def test_scikit_learns_own_checks(estimator, name):
    options = {"n_iter": 2, "cv": 2, "random_state": 0, "error_score": "raise"}
    results = check_estimator(
        EntropySearchCV(estimator, {name: [0.1, 1.0]}, **options), on_fail=None
    )
    assert len(results) > 40
    assert [
        (one["check_name"], one["exception"]) for one in results if one["status"] == "failed"
    ] == []
