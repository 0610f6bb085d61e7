"""Several objectives through Optuna and Ax."""

import optuna
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from optuna.pruners import HyperbandPruner

from es_linconga import ParetoEntropySearch
from es_linconga.integrations import ax
from es_linconga.integrations.optuna import EntropySearchSampler, StopWhenSure, assess
from tests.helpers import SEED
from tests.optimize.test_front import OBJECTIVES, filled, losses, measure, missed

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*set_metric_names", "ignore:Encountered a `MultiObjective` without"
)


def objective(trial):
    return list(measure({name: trial.suggest_float(name, 0, 1) for name in "xy"}).values())


def make_study(sampler):
    return optuna.create_study(directions=list(OBJECTIVES.values()), sampler=sampler)


def make_client(objective="-error, speed", constraints=None, **strategy):
    client = Client(random_seed=SEED)
    client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in "xy"])
    client.configure_optimization(objective, constraints)
    client.set_generation_strategy(
        ax.generation_strategy(num_initial_trials=5, seed=SEED, **strategy)
    )
    return client


def run(client, count):
    for _ in range(count):
        for index, params in client.get_next_trials(1).items():
            client.complete_trial(index, measure(params))


@pytest.mark.slow
def test_optuna_finds_the_front_and_stops_when_sure():
    study, stop = make_study(EntropySearchSampler(seed=SEED)), StopWhenSure([0.06, 6])
    study.optimize(objective, 80, callbacks=[stop])
    assert len(study.trials) < 80 and missed(study.best_trials) < 0.06
    assert list(stop.assessment.regret_bound()) == ["objective_0", "objective_1"]


@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
@pytest.mark.slow
def test_failed_pruned_and_infeasible_trials_of_optuna():
    def troubled(trial):
        values = objective(trial)
        trial.set_constraint("left", trial.params["x"] - 0.5)
        if trial.number in (3, 4):
            raise [optuna.TrialPruned, OSError][trial.number - 3]
        return values

    study = make_study(EntropySearchSampler(seed=SEED))
    study.optimize(troubled, 22, catch=[OSError])
    found = assess(study, seed=SEED)
    assert 0.45 < max(point.params["x"] for point in found.front) <= 0.501
    assert not found.p_front[[t.number for t in study.trials if t.params["x"] > 0.501]].any()


@pytest.mark.slow
def test_the_front_ends_agree_on_the_same_history():
    optimizer = filled(count=16, constraints={"error": (None, 0.2)})
    study, client = make_study(None), make_client(constraints=["error <= 0.2"])
    study.set_metric_names(list(OBJECTIVES))
    for trial in optimizer.trials:
        study.enqueue_trial(trial.params)
        client.complete_trial(client.attach_trial(trial.params), trial.values)
    study.optimize(objective, 16)
    for theirs, own in (
        (ax.assess(client, seed=1), optimizer),
        (assess(study, seed=1), optimizer.changed(constraints=None)),
    ):
        ours = own.assess(seed=1)
        assert theirs.front == ours.front and theirs.regret_bound() == ours.regret_bound()


@pytest.mark.slow
def test_ax_keeps_to_its_thresholds_and_its_own_frontier_works(tmp_path):
    client = make_client(constraints=["error <= 0.1", "speed >= -40"])
    run(client, 14)
    client.save_to_json_file(str(tmp_path / "client.json"))
    client = Client.load_from_json_file(str(tmp_path / "client.json"))
    run(client, 6)
    assert (client.summarize().error[14:] <= 0.11).sum() >= 4
    frontier = client.get_pareto_frontier()
    assert len(frontier) >= 4 and all(losses(params)[0] < 0.11 for params, *_ in frontier)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["default", "entropy_search"])
def test_axs_own_model_keeps_the_objectives_apart(policy, monkeypatch):
    built = []
    forward = ParetoEntropySearch.forward
    monkeypatch.setattr(
        ParetoEntropySearch, "forward", lambda a, X: built.append(a) or forward(a, X)
    )
    client = make_client(use_ax_model=True, policy=policy)
    run(client, 6)
    assert bool(built) == (policy == "entropy_search")
    if built:
        assert built[0]._question.frame.warps[0].unit == -built[0]._question.frame.warps[1].unit


def test_what_cannot_work_is_refused_at_once():
    many = optuna.create_study(directions=["minimize"] * 7, sampler=EntropySearchSampler())
    with pytest.raises(ValueError, match="7 objectives"):
        many.ask()
    with pytest.raises(ValueError, match="an amount for each"):
        make_study(None).optimize(objective, 1, callbacks=[StopWhenSure(0.1)])


def test_several_directions_under_hyperband():
    sampler, pruner = EntropySearchSampler(n_startup_trials=3, seed=SEED), HyperbandPruner()
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler, pruner=pruner)
    study.optimize(lambda trial: ((x := trial.suggest_float("x", 0, 1)), 1 - x), n_trials=6)
    assert len(study.best_trials) == 6
