import copy
import math

import numpy as np
import optuna
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from optuna.trial import TrialState

from es_linconga.integrations import ax as ax_integration
from es_linconga.integrations.optuna import EntropySearchSampler, StopWhenSure, assess
from tests.helpers import SEED
from tests.integrations.test_optuna import parabola

# Random trials now and then hold one that the others predict badly.
pytestmark = pytest.mark.filterwarnings("ignore:.*held-out:es_linconga.ReliabilityWarning")


def conditional(trial):
    trial.suggest_int("constant", 7, 7)
    rate = math.log10(trial.suggest_float("rate", 1e-4, 1, log=True))
    if trial.suggest_categorical("kind", ["deep", None]) is None:
        return (rate + 3) ** 2 + 3 + trial.suggest_float("shallow only", 0, 1)
    return (rate + 3) ** 2 + (trial.suggest_int("depth", 1, 5) - 4) ** 2 / 2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_conditional_study_with_trials_in_every_state(sign):
    direction = "minimize" if sign == 1 else "maximize"
    study = optuna.create_study(direction=direction, sampler=optuna.samplers.RandomSampler(SEED))
    for state in (TrialState.RUNNING, TrialState.FAIL, TrialState.PRUNED):
        trial = study.ask()
        trial.suggest_float("rate", 1e-4, 1, log=True)
        if state != TrialState.RUNNING:
            study.tell(trial, state=state)
    study.optimize(lambda trial: sign * conditional(trial), 70)
    study.enqueue_trial({"rate": 0.5})
    before = copy.deepcopy(study.trials)
    found = assess(study, seed=SEED)
    assert study.trials == before
    assert found.params == {
        "constant": 7,
        "depth": 4,
        "kind": "deep",
        "rate": pytest.approx(1e-3, rel=0.3),
    }
    assert abs(found.value) < 0.1 and found.intervals["kind"]["deep"] > 0.95
    assert len(found.p_best) == 74 and found.p_best[[0, 1, 2, 73]].sum() == 0
    assert found.p_best.argmax() == study.best_trial.number


@pytest.mark.parametrize("sampler", [optuna.samplers.TPESampler, EntropySearchSampler])
@pytest.mark.slow
def test_the_callback_stops_any_sampler_within_the_tolerance(sampler):
    study = optuna.create_study(sampler=sampler(seed=SEED))
    callback = StopWhenSure(0.2)
    study.optimize(parabola, 100, callbacks=[callback])
    assert len(study.trials) <= 48 and study.best_value < 0.2
    assert callback.assessment.params["x"] == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_a_loop_of_ask_and_tell_can_ask_whether_to_stop():
    study = optuna.create_study()
    callback = StopWhenSure(0.5)
    answers = []
    for x in range(12):
        study.enqueue_trial({"x": -5 + 10 * x / 11})
        trial = study.ask()
        last = study.tell(trial, parabola(trial))
        answers.append(callback.should_stop(study))
    assert answers == [False] * 11 + [True], callback.assessment
    assert StopWhenSure(0.5)(study, last) is True


def test_studies_that_cannot_be_assessed_are_refused():
    with pytest.raises(ValueError, match="study must be an Optuna Study"):
        assess("study")
    with pytest.raises(ValueError, match="no finished trial"):
        assess(optuna.create_study())
    with pytest.raises(ValueError, match="tolerance must be"):
        StopWhenSure(None)


def ax_client(parameters, objective, constraints=None):
    client = Client()
    client.configure_experiment(parameters, constraints)
    client.configure_optimization(objective)
    return client


X_AND_Y = [RangeParameterConfig(name, (0.0, 1.0), "float") for name in "xy"]


@pytest.mark.parametrize(
    ("objective", "value"), [("-loss", 1), ("score", -1), ("score - loss", -2)]
)
@pytest.mark.slow
def test_ax_under_a_parameter_constraint(objective, value):
    client = ax_client(X_AND_Y, objective, ["x + y <= 1"])
    client.configure_tracking_metrics([name for name in ("loss", "score") if name not in objective])
    client.mark_trial_failed(client.attach_trial({"x": 0.01, "y": 0.02}))
    client.attach_trial({"x": 0.2, "y": 0.2})
    for x, share in np.random.default_rng(SEED).random((25, 2)).tolist():
        y = (1 - x) * share**0.3
        loss = 0.5 + (x - 1) ** 2 + (y - 1) ** 2
        client.complete_trial(client.attach_trial({"x": x, "y": y}), {"loss": loss, "score": -loss})
    before = client.summarize()
    found = ax_integration.assess(client, seed=SEED)
    assert client.summarize().equals(before)
    assert sum(found.params.values()) <= 1 + 1e-6 and found.value == pytest.approx(value, rel=0.1)
    assert all(sum(params.values()) <= 1 + 1e-6 for params in found.optima)
    assert found.p_best.argmax() == before["loss"].idxmin() and len(found.p_best) == 27


@pytest.mark.slow
def test_ax_with_every_kind_of_parameter():
    parameters = [
        X_AND_Y[0],
        ChoiceParameterConfig("size", [16, 32, 128], "int", is_ordered=True),
        ChoiceParameterConfig(
            "kind",
            ["a", "b"],
            "str",
            is_ordered=False,
            dependent_parameters={"a": [], "b": ["size"]},
        ),
        ChoiceParameterConfig("fixed", ["only"], "str"),
        DerivedParameterConfig("twice", "2 * x", "float"),
    ]
    client = ax_client(parameters, "-loss")
    for x in np.linspace(0, 1, 6).tolist():
        for extra, loss in (
            ({"kind": "a"}, 1),
            *(({"kind": "b", "size": s}, abs(s - 32) / 100) for s in (16, 32, 128)),
        ):
            index = client.attach_trial({"x": x, "fixed": "only", "twice": 2 * x} | extra)
            client.complete_trial(index, {"loss": (loss + (x - 0.4) ** 2, 0.001)})
    found = ax_integration.assess(client, seed=SEED)
    assert found.params == pytest.approx(
        {"x": 0.4, "twice": 0.8, "size": 32, "kind": "b", "fixed": "only"}, abs=0.1
    )
    assert found.intervals["size"][32] > 0.9


@pytest.mark.filterwarnings("ignore:.*Only . different")
@pytest.mark.slow
def test_ax_trials_all_count_under_a_fixed_parent_and_on_steps():
    parameters = [
        ChoiceParameterConfig("kind", ["a", "b"], "str", False, {"a": [], "b": ["fixed"]}),
        ChoiceParameterConfig("fixed", ["only"], "str", None, {"only": ["y"]}),
        RangeParameterConfig("x", (0.0, 1.0), "float", step_size=0.1),
        X_AND_Y[1],
    ]
    client = ax_client(parameters, "-loss")
    for step in range(11):
        for extra in ({"kind": "a"}, {"kind": "b", "fixed": "only", "y": step * 0.37 % 1}):
            loss = abs(step - 3) / 10 + (extra["kind"] == "b")
            client.complete_trial(
                client.attach_trial({"x": step / 10} | extra), {"loss": (loss, 0)}
            )
    found = ax_integration.assess(client, seed=SEED)
    assert found.params == pytest.approx({"kind": "a", "x": 0.3}) and found.p_best[6] > 0.9


def test_ax_experiments_that_cannot_be_assessed_are_refused():
    for client, message in (
        (Client(), "needs an experiment"),
        (ax_client(X_AND_Y, "-loss"), "nothing to assess"),
        (ax_client(X_AND_Y, "-loss, score"), "nothing to assess"),
    ):
        with pytest.raises(ValueError, match=message):
            ax_integration.assess(client)
