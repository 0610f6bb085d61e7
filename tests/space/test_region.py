"""Known linear constraints, on every kind of number."""

import itertools

import numpy as np
import pytest
import torch

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga._core.randomness import make_generator
from es_linconga.space.parameters import Levels
from es_linconga.space.space import Space
from tests.helpers import SEED


def total(weights, params, parameters):
    return sum(weight * parameters[n].to_number(params[n]) for n, weight in weights.items())


@pytest.mark.parametrize("case", range(30))
def test_every_point_meets_random_constraints_and_stays_where_it_is(case):
    source = np.random.default_rng([SEED, case])
    kinds = [
        Real(-2, 5),
        Real(1e3, 1e3 + 1),
        Real(0, 1, step=0.1),
        Integer(1, 9),
        Integer(0, 900, step=3),
    ]
    kinds.append(Levels([1, 2, 8, 32]))
    parameters = {name: kinds[source.integers(len(kinds))] for name in "abcd"}
    generator = make_generator(SEED + case)
    free = Space(parameters)
    inside = free.to_params(free.sample(1, generator)[0])
    sums = []
    for number in range(1 + case % 3):
        weights = {
            str(n): float(source.choice([-2, -1, 1, 3]))
            for n in source.choice(list("abcd"), 3, False)
        }
        level = total(weights, inside, parameters)
        sums.append((weights, (level, level) if case % 2 and not number else (None, level + 0.5)))
    space = Space(parameters, linear_constraints=sums)
    points = space.sample(64, generator)
    points = torch.cat(
        [points, space.perturb(points, torch.full_like(points[:, 0], 0.3), generator)]
    )
    for params, (weights, (low, high)) in itertools.product(space.to_settings(points), sums):
        found = total(weights, params, parameters)
        assert found <= high + 1e-9 if low is None else found == pytest.approx(low, abs=1e-5)
    assert space.contains(points).all()
    assert torch.allclose(space.snap(points), points, atol=1e-5)  # an equality's tolerance


@pytest.mark.parametrize("limits", [(None, 12), (12, 12), (11, 13)])
def test_the_grid_is_the_set_that_enumeration_gives(limits):
    weights = {"a": 1, "b": 2, "c": 3}
    space = Space(dict.fromkeys(weights, Integer(0, 6)), linear_constraints=[(weights, limits)])
    everything = itertools.product(range(7), repeat=3)
    truth = {p for p in everything if (limits[0] or 0) <= p[0] + 2 * p[1] + 3 * p[2] <= limits[1]}
    assert {tuple(params.values()) for params in space.to_settings(space.grid)} == truth


def test_steps_that_cannot_meet_an_equality_are_refused():
    with pytest.raises(ValueError, match="no point meets"):
        Optimizer(
            dict.fromkeys("ab", Integer(0, 9)), linear_constraints=[({"a": 2, "b": 2}, (7, 7))]
        )


def test_a_constraint_applies_only_where_its_parameters_exist():
    space = Space(
        {"kind": Categorical(["one", "two"]), "a": Real(0, 1), "b": Real(0, 1)},
        conditions={"b": {"kind": ["two"]}},
        linear_constraints=[({"a": 1, "b": 1}, (None, 0.5))],
    )
    settings = space.to_settings(space.snap(torch.rand(200, 3, dtype=torch.float64)))
    assert max(params["a"] + params["b"] for params in settings if "b" in params) <= 0.5
    assert max(params["a"] for params in settings if "b" not in params) > 0.8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_integers_and_a_real_that_must_add_up_are_optimised():
    space = {"a": Integer(0, 40), "b": Integer(0, 40), "x": Real(0, 3)}
    optimizer = Optimizer(
        space, linear_constraints=[(dict.fromkeys(space, 1), (30, 30))], seed=SEED
    )
    for _ in range(20):
        trial = optimizer.ask()
        optimizer.tell(trial, (trial.params["a"] - 21) ** 2 + 9 * (trial.params["x"] - 2) ** 2)
    found = optimizer.assess()
    for params in (*(trial.params for trial in optimizer.trials), found.params, *found.optima):
        assert sum(params.values()) == pytest.approx(30, abs=1e-6)
    assert found.params == pytest.approx({"a": 21, "b": 7, "x": 2}, abs=1e-6)
