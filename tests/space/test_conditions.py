import math

import pytest
import torch

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga.space.space import Space
from tests.helpers import SEED

SPACE = {
    "kernel": Categorical(["rbf", "poly", None]),
    "gamma": Real(1e-3, 1, log=True),
    "degree": Integer(2, 5),
    "offset": Real(0, 1),
}
CONDITIONS = {
    "offset": {"degree": (4, 5)},
    "gamma": {"kernel": ["rbf", "poly"]},
    "degree": {"kernel": ["poly"]},
}


def expected_names(params):
    if params["kernel"] != "poly":
        return {"kernel", "gamma"} if params["kernel"] else {"kernel"}
    return {"kernel", "gamma", "degree"} | ({"offset"} if params["degree"] >= 4 else set())


def loss(kernel, gamma=None, degree=None, offset=None):
    if kernel is None:
        return 2.0
    return (math.log10(gamma) + 2) ** 2 + (0.0 if kernel == "rbf" else degree / 4 + (offset or 0))


def test_a_point_has_just_the_parameters_that_exist_and_equal_settings_are_equal_points():
    space = Space(SPACE, conditions=CONDITIONS)
    points = space.from_uniforms(torch.rand(200, 4, dtype=torch.float64))
    settings = [space.to_params(point) for point in points]
    assert all(set(params) == expected_names(params) for params in settings)
    assert {len(params) for params in settings} == {1, 2, 3, 4}
    assert torch.allclose(space.to_points(settings), points)


def test_a_conditional_grid_lists_each_setting_once():
    space = Space(
        {"kernel": SPACE["kernel"], "degree": SPACE["degree"]},
        conditions={"degree": {"kernel": ["poly"]}},
    )
    assert len(space.grid) == 2 + 4


@pytest.mark.slow
def test_it_finds_the_optimum_and_survives_saving(tmp_path):
    optimizer = Optimizer(SPACE, conditions=CONDITIONS, seed=SEED)
    for _ in range(22):
        trial = optimizer.ask()
        assert set(trial.params) == expected_names(trial.params)
        optimizer.tell(trial, loss(**trial.params))
    assert optimizer.best.value < 0.01 and loss(**optimizer.recommend().params) < 0.01
    assert sum(trial.params == {"kernel": None} for trial in optimizer.trials) <= 1
    optimizer.save(tmp_path / "saved.json")
    assert Optimizer.load(tmp_path / "saved.json").ask() == optimizer.ask()


def test_values_that_do_not_exist_are_dropped_and_those_that_do_are_needed():
    optimizer = Optimizer(SPACE, conditions=CONDITIONS, seed=SEED)
    assert optimizer.tell({"kernel": None, "degree": 5, "offset": 0.5}, 1.0).params == {
        "kernel": None
    }
    assert set(optimizer.ask(fixed={"kernel": "rbf"}).params) == {"kernel", "gamma"}
    with pytest.raises(ValueError, match=r"no value for \['offset'\]"):
        optimizer.tell({"kernel": "poly", "gamma": 0.1, "degree": 5}, 1.0)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"gamma": "rbf"}, "conditions must look like"),
        ({"gama": {"kernel": ["rbf"]}}, "conditions names 'gama'"),
        ({"gamma": {"kernel": "rbf"}}, "must be a list of choices"),
        ({"gamma": {"kernel": ["linear"]}}, "must be one of"),
        ({"gamma": {"degree": [2, 3, 4]}}, "must be a pair"),
        ({"gamma": {"degree": (4, 3)}}, "low <= high"),
        ({"gamma": {"degree": (7, 9)}}, "outside the range"),
        ({"gamma": {"degree": (2, 3)}, "degree": {"gamma": (0.1, 1)}}, "has a cycle"),
    ],
)
def test_bad_conditions_are_refused_by_name(conditions, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(SPACE, conditions=conditions)
