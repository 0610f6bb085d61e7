"""Each front end's assessment is asked, and answers, in that front end's names and values."""

import math
import pickle

import optuna
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from scipy import stats
from sklearn.base import BaseEstimator

from es_linconga import minimize
from es_linconga.integrations import ax
from es_linconga.integrations.optuna import assess
from es_linconga.integrations.sklearn import EntropySearchCV
from tests.helpers import SEED

pytestmark = pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")


@pytest.mark.slow
def test_an_optuna_study_in_sqlite_with_a_range_for_each_branch(tmp_path):
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["near", None])
        if trial.number == 3:
            return math.nan
        x = trial.suggest_float("x", *((0, 1) if kind else (10, 20)))
        return x if kind else 3 - x / 10

    storage, sampler = f"sqlite:///{tmp_path}/study.db", optuna.samplers.RandomSampler(SEED)
    optuna.create_study(storage=storage, study_name="s", sampler=sampler).optimize(objective, 24)
    found = pickle.loads(pickle.dumps(assess(optuna.load_study(study_name="s", storage=storage))))
    values = [
        one.value for one in found.predict([{"kind": "near", "x": 0.5}, {"kind": None, "x": 15}])
    ]
    assert values == pytest.approx([0.5, 1.5], abs=0.05)
    assert list(found.importances()) == ["kind", "x"] and found.safe_ranges(0.3)["kind"] == ["near"]
    assert found.recommend({"kind": None}).params["x"] > 17
    found.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<td>near</td>" in page and "branch" not in page and "left out: 1 in all" in page
    with pytest.raises(ValueError, match=r"a\['kind'\] must be one of \['near', None\]"):
        found.compare({"kind": 0, "x": 0.5}, found.params)


@pytest.mark.slow
def test_an_ax_experiment_with_ordered_choices_and_a_derived_parameter():
    client, sizes = Client(), [8, 16, 64, 512]
    client.configure_experiment(
        [
            RangeParameterConfig("x", (0, 1), "float"),
            ChoiceParameterConfig("size", sizes, "int", is_ordered=True),
            DerivedParameterConfig("rest", "1 - x", "float"),
        ]
    )
    client.configure_optimization("y")
    for step in range(16):
        x = (step * 0.618) % 1
        index = client.attach_trial({"x": x, "size": sizes[step % 4], "rest": 1 - x})
        client.complete_trial(index, {"y": x + step % 4})
    found = pickle.loads(pickle.dumps(ax.assess(client, seed=SEED)))
    assert found.compare(found.params, found.params | {"size": 16}).difference == pytest.approx(
        2, abs=0.2
    )
    assert found.safe_ranges(1.5)["size"] == (64, 512) and list(found.importances()) == [
        "size",
        "x",
    ]
    advice = found.recommend({"x": 0.25}).params
    assert advice == {"x": 0.25, "size": 512, "rest": 0.75}


@pytest.mark.slow
def test_the_result_of_minimize():
    result = minimize(lambda x: (x[0] - 0.3) ** 2, [(0, 1)] * 2, budget=12, seed=SEED)
    found = pickle.loads(pickle.dumps(result)).optimizer.assess()
    assert [*found.params.values()] == result.x_recommended.tolist()
    assert found.importances()["x[0]"].share > 0.9


class Scorer(BaseEstimator):
    def __init__(self, kernel="flat", rate=1.0, depth=1):
        self.kernel, self.rate, self.depth = kernel, rate, depth

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        own = (
            -abs(self.depth - 4) / 9 - 2
            if self.kernel == "flat"
            else -(math.log10(self.rate) ** 2) / 9
        )
        return own + X[0][0] / 100


@pytest.mark.slow
def test_a_search_with_distributions_and_a_list_of_dicts(tmp_path):
    spaces = [
        {"kernel": ["curved"], "rate": stats.loguniform(1e-3, 1e3)},
        {"kernel": ["flat"], "depth": [1, 4, 9]},
    ]
    search = EntropySearchCV(Scorer(), spaces, n_iter=14, cv=4, random_state=SEED)
    assert search.fit([[0], [0], [1], [1]]).assessment_.params["kernel"] == "curved"
    found = pickle.loads(pickle.dumps(search)).assessment_
    assert found.predict([search.best_params_])[0].value == pytest.approx(
        search.best_score_, abs=0.05
    )
    assert found.compare(found.params, {"kernel": "flat", "depth": 4}).p_better > 0.95
    assert (
        list(found.importances())[0] == "kernel"
        and found.recommend({"kernel": "flat"}).params["depth"]
    )
    low, high = found.safe_ranges(1 / 9)["rate"]
    assert 0.07 < low < 0.5 and 2 < high < 14
    found.to_html(tmp_path / "report.html")
    assert " dict" not in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="must lie between 0.001 and 1000"):
        found.predict([{"kernel": "curved", "rate": 1e5}])
