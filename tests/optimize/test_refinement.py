"""The local model of long runs."""

import math

import numpy as np
import pytest

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga.optimize.search.rules import local
from tests.helpers import SEED

PLANE = {"x": Real(0, 1), "y": Real(0, 1)}


def valley(params):
    """It is narrow, and lies across the axes. Its lowest value is 0, at (0.6, 0.4)."""
    along, across = params["x"] - params["y"] - 0.2, params["x"] + params["y"] - 1
    return abs(along) ** 1.5 + 100 * abs(across) ** 1.5


@pytest.fixture
def refined(monkeypatch):
    """What each call of the local model gave."""
    found, refine = [], local.for_refinement

    def spy(searcher, action):
        point = refine(searcher, action)
        found.append(None if point is None else action.space.to_params(point))
        return point

    monkeypatch.setattr(local, "for_refinement", spy)
    return found


def after_a_hundred(space, objective, **options):
    optimizer = Optimizer(space, seed=SEED, num_initial=100, **options)
    optimizer.run(objective, 100)
    return optimizer


@pytest.mark.slow
def test_the_local_trials_follow_a_narrow_valley(refined):
    optimizer = after_a_hundred(PLANE, valley)
    before = optimizer.best.value
    optimizer.run(valley, 180)
    assert len(refined) == 40 and min(map(valley, filter(None, refined))) < before / 30


@pytest.mark.slow
def test_a_spent_basin_is_left_alone(refined):
    optimizer = after_a_hundred(PLANE, valley)
    for x, y in np.random.default_rng(SEED).normal([0.6, 0.4], 1e-5, (41, 2)).tolist():
        optimizer.tell({"x": x, "y": y}, valley({"x": x, "y": y}))
    optimizer.ask()
    assert refined == [None]


@pytest.mark.slow
def test_local_trials_keep_to_every_rule_and_a_copy_asks_the_same(refined, tmp_path):
    def objective(params):
        if params["y"] > 0.9:
            return math.nan
        loss = valley(params) + (params["kind"] == "b") * 200 + params.get("n", 0) / 100
        return {"objective": -loss, "size": params["x"]}

    optimizer = after_a_hundred(
        PLANE | {"kind": Categorical(["a", "b"]), "n": Integer(1, 50)},
        objective,
        maximize=True,
        conditions={"n": {"kind": ["a"]}},
        constraints={"size": (0.05, None)},
        linear_constraints=[({"x": 1, "y": 1}, (None, 1.5))],
    )
    optimizer.save(tmp_path / "study.json")
    batch = [trial.params for trial in optimizer.ask(3)]
    assert refined == batch[1:] and batch[1] != batch[2]
    assert all(
        p["kind"] == "a" and p["x"] + p["y"] <= 1.5 + 1e-9 and p["n"] % 1 == 0 for p in refined
    )
    assert [trial.params for trial in Optimizer.load(tmp_path / "study.json").ask(3)] == batch
