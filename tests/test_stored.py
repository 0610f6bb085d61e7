"""What users stored with each release still opens, and goes on working."""

import json
import math
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import optuna
import pytest
import torch
from ax.api.client import Client
from ax.storage.json_store.decoder import object_from_json
from matplotlib.figure import Figure
from optuna.trial import TrialState
from sklearn.datasets import load_iris

from es_linconga import (
    AtLeast,
    AtMost,
    Between,
    EntropySearch,
    Optimizer,
    Recommendation,
    ReliabilityWarning,
    RunReport,
)
from es_linconga.integrations import ax as for_ax
from es_linconga.integrations import optuna as for_optuna
from es_linconga.integrations.ax import PruneWhenSure
from es_linconga.integrations.optuna import EntropySearchSampler
from es_linconga.plotting import plot_assessment
from experiments.problems.gaussians import relative_error
from tests.helpers import SEED, TOLERANCE, assert_estimates
from tests.integrations.test_optuna import parabola
from tests.optimize.test_storage import CHOICES, SPACE, with_constraints
from tests.space import test_conditions
from tests.stored import make

STORED = Path(__file__).parent / "stored"


def examples(name):
    """Run a test on the file of this name from each release that has one."""
    paths = sorted(STORED.glob(f"*/{name}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.parent.name)


def restore(dump, database):
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(dump.read_text())


@examples("ax_client.json")
def test_an_ax_experiment(path, planned):
    client = Client.load_from_json_file(str(path))
    assert list(client.get_next_trials(1)) == [6]
    # Each goes on as it began. That of 0.1.0 used Ax's model.
    assert len(planned) == (path.parent.name != "0.1.0")
    assert client.get_best_parameterization()[2] in range(6)


@examples("ax_client_on_axs_model.json")
def test_an_ax_experiment_on_axs_model(path, planned):
    assert list(Client.load_from_json_file(str(path)).get_next_trials(1)) == [6] and not planned


@examples("ax_client.sql")
@pytest.mark.slow
def test_an_ax_database(path, database, planned):
    restore(path, database.url.removeprefix("sqlite:///"))
    client = Client.load_from_database("stored", database)
    assert list(client.get_next_trials(1)) == [6] and len(planned[0][0].history.trials) == 6


@examples("ax_client_with_a_choice.json")
def test_an_ax_experiment_with_a_choice_and_a_running_trial(path):
    client = Client.load_from_json_file(str(path))
    assert client.summarize()["trial_status"].tolist() == ["COMPLETED"] * 5 + ["RUNNING"]
    assert client.get_next_trials(1)[6]["c"] in ("a", "b", "c")


@examples("optuna_study.pickle")
def test_an_optuna_study(path):
    study = pickle.loads(path.read_bytes())
    stored = [trial.params["x"] for trial in study.trials]
    study.optimize(parabola, 4)
    assert [trial.params["x"] for trial in study.trials[:8]] == stored
    # One random trial in 150 is this good, so the model must have learnt from the stored ones.
    assert min(trial.value for trial in study.trials[8:]) < 1e-3


@examples("optuna_study.sql")
def test_an_optuna_database_with_a_running_trial(path, tmp_path):
    restore(path, tmp_path / "study.db")
    study = optuna.load_study(
        study_name="stored",
        storage=f"sqlite:///{tmp_path}/study.db",
        sampler=EntropySearchSampler(n_startup_trials=5, seed=SEED),
    )
    running = study.trials[10]
    assert running.state == TrialState.RUNNING and list(running.params) == ["x"]
    assert {trial.state for trial in study.trials} == set(TrialState)

    def objective(trial):
        n = trial.suggest_int("n", 1, 64, log=True)
        choice = trial.suggest_categorical("c", ["a", None, 3])
        return parabola(trial) + abs(n - 8) / 8 + (choice is not None)

    study.optimize(objective, 3)
    assert study.trials[11].params["n"] == 8  # it was enqueued
    assert [trial.state for trial in study.trials[11:]] == [TrialState.COMPLETE] * 3
    assert study.trials[10] == running


@examples("acquisition.pickle")
def test_an_acquisition(path):
    stored = pickle.loads(path.read_bytes())
    fresh = EntropySearch(stored.model, representer_points=stored.representer_points, seed=SEED)
    X = torch.rand(20, 1, 2, dtype=torch.float64)
    assert relative_error(stored(X), fresh(X).detach()) < 0.05


@examples("more_acquisitions.pickle")
def test_acquisitions_give_the_values_that_they_gave_when_stored(path):
    stored = pickle.loads(path.read_bytes())
    for name, acquisition in stored["acquisitions"].items():
        # The first order uses scrambled Sobol points, and those depend on torch's version.
        rtol = 0.1 if "first order" in name else 1e-5
        assert torch.allclose(acquisition(stored["points"]), stored["values"][name], rtol), name
        assert acquisition.pmin.sum().item() == pytest.approx(1)
        assert acquisition.temperature >= 1


@examples("results.pickle")
def test_results(path):
    stored = pickle.loads(path.read_bytes())
    assert_estimates(stored["log_probability"], math.log(1 / 3))
    assert_estimates(stored["probability_of_minimum"], math.log(1 / 2))
    assert stored["probability_of_minimum"].d2_mean.shape == (2, 2, 2)
    assert stored["minimize"].x_iters.shape == (5, 1)
    assert isinstance(stored["warning"], ReliabilityWarning)


@examples("tuning_results.pickle")
def test_the_tuners_results(path):
    stored = pickle.loads(path.read_bytes())
    assert stored["optimizer"].trials == stored["trials"] and stored["trials"][0].constraints == {
        "c": 0.5
    }
    assert isinstance(stored["recommendation"], Recommendation)
    assert stored["recommendation"].params["kind"] == "b"
    # The wording differs between releases, and the numbers must not.
    found = stored["assessment"]
    for number in (
        f"{found.params['x']:.4g}",
        f"{found.stderr:.2g}",
        f"{found.regret_bound():.2g}",
    ):
        assert number in stored["printed"] and number in repr(found)
    assert stored["recommendation"].labels == stored["trials"][0].labels == {}
    assert plot_assessment(found, ax=Figure().subplots()).lines
    if path.parent.name in ("0.2.0", "0.3.0"):  # their assessments held no trials
        with pytest.raises(ValueError, match="Assess the study again"):
            found.importances()
    assert stored["minimize"].assessment.regret_bound() <= 0.01
    study = optuna.create_study(sampler=EntropySearchSampler(seed=SEED))
    study.optimize(parabola, 60, callbacks=[stored["callback"]])
    assert 24 <= len(study.trials) < 60  # its first look was at 12 trials of another study


@examples("optimizer.json")
def test_a_saved_optimizer(path):
    optimizer = Optimizer.load(path)
    assert optimizer.space == SPACE
    assert repr([trial.params["choice"] for trial in optimizer.trials[:8]]) == repr(CHOICES)
    values = [0.1 + 0.2, math.nan, -math.inf, None, -4.0, 2.0, 1.5, -1.0, None, None, None, 0.7]
    assert repr([trial.value for trial in optimizer.trials]) == repr(values)
    states = ["finished"] * 7 + ["pruned", "abandoned", "pending", "pending", "finished"]
    assert [trial.state for trial in optimizer.trials] == states
    assert optimizer.trials[6].stderr == 0.25 and optimizer.best.number == 5
    assert optimizer.ask().number == 12


@examples("conditional_optimizer.json")
def test_a_saved_optimizer_with_conditions(path):
    optimizer = Optimizer.load(path)
    assert optimizer.space == test_conditions.SPACE
    assert optimizer.best.params == {"kernel": "poly", "gamma": 0.01, "degree": 4, "offset": 0.5}
    assert [trial.params for trial in optimizer.pending] == [{"kernel": None}]
    assert all(set(t.params) == test_conditions.expected_names(t.params) for t in optimizer.ask(8))


@examples("constrained_optimizer.json")
def test_a_saved_optimizer_with_constraints_costs_and_a_fidelity(path):
    optimizer = Optimizer.load(path)
    assert optimizer.study.task.arguments == with_constraints().study.task.arguments
    assert optimizer.trials == with_constraints().trials
    assert optimizer.best.value == 0.3 and optimizer.ask().number == 5


@examples("front_optimizer.json")
def test_a_saved_optimizer_with_several_objectives(path):
    optimizer, original = Optimizer.load(path), make.with_a_front()
    assert optimizer.study.task.arguments == original.study.task.arguments
    assert optimizer.trials == original.trials
    assert [trial.params for trial in optimizer.front] == make.ROWS[4:]
    assert optimizer.ask().number == 11


@examples("training_optimizer.json")
def test_a_saved_optimizer_with_candidates_reports_and_an_earlier_study(path):
    optimizer = Optimizer.load(path)
    assert [len(trial.reports) for trial in optimizer.trials] == [4, 4, 4, 2, 1]
    assert optimizer.trials == make.with_training_runs().trials
    assert optimizer.should_prune(optimizer.pending[0])  # it has diverged
    assert optimizer.__getstate__()["earlier"] == json.loads(path.read_text())["earlier"]
    assert optimizer.ask().params in make.ROWS


@examples("imperfect_optimizer.json")
def test_a_saved_optimizer_with_censored_values_plates_and_a_ranking(path):
    optimizer = Optimizer.load(path)
    values = [AtLeast(9), AtMost(1), Between(2, 3), 4.0, None]
    assert [trial.value for trial in optimizer.trials] == values
    assert [trial.block for trial in optimizer.trials[1:3]] == [("plate", False), ("plate", True)]
    assert [list(trial.rankings) for trial in optimizer.trials] == [
        [],
        [(0, 1)],
        [(0, 1)],
        [],
        [(0, 0)],
    ]
    with pytest.raises(ValueError, match="value_range"):
        optimizer.tell({"x": 0.9}, -1.0)
    assert optimizer.ask().number == 5


@examples("blocks_optimizer.json")
def test_a_saved_optimizer_with_blocks(path):
    optimizer = Optimizer.load(path)
    assert [trial.block for trial in optimizer.trials] == [2, "größe", 2, (3, 0.5), (3, 0.5)]
    assert [trial.value for trial in optimizer.trials] == [1.1, 5.1, 1.6, 8.6, None]
    assert optimizer.ask().block in ("größe", 2, (3, 0.5))


@examples("amended_optimizer.json")
def test_a_saved_optimizer_with_labels_a_table_a_retraction_and_a_dropped_choice(path):
    optimizer = Optimizer.load(path)
    assert [trial.labels["name"] for trial in optimizer.trials] == make.SHEET["name"].tolist()
    assert [trial.value for trial in optimizer.trials] == [0.4, 0.3, 0.2, 0.1]
    assert [trial.value for trial in optimizer.trials[1].retracted] == [30]
    assert optimizer.tell_table(make.SHEET, value="loss") == []
    assert optimizer.best.value == 0.3 and optimizer.ask().labels["name"].startswith("a")


@examples("explained_assessments.pickle")
def test_an_assessment_answers_further_questions(path):
    for found, predictions, comparison, importances in pickle.loads(path.read_bytes()):
        # The objective is (x - 0.6)^2, and 1 more for the kind "a".
        for one, truth in zip(
            predictions + found.predict(make.SETTINGS), [1.25, 0] * 2, strict=True
        ):
            assert abs(one.value - truth) < TOLERANCE * one.stderr + 0.01 < 1
        assert comparison.p_better < 0.05 and found.compare(*make.SETTINGS).p_better < 0.05
        assert list(importances) == list(found.importances()) == ["kind", "x"]


def assert_has_the_notes(assessment):
    study = assessment.subject.study
    assert [trial.value for trial in study.history.trials] == [1, 2, 3, 4, AtLeast(5), AtLeast(5)]
    assert [trial.block for trial in study.history.trials] == [("plate", 0), ("plate", 1)] * 3
    assert assessment.predict([{"x": -4.0}])[0].interval[0] >= 0


@examples("optuna_study_with_notes.sql")
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_an_optuna_database_with_a_range_censored_values_and_plates(path, tmp_path):
    restore(path, tmp_path / "study.db")
    study = optuna.load_study(study_name="stored", storage=f"sqlite:///{tmp_path}/study.db")
    assert_has_the_notes(for_optuna.assess(study, seed=SEED))


@examples("ax_client_with_notes.json")
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_an_ax_experiment_with_a_range_censored_values_and_plates(path):
    assert_has_the_notes(for_ax.assess(Client.load_from_json_file(str(path)), seed=SEED))


@examples("more_tuning_results.pickle")
def test_a_runs_report_and_a_fronts_answers(path):
    stored = pickle.loads(path.read_bytes())
    assert isinstance(stored["report"], RunReport) and not stored["report"].errors
    assert stored["front"].regret_bound() == stored["bound"] and "speed" in repr(stored["front"])
    assert stored["front"].band("error", "speed").limits.size > 10
    assert 0.4 < stored["compromise"].params["x"] < 1


@examples("search.pickle")
@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_a_fitted_search(path):
    search = pickle.loads(path.read_bytes())
    assert search.best_score_ > 0.95 and search.score(*load_iris(return_X_y=True)) > 0.95
    assert len(search.assessment_.p_best) == len(search.cv_results_["params"]) == 12


@examples("ax_pruner.json")
def test_an_ax_pruner(path):
    assert object_from_json(json.loads(path.read_text())) == PruneWhenSure(0.9, max_step=30)
