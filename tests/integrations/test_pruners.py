import pickle

import numpy as np
import optuna
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json

from es_linconga import Optimizer
from es_linconga.integrations import ax as for_ax
from es_linconga.integrations.ax.experiment import to_study
from es_linconga.integrations.ax.space import AxSpace
from es_linconga.integrations.optuna import EntropySearchSampler, PruneWhenSure
from es_linconga.integrations.optuna.trials import read_study
from tests.curves import SPACE, STEPS, final_loss, loss_at, random_params, train
from tests.helpers import SEED, TOLERANCE

SOURCE = np.random.default_rng(SEED)
SETTINGS = [random_params(SOURCE) for _ in range(20)]


@pytest.fixture(scope="module")
def lengths():
    """Of the runs under `Optimizer`. Every front end must decide as it does."""
    optimizer = Optimizer(SPACE, seed=0)
    found = [len(train(optimizer, optimizer.ask(fixed=params)).reports) for params in SETTINGS]
    assert min(found) < 10
    return found


def objective(trial, sign=1):
    params = {name: trial.suggest_float(name, 0, 1) for name in SPACE}
    for step in STEPS:
        trial.report(sign * loss_at(params, step), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return sign * loss_at(params, step)


def run_settings(pruner, sign=1, storage=None):
    direction = "minimize" if sign > 0 else "maximize"
    sampler = optuna.samplers.RandomSampler()
    study = optuna.create_study(
        storage=storage, sampler=sampler, pruner=pruner, direction=direction
    )
    for params in SETTINGS:
        study.enqueue_trial(params)
    study.optimize(lambda trial: objective(trial, sign), len(SETTINGS))
    return study


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_optuna_prunes_as_the_optimiser_does(sign, lengths, tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db" if sign < 0 else None
    study = run_settings(pickle.loads(pickle.dumps(PruneWhenSure())), sign, storage)
    assert [trial.last_step for trial in study.trials] == lengths


def test_trials_without_parameters_are_pruned_by_their_curves():
    def train_the_next(trial):
        for step in STEPS:
            trial.report(loss := loss_at(SETTINGS[trial.number], step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = optuna.create_study(pruner=PruneWhenSure())
    study.optimize(train_the_next, len(SETTINGS))
    assert sum(trial.last_step < len(STEPS) / 2 for trial in study.trials) >= 5
    assert study.best_value == pytest.approx(min(map(final_loss, SETTINGS)), abs=0.03)


def test_nothing_is_pruned_from_max_step_on():
    assert {t.last_step for t in run_settings(PruneWhenSure(max_step=1)).trials} == {STEPS[-1]}


def test_runs_that_another_pruner_stopped_get_forecasts_near_the_truth():
    """On these curves the forecasts are too low by 1.5 standard errors on average."""
    study = run_settings(optuna.pruners.MedianPruner())
    _, translated = read_study(study, study.trials)
    _, values, stderr, is_forecast, *_ = translated.history.measurements["objective"]
    errors = (values.numpy() - [final_loss(params) for params in SETTINGS])[is_forecast]
    assert len(errors) and (np.abs(errors) < (1.5 + TOLERANCE) * stderr[is_forecast].numpy()).all()


@pytest.mark.slow
def test_our_sampler_and_pruner_in_a_conditional_space():
    def branching(trial):
        is_deep = trial.suggest_categorical("kind", ["flat", "deep"]) == "deep"
        extra = trial.suggest_int("depth", 1, 4) if is_deep else 0
        return objective(trial) + 0 * extra

    study = optuna.create_study(sampler=EntropySearchSampler(seed=SEED), pruner=PruneWhenSure())
    study.optimize(branching, 35)
    assert study.best_value < 0.14
    assert sum(trial.state.name == "PRUNED" for trial in study.trials) >= 3


@pytest.mark.parametrize("kind", [PruneWhenSure, for_ax.PruneWhenSure])
def test_bad_arguments(kind):
    with pytest.raises(ValueError, match="confidence"):
        kind(98)
    with pytest.raises(ValueError, match="max_step"):
        kind(max_step="last")


def test_the_ax_strategy_survives_json():
    pruner = for_ax.PruneWhenSure(0.9, max_step=30)
    copy = object_from_json(object_to_json(pruner))
    assert type(copy) is for_ax.PruneWhenSure and copy == pruner != for_ax.PruneWhenSure()


@pytest.mark.slow
def test_ax_prunes_as_the_optimiser_does(lengths):
    client = Client()
    client.configure_experiment([RangeParameterConfig(name, (0, 1), "float") for name in SPACE])
    client.configure_optimization(objective="score")
    client.set_early_stopping_strategy(for_ax.PruneWhenSure())
    found = []
    for params in SETTINGS:
        index = client.attach_trial(params)
        for step in STEPS:
            client.attach_data(index, {"score": -loss_at(params, step)}, progression=step)
            if client.should_stop_trial_early(index):
                client.mark_trial_early_stopped(index)
                break
        else:
            client.complete_trial(index)
        found.append(step)
    assert found == lengths
    experiment = client._experiment
    study = to_study(experiment, AxSpace(experiment.search_space), experiment.lookup_data())
    _, _, stderr, is_forecast, *_ = study.history.measurements["objective"]
    assert is_forecast.any() and (stderr[is_forecast] > 0).all()
