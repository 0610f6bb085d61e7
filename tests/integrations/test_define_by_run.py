"""Optuna objectives whose space depends on their own values."""

import math

import optuna
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler, TPESampler
from optuna.storages.journal import JournalFileBackend, JournalStorage

from es_linconga.integrations.optuna import EntropySearchSampler, assess
from tests.helpers import SEED

pytestmark = [
    pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning"),
    pytest.mark.filterwarnings("ignore:Choices for a categorical"),
    pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning"),
]
SAMPLERS = [RandomSampler, TPESampler, pytest.param(EntropySearchSampler, marks=pytest.mark.slow)]


def run(objective, sampler, count, storage=None):
    study = optuna.create_study(sampler=sampler(seed=SEED), storage=storage)
    study.optimize(objective, count)
    return study


def replay(objective, params):
    """The objective's value, if it asks for just these params and each is within its range."""
    trial = optuna.trial.FixedTrial(params)
    value = objective(trial)
    assert trial.params == params
    for name, one in trial.distributions.items():
        assert one._contains(one.to_internal_repr(params[name]))
    return value


def two_rates(trial):
    if trial.suggest_categorical("kind", ["adam", "sgd"]) == "adam":
        return 0.2 + 0.1 * (math.log10(trial.suggest_float("rate", 1e-5, 1e-3, log=True)) + 4) ** 2
    return 0.1 * (math.log10(trial.suggest_float("rate", 1e-2, 1, log=True)) + 1) ** 2


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.slow
def test_one_name_has_a_range_for_each_branch(sampler):
    found = assess(run(two_rates, sampler, 36), seed=SEED)
    assert replay(two_rates, found.params) < 0.002
    assert list(found.intervals) == ["kind", "rate"] and "rate" in str(found)


def below(trial):
    a = trial.suggest_float("a", 0, 1)
    return (a - 0.3) ** 2 + (trial.suggest_float("b", 0, a) - 0.8) ** 2 - 0.125


def shares(trial):
    a = trial.suggest_float("a", 0, 1)
    b = trial.suggest_float("b", 0, 1 - a)
    c = trial.suggest_float("c", 0, 1 - a - b)
    return (a - 0.5) ** 2 + (b - 0.5) ** 2 + (c - 0.6) ** 2 - 0.12


def counts(trial):
    low = trial.suggest_int("low", 1, 20)
    return ((low - 14) ** 2 + (trial.suggest_int("high", low + 2, 30) - 8) ** 2 - 32) / 500


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("objective", [below, shares, counts])
@pytest.mark.slow
def test_a_range_that_is_linear_in_other_values_is_a_known_constraint(objective, sampler):
    found = assess(run(objective, sampler, 40), seed=SEED)
    assert replay(objective, found.params) < 0.005
    assert not any("do not show" in doubt for doubt in found.doubts)


def below_a_curve(trial):
    a = trial.suggest_float("a", 0.1, 1)
    return (a - 0.3) ** 2 + (trial.suggest_float("b", 0, a**2) - 0.8) ** 2


def asked_by_a_product(trial):
    x, y = (trial.suggest_float(name, -1, 1) for name in "xy")
    return x + y + (trial.suggest_float("z", 0, 1) if x * y < 0 else 0)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    ("objective", "what"),
    [(below_a_curve, "the range of 'b'"), (asked_by_a_product, "when 'z' is asked for")],
)
def test_where_the_trials_show_no_rule_the_advice_was_tried(objective, what, sampler):
    study = run(objective, sampler, 30)
    found = assess(study, seed=SEED)
    assert found.params in [trial.params for trial in study.trials]
    assert any(f"do not show {what}" in doubt for doubt in found.doubts)


@pytest.mark.slow
def test_advice_keeps_out_of_the_gap_between_two_branches():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.5) ** 2 + (0 * trial.suggest_float("y", 0, 1) if x > 0.35 else 0)

    study = optuna.create_study(sampler=RandomSampler(SEED))
    for x in (0, 0.05, 0.1, 0.2, 0.25, 0.3, 0.75, 0.8, 0.85, 0.9, 0.95, 1):
        study.enqueue_trial({"x": x})
    study.optimize(objective, 12)
    found = assess(study, seed=SEED)
    assert replay(objective, found.params) == pytest.approx(0.04)
    assert "untried values of 'x'" in str(found) and found.regret_bound() > 0.035


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.slow
def test_a_constraint_of_one_branch_does_not_bind_the_other(sampler):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        if trial.suggest_categorical("size", ["big", "small"]) == "small":
            return (x - 0.8) ** 2
        trial.set_constraint("memory", x - 0.5)
        return 0.5 + (x - 0.3) ** 2

    found = assess(run(objective, sampler, 30), seed=SEED)
    assert found.params == {"size": "small", "x": pytest.approx(0.8, abs=0.1)}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["SQLite", "journal"])
def test_tuples_as_choices_work_as_in_memory(kind, tmp_path):
    layers = [(8,), (16, 8), (32, 16), (64, (32, 16))]

    def objective(trial):
        chosen = trial.suggest_categorical("layers", layers)
        return (chosen != (32, 16)) + (trial.suggest_float("x", 0, 1) - 0.3) ** 2

    journal = JournalStorage(JournalFileBackend(str(tmp_path / "journal")))
    storage = journal if kind == "journal" else f"sqlite:///{tmp_path}/study.db"
    stored, in_memory = (run(objective, EntropySearchSampler, 18, one) for one in (storage, None))
    assert [t.value for t in stored.trials] == [t.value for t in in_memory.trials]
    assert assess(stored, seed=SEED).params["layers"] == (32, 16)


def test_values_are_chosen_given_those_of_a_partial_fixed_sampler():
    def objective(trial):
        x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
        return (x - y) ** 2 + 0.3 * y

    study = run(objective, RandomSampler, 15)
    study.sampler = PartialFixedSampler({"y": 0.8}, EntropySearchSampler(seed=SEED))
    study.optimize(objective, 4)
    assert min(trial.value for trial in study.trials[15:]) < 0.24 + 1e-3
