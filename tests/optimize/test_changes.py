"""Changing a study on the way, and reading it as a table."""

import math

import pandas as pd
import pytest

from es_linconga import Categorical, Integer, Optimizer, Real, ReliabilityWarning
from tests.helpers import SEED
from tests.optimize.test_storage import with_constraints, with_every_kind_of_trial

SPACE = {"x": Real(0, 1), "kind": Categorical(["a", "b"])}


def run(optimizer, count):
    for _ in range(count):
        trial = optimizer.ask()
        x, kind = trial.params["x"], trial.params["kind"]
        measured = {name: x for name in trial.measure if name != "objective"}
        optimizer.tell(trial, (x - 1.5) ** 2 + (kind != "c"), constraints=measured)
    return optimizer


@pytest.mark.slow
def test_a_wider_range_and_a_new_choice_are_searched():
    old = run(Optimizer(SPACE, seed=SEED), 8)
    waiting = old.ask()
    new = old.changed(space={"x": Real(0, 2), "kind": Categorical(["c", "b", "a"])})
    assert new.trials == old.trials and new.pending == [waiting]
    new.abandon(waiting)
    assert run(new, 14).best.value < 0.01 and old.pending == [waiting]


def test_a_moved_limit_judges_the_old_trials_anew():
    old = run(Optimizer(SPACE, constraints={"size": (None, 0.3)}, seed=SEED), 8)
    new = old.changed(constraints={"size": (None, 2)})
    assert old.best.params["x"] <= 0.3 and new.best.value == min(t.value for t in old.trials)


def test_a_new_constraint_is_measured_with_the_objective():
    new = run(Optimizer(SPACE, seed=SEED), 6).changed(constraints={"size": (None, 0.5)})
    assert new.best is None and new.ask().measure == ("objective", "size")


def test_a_new_parameter_takes_the_value_that_the_old_trials_had():
    old = run(Optimizer(SPACE, seed=SEED), 4)
    space = SPACE | {"dropout": Real(0, 0.5)}
    conditions = {"dropout": {"kind": ["a"]}}
    new = old.changed(space=space, conditions=conditions, assume={"dropout": 0})
    for before, after in zip(old.trials, new.trials, strict=True):
        added = {"dropout": 0.0} if before.params["kind"] == "a" else {}
        assert after.params == before.params | added
    with pytest.warns(ReliabilityWarning, match="taken to have had {'dropout': 0.25}"):
        old.changed(space=space)


def test_a_trial_that_was_running_during_a_change_can_be_told():
    old = Optimizer(SPACE, seed=SEED)
    running = old.ask()
    new = old.changed(space=SPACE | {"n": Integer(1, 5)}, assume={"n": 2})
    assert new.tell(running, 1.0).params == running.params | {"n": 2} and new.pending == []


@pytest.mark.parametrize("make", [with_constraints, with_every_kind_of_trial])
def test_no_change_changes_nothing(make):
    old = make()
    assert old.changed().__getstate__() == old.__getstate__()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"space": {"x": Real(0, 1)}}, r"trial 0's params names \['kind'\]"),
        ({"space": SPACE | {"x": Categorical([2.0, 3.0])}}, r"\['x'\] must be one of"),
        ({"constraints": {}}, r"constraints leaves out \['size'\]"),
        ({"conditions": {"kind": {"x": (0.9, 1)}}}, r"conditions rules out \['kind'\]"),
        ({"limits": {}}, r"changed got \['limits'\]"),
        ({"assume": {"y": 1}}, r"assume names \['y'\]"),
    ],
)
def test_a_change_that_would_lose_something_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        run(Optimizer(SPACE, constraints={"size": (None, 1)}, seed=SEED), 1).changed(**changes)


def test_the_frame_has_a_row_for_each_trial():
    space = {"value": Real(0, 1), "layers": Categorical([(8, 4), None]), "n": Integer(1, 2**60)}
    optimizer = Optimizer(
        space, conditions={"n": {"layers": [None]}}, constraints={"cost": (None, 1)}
    )
    assert optimizer.to_frame().empty
    big = {"value": 0.5, "layers": None, "n": 2**60 - 1}
    optimizer.tell(big, 3.0, stderr=0.1, constraints={"cost": (0.5, 0.2)}, cost=7)
    optimizer.tell({"value": 0.25, "layers": (8, 4)}, math.nan)
    frame = optimizer.to_frame()
    assert frame.loc[0].to_dict() == {
        "state": "finished",
        "params_value": 0.5,
        "layers": None,
        "n": 2**60 - 1,
        "value": 3.0,
        "stderr": 0.1,
        "constraints_cost": 0.5,
        "cost_stderr": 0.2,
        "cost": 7.0,
        "told": ("objective", "cost"),
    }
    failed = frame.loc[1]
    assert failed.layers == (8, 4) and pd.isna(failed.n) and failed.told == ("objective",)
