"""A result can be retracted and a choice dropped. Both are saved, and neither loses anything."""

import warnings

import pytest

from es_linconga import Categorical, Optimizer, Real
from tests.helpers import SEED

SPACE = {"x": Real(0, 1), "kind": Categorical(["a", "b", "c"])}


def loss(params):
    return (params["x"] - 0.3) ** 2 + {"a": 0, "b": 0.5, "c": 1}[params["kind"]]


def filled(count=12, **options):
    optimizer = Optimizer(SPACE, seed=SEED, **options)
    for step in range(count):
        params = {"x": step / count, "kind": "abc"[step % 3]}
        optimizer.tell(params, loss(params))
    return optimizer


@pytest.mark.slow
def test_a_corrected_study_is_the_one_that_had_no_error(tmp_path):
    right, path = filled(), tmp_path / "study.json"
    wrong, setting = filled(), {"x": 0.31, "kind": "a"}
    right.tell(setting, 0.04975)
    typed = wrong.tell(setting, -49.75, stderr=0.1, cost=2)
    wrong.save(path)
    withdrawn = wrong.retract(setting)
    assert withdrawn.value is None and wrong.best.value >= 0 and wrong.pending == []
    assert wrong.recommend() == filled().recommend()
    wrong.tell(withdrawn, 0.04975)
    wrong.changed().save(tmp_path / "other.json")
    wrong.save(path)
    later = Optimizer.load(path)
    assert later.trials[-1].retracted == (typed,) and later.ask().params == right.ask().params
    assert later.to_frame().retracted[12] == ({"objective": -49.75},)


def test_a_file_and_a_checkpoint_know_that_a_retraction_comes_later(tmp_path):
    path, amended = tmp_path / "study.json", filled(3)
    amended.retract(1)
    filled(3).save(path)
    amended.save(path)  # it holds all that the file does, so there is no warning
    stale = filled(3)
    stale.run(loss, 2, checkpoint=path)
    assert stale.trials == amended.trials
    with pytest.warns(RuntimeWarning, match="old file is kept"):
        filled(3).save(path)


def test_retracting_one_side_withdraws_a_duel_and_leaves_a_longer_ranking(tmp_path):
    optimizer = Optimizer({"x": Real(0, 1)}, seed=SEED)
    a, b, c = optimizer.tell_ranking([{"x": 0.1}, {"x": 0.5}, {"x": 0.9}])
    _, d = optimizer.tell_ranking([c, {"x": 0.7}])
    optimizer.retract(c)
    assert [one.rankings for one in optimizer.trials] == [((0, 0),), ((0, 1),), (), ()]
    optimizer.save(tmp_path / "study.json")
    later = Optimizer.load(tmp_path / "study.json")
    assert later.trials[3].retracted == (d,) and later.trials[3].state == "abandoned"
    assert [one.rankings for one in later.tell_ranking([d, c])] == [((2, 0),), ((2, 1),)]


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        (9, "only 5 trials"),
        (4, "no result"),
        ({"x": 0, "kind": "a"}, r"trials \[0, 3\]"),
        (-1, "at least 0"),
    ],
)
def test_only_one_known_result_can_be_retracted(trial, message):
    optimizer = filled(3)
    optimizer.tell({"x": 0, "kind": "a"}, 1)
    optimizer.ask()
    with pytest.raises(ValueError, match=message):
        optimizer.retract(trial)


@pytest.mark.parametrize("kept", [["c", "b"], ["c"]])
def test_a_dropped_choice_is_never_proposed_and_its_trials_still_teach(kept, tmp_path):
    old, space, path = filled(), SPACE | {"kind": Categorical(kept)}, tmp_path / "study.json"
    old.changed(space=space).save(path)
    new = Optimizer.load(path)
    assert new.trials == old.trials and new.space == space and new.best.params["kind"] == kept[-1]
    with warnings.catch_warnings(action="ignore"):
        found = new.assess()
    assert {one["kind"] for one in [found.params, *found.optima]} <= set(kept)
    assert found.predict([{"x": 0.25, "kind": "a"}])[0].value == pytest.approx(0, abs=0.05)
    assert all(trial.params["kind"] in kept for trial in new.ask(3))
    assert new.changed(space=SPACE).best == old.best
    script = Optimizer(space, seed=SEED)
    script.run(loss, 13, checkpoint=path)
    assert script.trials[:12] == old.trials and script.trials[12].params["kind"] in kept


def test_dropping_a_choice_keeps_its_candidates_and_its_branch_for_later():
    rows = [{"kind": "a", "x": 0.2}, {"kind": "a", "x": 0.4}, {"kind": "b"}, {"kind": "c"}]
    old = Optimizer(SPACE, conditions={"x": {"kind": ["a"]}}, candidates=rows, seed=SEED)
    old.tell(rows[0], 1.0)
    new = old.changed(space=SPACE | {"kind": Categorical(["b", "c"])})
    assert sorted(trial.params["kind"] for trial in new.ask(2)) == ["b", "c"]
    with pytest.raises(ValueError, match="exhausted"):
        new.ask()
    assert new.changed(space=SPACE).ask().params == rows[1]
