"""Results as people really hand them in: rounded, or from a table with empty cells."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint

from es_linconga import Categorical, Integer, Optimizer, Real, minimize
from tests.helpers import SEED

SHARES = dict.fromkeys("abc", Real(0, 1))
ADD_UP = [(dict.fromkeys("abc", 1), (1, 1))]


@pytest.mark.parametrize(
    "rounded",
    [
        lambda value: round(value, 2),
        lambda value: float(f"{value:.2g}"),
        lambda value: math.floor(1000 * value) / 1000,
        lambda value: np.float32(round(value, 3)),
    ],
    ids=["two places", "two digits", "cut off", "float32"],
)
def test_rounded_values_end_their_own_trial(rounded):
    optimizer = Optimizer(SHARES, linear_constraints=ADD_UP, num_initial=16, seed=SEED)
    for trial in reversed(optimizer.ask(16)):
        params = {name: rounded(value) for name, value in trial.params.items()}
        told = optimizer.tell(params, trial.number)
        assert told.number == trial.number and told.params == pytest.approx(params, abs=1e-6)
    assert optimizer.pending == [] and optimizer.best.number == 0


def test_rounding_on_a_log_scale():
    optimizer = Optimizer({"rate": Real(1e-6, 1, log=True)}, seed=SEED)
    for trial in optimizer.ask(3):
        assert (
            optimizer.tell({"rate": float(f"{trial.params['rate']:.1e}")}, 1).number == trial.number
        )


def test_values_that_rounding_cannot_explain_are_a_trial_of_their_own():
    optimizer = Optimizer({"x": Real(0, 1), "step": Real(0, 1, step=0.01)})
    waiting = optimizer.ask(fixed={"x": 0.5132, "step": 0.31})
    for x, step in ((0.53, 0.31), (0.512, 0.31), (1, 0.31), (0.51, 0.3)):
        optimizer.tell({"x": x, "step": step}, 1.0)
    assert optimizer.pending == [waiting]


def test_a_trial_that_round_values_ended_by_mistake_can_still_be_told():
    optimizer = Optimizer({"x": Real(0, 1)})
    trial = optimizer.ask(fixed={"x": 0.5132})
    optimizer.tell({"x": 0.5}, 1.0)
    optimizer.tell(trial, 2.0)
    assert [(t.params["x"], t.value) for t in optimizer.trials] == [(0.5, 1.0), (0.5132, 2.0)]


def test_rounded_shares_can_be_best_and_advice_adds_up_exactly():
    optimizer = Optimizer(SHARES, linear_constraints=ADD_UP, seed=SEED)
    for trial in optimizer.ask(6):
        optimizer.tell(trial, 1 + trial.params["a"])
    optimizer.tell(dict.fromkeys("abc", 0.333), 0.5)
    optimizer.tell(dict.fromkeys("abc", 0.3), 0.0)
    assert optimizer.best.value == 0.5
    assert sum(optimizer.recommend().params.values()) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("others", [{}, {"c": 0.5}])
def test_fixed_values_must_meet_the_linear_constraints(others):
    optimizer = Optimizer(SHARES, linear_constraints=[({"a": 1, "b": 1}, (None, 1))])
    with pytest.raises(ValueError, match="fixed has values that violate the linear constraints"):
        optimizer.ask(fixed={"a": 0.9, "b": 0.9} | others)
    assert optimizer.trials == []


def test_fixed_shares_may_be_rounded():
    optimizer = Optimizer(SHARES | {"d": Real(0, 1)}, linear_constraints=ADD_UP)
    assert optimizer.ask(fixed=dict.fromkeys("abc", 0.333)).params["a"] == 0.333


TABLE = """kernel,degree,weight,value,stderr,size,cost
rbf,,,0.5,,3,
poly,3,even,0.25,0.1,4,2.5
"""


@pytest.mark.parametrize("options", [{}, {"dtype_backend": "numpy_nullable"}], ids=["NaN", "NA"])
def test_empty_cells_of_a_table(options):
    space = {
        "kernel": Categorical(["rbf", "poly"]),
        "degree": Integer(2, 5),
        "weight": Categorical(["even", None]),
    }
    optimizer = Optimizer(
        space, conditions={"degree": {"kernel": ["poly"]}}, constraints={"size": (None, 5)}
    )
    for _, row in pd.read_csv(io.StringIO(TABLE), **options).iterrows():
        measured = {"size": (row["size"], row.stderr)}
        optimizer.tell(
            row[list(space)], row.value, stderr=row.stderr, constraints=measured, cost=row.cost
        )
    assert [(t.params, t.value, t.stderr, t.cost) for t in optimizer.trials] == [
        ({"kernel": "rbf", "weight": None}, 0.5, None, None),
        ({"kernel": "poly", "degree": 3, "weight": "even"}, 0.25, 0.1, 2.5),
    ]
    assert optimizer.tell({"kernel": "rbf", "weight": None}, pd.NA, stderr=pd.NA).value is None
    with pytest.raises(ValueError, match=r"params\['degree'\]"):
        optimizer.tell({"kernel": "poly", "degree": row.cost * math.nan, "weight": None}, 1.0)


def test_one_pair_of_bounds_applies_to_every_coordinate_of_x0():
    result = minimize(sum, Bounds(0, 1), x0=[0.5] * 3, budget=2, constraints=None)
    assert result.x_iters.shape == (2, 3) and result.status == 0


def test_status_says_how_a_run_ended():
    assert minimize(sum, [(0, 1)], budget=2, callback=lambda _: True).status == 1
    assert minimize(lambda _: math.nan, [(0, 1)], budget=2).status == 2


def test_the_message_names_a_constraint_that_every_x0_violates():
    limit = LinearConstraint([[1, 1]], ub=1)
    result = minimize(sum, [(0, 1)] * 2, x0=[[0.9, 0.9]], y0=[1.8], budget=0, constraints=limit)
    assert "violates bounds or a LinearConstraint" in result.message and not result.success
