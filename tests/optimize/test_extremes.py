"""Input at the edge of what floats, integers and the stack can hold: a result, or a ValueError."""

import json
import math
import sys

import numpy as np
import pytest
import torch

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga._core.dominance import is_nondominated, layers
from tests.helpers import SEED

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
pytestmark = pytest.mark.filterwarnings("ignore:this assessment should not be trusted")


def bowl(params):
    return (params["x"] - 0.3) ** 2 + params["y"]


@pytest.mark.parametrize("depth", [300, 900])
def test_a_deeply_nested_choice(depth, tmp_path):
    nested = ()
    for _ in range(depth):
        nested = (nested,)
    with pytest.raises(ValueError, match="choices is nested"):
        Categorical([1, nested])
    path = tmp_path / "study.json"
    Optimizer({"kind": Categorical(["deep", "flat"])}).save(path)
    path.write_text(
        json.dumps(json.loads(path.read_text())).replace('"deep"', "[" * depth + "]" * depth)
    )
    with pytest.raises(ValueError, match="cannot load"):
        Optimizer.load(path)


def test_the_deepest_choice_that_is_accepted_can_be_saved(tmp_path):
    nested = ()
    for _ in range(199):
        nested = (nested,)
    Optimizer({"kind": Categorical([1, nested])}).save(tmp_path / "study.json")
    assert Optimizer.load(tmp_path / "study.json").space["kind"].choices[1] == nested


def test_integers_beyond_64_bits_keep_their_digits_in_a_table():
    optimizer = Optimizer({"seed": Integer(0, 2**64 - 1), "small": Integer(0, 9)})
    optimizer.tell({"seed": 2**64 - 3, "small": 2}, 1.0)
    table = optimizer.to_frame()
    assert table.seed[0] == 2**64 - 3 and table.small.dtype == "Int64"


@pytest.mark.slow
@pytest.mark.parametrize("way", ["earlier", "changed"])
def test_results_from_a_vastly_wider_range(way):
    wide = Optimizer(SQUARE | {"x": Real(-1e300, 1e300)}, seed=SEED)
    wide.run(lambda params: (params["x"] / 1e300) ** 2 + params["y"], 8)
    if way == "earlier":
        narrow = Optimizer(SQUARE, earlier=[wide], seed=SEED)
    else:
        narrow = wide.changed(space=SQUARE)
    narrow.run(bowl, 24)
    assert bowl(narrow.assess().params) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("maximize", [False, True])
def test_one_objective_near_the_largest_float(maximize):
    optimizer = Optimizer(SQUARE, maximize=maximize, seed=SEED)
    optimizer.run(lambda params: 1.79e308 * math.sin(6 * params["x"] + params["y"]), 12)
    optimizer.tell(optimizer.best.params, optimizer.best.value)
    found = optimizer.assess()
    assert 1.5e308 < found.value * (1 if maximize else -1) <= sys.float_info.max
    assert found.stderr >= 0 and found.regret_bound() >= 0


@pytest.mark.slow
def test_a_front_near_the_largest_float_is_searched_and_its_answers_are_refused():
    def measure(params):
        return {
            name: 1.7e308 * math.sin(6 * params["x"] + n * params["y"])
            for n, name in enumerate("abc")
        }

    optimizer = Optimizer(SQUARE, objectives=dict.fromkeys("abc", "minimize"), seed=SEED)
    optimizer.run(measure, 12)
    assert optimizer.front
    for answer in (optimizer.assess, optimizer.recommend):
        with pytest.raises(ValueError, match="'a' has values beyond 1e.306"):
            answer()


@pytest.mark.parametrize("columns", [1, 2, 3, 4, 6])
def test_dominance_among_infinities_agrees_with_brute_force(columns):
    source = np.random.default_rng([SEED, columns])
    values = [-np.inf, -sys.float_info.max, -1e308, 0.0, 1.0, 1e308, sys.float_info.max, np.inf]
    for _ in range(50):
        losses = torch.from_numpy(source.choice(values, (source.integers(1, 40), columns)))
        dominates = (losses[:, None] <= losses).all(2) & (losses[:, None] < losses).any(2)
        assert torch.equal(is_nondominated(losses), ~dominates.any(0))
        depth = layers(losses)
        assert torch.equal(depth, torch.where(dominates, depth[:, None] + 1, 0.0).amax(0))
