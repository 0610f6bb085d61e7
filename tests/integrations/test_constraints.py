"""Constraints and a cheap fidelity, through Optuna and Ax."""

import datetime

import optuna
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from es_linconga import ReliabilityWarning
from es_linconga.integrations import ax as ax_integration
from es_linconga.integrations.optuna import EntropySearchSampler, StopWhenSure, assess
from es_linconga.integrations.optuna.trials import FIDELITY, _cost
from tests.helpers import SEED
from tests.integrations.test_ax import make_client, run
from tests.optimize.test_constraints import assert_solved, bowl
from tests.optimize.test_fidelity import loss

pytestmark = pytest.mark.filterwarnings("ignore:.*held-out:es_linconga.ReliabilityWarning")


def limited(trial, name="total", limit=0.9):
    x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
    trial.set_constraint(name, limit - (x + y))
    return bowl(x, y)


@pytest.mark.slow
def test_the_sampler_finds_the_constrained_optimum_and_the_callback_stops_there():
    study = optuna.create_study(sampler=EntropySearchSampler(n_startup_trials=5, seed=SEED))
    callback = StopWhenSure(0.01)
    study.optimize(lambda trial: limited(trial, name="objective"), 60, callbacks=[callback])
    assert len(study.trials) < 60 and callback.assessment.p_feasible >= 0.95
    assert_solved(study.best_params, 0.01)


@pytest.mark.slow
def test_a_constraint_that_is_set_only_when_violated():
    def objective(trial):
        x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
        if x + y < 0.9:
            trial.set_constraint("total", 0.9 - x - y)
        return bowl(x, y)

    study = optuna.create_study(sampler=EntropySearchSampler(seed=SEED))
    study.optimize(objective, 35)
    assert_solved(study.best_params, 0.03)


@pytest.mark.slow
def test_any_samplers_study_is_assessed_under_its_constraints():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(SEED))
    study.optimize(limited, 30)
    found = assess(study, seed=SEED)
    assert_solved(found.params, 0.01)
    assert found.p_best.argmax() == study.best_trial.number


@pytest.mark.slow
def test_a_study_with_nothing_feasible_is_not_stopped():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(SEED))
    study.optimize(lambda trial: limited(trial, limit=3), 14, callbacks=[StopWhenSure(100)])
    assert len(study.trials) == 14
    with pytest.warns(ReliabilityWarning, match="feasible"):
        assert assess(study, seed=SEED).p_feasible < 0.05


def trained(trial):
    x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
    epochs = trial.suggest_int("epochs", 1, 64, log=True)
    trial.set_user_attr("es_linconga:cost", epochs)
    return loss(x, y, epochs)


@pytest.mark.slow
def test_the_sampler_uses_a_cheap_fidelity_and_assess_remembers_it(tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    sampler = EntropySearchSampler(fidelity="epochs", seed=SEED)
    optuna.create_study(storage=storage, sampler=sampler, study_name="s").optimize(trained, 40)
    study = optuna.load_study(study_name="s", storage=storage)
    epochs = [trial.params["epochs"] for trial in study.trials]
    assert sum(epochs) < 40 * 64 * 0.7 and 64 in epochs
    found = assess(study, seed=SEED)
    assert found.params["epochs"] == 64 and loss(**found.params) < 0.003


def test_a_trials_cost_is_its_duration_without_the_samplers_time():
    mark = {FIDELITY: {"name": "epochs", "sampling_seconds": 2.0}}
    trial = optuna.trial.create_trial(value=1.0, system_attrs=mark)
    trial.datetime_complete = trial.datetime_start + datetime.timedelta(seconds=5)
    assert _cost(trial) == 3


def test_a_fidelity_that_the_objective_lacks_is_refused():
    study = optuna.create_study(sampler=EntropySearchSampler(fidelity="steps", seed=SEED))
    with pytest.raises(ValueError, match="fidelity is 'steps'"):
        study.optimize(trained, 2)


@pytest.mark.slow
@pytest.mark.parametrize("use_ax_model", [False, True])
@pytest.mark.parametrize(("limit", "sign"), [("w <= 11", 1), ("w >= -11", -1)])
def test_axs_outcome_constraints(limit, sign, use_ax_model):
    client = make_client("-y", strategy={"use_ax_model": use_ax_model}, outcome_constraints=[limit])
    run(client, lambda x: {"y": (x - 3) ** 2, "w": sign * (10 + 2 * x)}, 14)
    tried = client.summarize()["x"]
    assert tried[tried <= 0.5].max() > 0.4
    found = ax_integration.assess(client, seed=SEED)
    assert 0.4 < found.params["x"] <= 0.5 and found.p_feasible >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("limits", [["c >= 4", "c <= 6"], ["c <= 6", "c >= 4"]])
@pytest.mark.parametrize(("objective", "end"), [("y", 0.6), ("-y", 0.4)])
def test_both_sides_of_a_band_hold_in_ax(limits, objective, end):
    client = make_client(objective, outcome_constraints=limits)
    run(client, lambda x: {"y": x, "c": 10 * x}, 12)
    tried = client.summarize()["x"]
    assert (tried[tried.between(0.4, 0.6)] - end).abs().min() < 0.02


@pytest.mark.slow
def test_an_ax_experiment_with_missing_values_is_assessed_under_its_constraints():
    client = Client()
    client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
    client.configure_optimization("y", outcome_constraints=["w <= 0.25"])
    for step in range(16):
        x = step / 15
        measured = {"y": x} if step % 3 == 1 else {"y": x, "w": x**2}
        client.attach_data(client.attach_trial({"x": x}), measured)
        client._experiment.trials[step].mark_completed()
    assert ax_integration.assess(client, seed=SEED).params["x"] == pytest.approx(0.5, abs=0.02)
