import itertools

import numpy as np
import pandas as pd
import pytest
import torch

from es_linconga import Categorical, Integer, Real
from es_linconga.space.space import Space
from tests.helpers import SEED, tensor

CHOICE = Categorical(["a", "b", "c"])


def settings(space, points):
    return [tuple(space.to_params(point).values()) for point in points]


def test_known_coordinates():
    space = Space(
        {"x": Real(-1, 3), "rate": Real(1e-4, 1, log=True), "n": Integer(1, 4), "c": CHOICE}
    )
    params = {"x": 0.0, "rate": 0.1, "n": 1, "c": "c"}
    point = space.to_points([params])[0]
    assert torch.allclose(point, tensor([0.25, 0.75, 0.125, 2]))
    assert space.to_params(point) == pytest.approx(params)


@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        (Real(0, 0.3, step=0.1), [0, 0.1, 0.2, 0.3]),
        (Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Real(0, 1, step=0.3), [0, 0.3, 0.6, 0.9]),
        (Integer(-3, 8, step=3), [-3, 0, 3, 6]),
        (Categorical([4, 3, 2, 1]), [4, 3, 2, 1]),
    ],
)
def test_every_value_gets_an_equal_share_of_the_unit_interval(parameter, values):
    space = Space({"p": parameter})
    uniforms = (torch.arange(40, dtype=torch.float64)[:, None] + 0.5) / 40
    found = settings(space, space.from_uniforms(uniforms))
    assert found == [(value,) for value in values for _ in range(10)]


def test_the_ends_of_a_range_are_reached_exactly():
    space = Space({"rate": Real(1e-5, 0.3, log=True), "x": Real(0.1, 0.7)})
    assert settings(space, space.bounds) == [(1e-5, 0.1), (0.3, 0.7)]


def test_a_small_discrete_space_lists_its_points():
    parameters = {"n": Integer(1, 8, log=True), "c": CHOICE}
    space = Space(parameters)
    assert settings(space, space.grid) == list(itertools.product(range(1, 9), "abc"))
    assert Space(parameters | {"x": Real(0, 1)}).grid is None
    held = Space(parameters | {"x": Real(0, 1)}, fixed={"x": 0.3, "c": "b"})
    assert settings(held, held.grid) == [(n, "b", 0.3) for n in range(1, 9)]


def test_neighbours_differ_in_one_discrete_parameter():
    space = Space({"x": Real(0, 1), "n": Integer(1, 4), "c": CHOICE})
    found = space.neighbours(space.to_points([{"x": 0.5, "n": 1, "c": "b"}]))
    expected = {(0.5, 1, "b"), (0.5, 2, "b"), (0.5, 1, "a"), (0.5, 1, "c")}
    assert set(settings(space, found)) == expected


@pytest.mark.parametrize("case", range(20))
def test_any_point_becomes_allowed_values_that_encode_back_to_it(case):
    source = np.random.default_rng([SEED, case])
    low = 10 ** source.uniform(-6, 6)
    high = low * (1.01 + 10 ** source.uniform(-2, 4))
    first = int(source.integers(1, 50))
    log = bool(case % 2)
    space = Space(
        {
            "real": Real(low, high, log=log),
            "stepped": Real(low, high, log=log, step=(high - low) / source.uniform(1, 30)),
            "integer": Integer(first, first + 1000, log=log, step=int(source.integers(1, 200))),
            "constant": Real(low, low),
            "choice": CHOICE,
        }
    )
    points = space.snap(tensor(source.uniform(-0.2, 2.2, (30, 4))))
    found = [space.to_params(point) for point in points]
    assert all(space.check("p", params) == params for params in found)
    assert space.contains(space.to_points(found)).all()
    assert torch.allclose(space.to_points(found), points, rtol=0, atol=1e-10)


def test_a_row_of_a_table_is_a_setting():
    space = Space({"rate": Real(0, 1), "depth": Integer(1, 9)})
    row = pd.DataFrame({"rate": [0.5], "depth": [3]}).iloc[0]
    assert repr(space.check("params", row)) == "{'rate': 0.5, 'depth': 3}"
