import json
import math
import pickle
from itertools import product

import numpy as np
import optuna
import pytest

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga.integrations.optuna import EntropySearchSampler
from tests.helpers import SEED

SPACE = {name: Real(0, 1) for name in "abc"}
OPTIMUM = {"a": 0.15, "b": 0.85, "c": 0.2}


def loss(params):
    return sum((params.get(name, best) - best) ** 2 for name, best in OPTIMUM.items())


def finished(space=SPACE, objective=loss, count=40, **options):
    optimizer = Optimizer(space, num_initial=count, seed=SEED + 1, **options)
    optimizer.run(objective, count)
    return optimizer


@pytest.fixture(scope="module")
def related():
    return finished()


def first_trial(earlier, space=SPACE, **options):
    return Optimizer(space, earlier=earlier, seed=SEED, **options).ask().params


def test_the_first_trial_is_near_the_earlier_optimum(related):
    assert loss(first_trial([related])) < 0.15 < 0.3 < loss(first_trial([]))


def test_units_and_direction_do_not_matter(related):
    other = finished(objective=lambda params: -math.exp(40 * loss(params)), maximize=True)
    assert first_trial([other]) == first_trial([related])


def test_ranges_kinds_and_parameters_may_differ():
    before = {"a": Real(0.01, 2, log=True), "b": Real(0.5, 1), "gone": Integer(0, 3)}
    params = first_trial([finished(before)])
    assert params["a"] == pytest.approx(0.15, abs=0.2) and params["b"] == pytest.approx(
        0.85, abs=0.2
    )


def test_choices_are_matched_by_value():
    def objective(params):
        return {"x": 0, "y": 1, "z": 2}[params["kind"]] + 0.1 * params["a"]

    earlier = finished({"kind": Categorical(["x", "y", "z"]), "a": Real(0, 1)}, objective)
    space = {"kind": Categorical(["z", "new", "y"]), "a": Real(0, 1)}
    assert first_trial([earlier], space)["kind"] != "z"


@pytest.mark.slow
def test_infeasible_and_failed_trials_count_as_poor():
    def objective(params):
        return {"objective": math.nan if params["b"] > 0.6 else loss(params), "a": params["a"]}

    params = first_trial([finished(objective=objective, count=80, constraints={"a": (0.5, None)})])
    assert params["a"] > 0.4 and params["b"] < 0.7


def test_studies_that_disagree_each_get_a_turn(related):
    mirrored = finished(objective=lambda params: loss({n: 1 - v for n, v in params.items()}))
    trials = Optimizer(SPACE, earlier=[related, mirrored], seed=SEED).ask(3)
    assert min(t.params["a"] for t in trials) < 0.4 and max(t.params["a"] for t in trials) > 0.6


@pytest.mark.slow
def test_a_misleading_study_is_overruled():
    optimizer = Optimizer(SPACE, earlier=[finished(maximize=True)], seed=SEED)
    optimizer.run(loss, 22)
    assert loss(optimizer.trials[0].params) > 1 and optimizer.best.value < 0.02


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
@pytest.mark.slow
def test_no_answer_rests_on_them(related):
    guided = Optimizer(SPACE, earlier=[related], seed=SEED)
    guided.run(loss, 9)
    plain = guided.changed(earlier=())
    assert guided.recommend() == plain.recommend()
    assert guided.assess().regret_bound() == plain.assess().regret_bound()


def test_a_saved_study_needs_no_other_file(related, tmp_path):
    related.save(tmp_path / "earlier.json")
    optimizer = Optimizer(SPACE, earlier=[tmp_path / "earlier.json"], seed=SEED)
    optimizer.run(loss, 8, checkpoint=tmp_path / "study.json")
    (tmp_path / "earlier.json").unlink()
    resumed = Optimizer(SPACE, budget=8)
    resumed.run(loss, 8, checkpoint=tmp_path / "study.json")
    twins = [
        Optimizer.load(tmp_path / "study.json"),
        pickle.loads(pickle.dumps(optimizer)),
        resumed,
    ]
    expected = optimizer.ask()
    assert all(twin.ask() == expected for twin in twins)


@pytest.mark.parametrize("damage", [{"loss": "low"}, {"params": 3}, {"objective": 1}, {"new": 0}])
def test_a_damaged_earlier_result_is_refused(damage, related, tmp_path):
    Optimizer(SPACE, earlier=[related]).save(path := tmp_path / "study.json")
    document = json.loads(path.read_text())
    document["earlier"][0][0] |= damage
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="earlier"):
        Optimizer.load(path)


def test_those_that_cannot_help_are_refused_by_name(related):
    strange = finished({"other": Real(0, 1)}, lambda params: params["other"], 5)
    worded = finished({"a": Categorical(["p", "q"])}, lambda params: params["a"] == "p", 2)
    for earlier, message in [
        ([related, strange], r"earlier\[1\] has no parameter in common"),
        ([worded], r"earlier\[0\] has no parameter in common"),
        ([Optimizer(SPACE)], r"earlier\[0\] has nothing to teach"),
        ([3], r"earlier\[0\] must be"),
        (related, "earlier must be a list"),
        ("study.json", "earlier must be a list"),
    ]:
        with pytest.raises(ValueError, match=message):
            Optimizer(SPACE, earlier=earlier)
    with pytest.raises(ValueError, match="none of the objectives"):
        Optimizer(SPACE, objectives={"x": "minimize", "y": "minimize"}, earlier=[related])


def optuna_objective(trial, kinds=("poor", "good")):
    params = {name: trial.suggest_float(name, 0, 1) for name in SPACE}
    return loss(params) + (trial.suggest_categorical("kind", kinds) != "good")


@pytest.fixture(scope="module")
def earlier_study():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(SEED))
    study.optimize(optuna_objective, 60)
    return study


def test_the_sampler_starts_from_earlier_studies(earlier_study):
    sampler = pickle.loads(pickle.dumps(EntropySearchSampler(seed=SEED, earlier=[earlier_study])))
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: optuna_objective(trial, ("good", "poor")), 13)
    assert study.trials[0].params == earlier_study.best_params
    assert np.max([trial.value for trial in study.trials[:3]]) < 0.5


def test_the_sampler_refuses_an_unrelated_study(earlier_study):
    study = optuna.create_study(sampler=EntropySearchSampler(earlier=[earlier_study]))
    with pytest.raises(ValueError, match=r"earlier\[0\] has no parameter in common"):
        study.optimize(lambda trial: trial.suggest_float("other", 0, 1), 2)
    for earlier in (earlier_study, [optuna.create_study()], ["name"]):
        with pytest.raises(ValueError, match="earlier"):
            EntropySearchSampler(earlier=earlier)


def test_results_whose_choice_is_gone_still_guide_the_other_parameters():
    earlier = Optimizer(SPACE | {"kind": Categorical(list("abcd"))}, seed=SEED)
    for number, (a, b) in enumerate(product([0.1, 0.3, 0.5, 0.7, 0.9], repeat=2)):
        kind = "d" if (a, b) == (0.1, 0.1) else "abc"[number % 3]
        earlier.tell({"a": a, "b": b, "c": 0.5, "kind": kind}, (a - 0.9) ** 2 + (b - 0.7) ** 2)
    first = first_trial([earlier], SPACE | {"kind": Categorical(["d", "e"])})
    assert first["a"] > 0.7 and 0.5 < first["b"] < 0.9
