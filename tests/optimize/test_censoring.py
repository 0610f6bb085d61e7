"""Values that are only bounded, and outputs that cannot leave a range."""

import math

import numpy as np
import pytest

from es_linconga import AtLeast, AtMost, Between, Optimizer, Real
from tests.helpers import SEED

SPACE = {"x": Real(0, 1)}
GRID = np.linspace(0, 1, 21).tolist()

pytestmark = pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")


def bowl(x):
    return 10 + 100 * (x - 0.6) ** 2


@pytest.mark.parametrize(("sign", "kind"), [(1, AtLeast), (-1, AtMost)])
@pytest.mark.slow
def test_a_run_that_was_cut_off_early_is_not_taken_for_a_fast_one(sign, kind):
    optimizer = Optimizer(SPACE, maximize=sign < 0, seed=SEED)
    for x in GRID:
        optimizer.tell({"x": x}, kind(sign * 5) if x == 0.1 else sign * bowl(x))
    assert optimizer.trials[2].value == kind(sign * 5)
    assert optimizer.best.value == pytest.approx(sign * 10)
    found = optimizer.assess()
    assert found.params["x"] == pytest.approx(0.6, abs=0.05) and found.p_best[2] < 0.05


def test_intervals_alone_locate_the_optimum():
    optimizer = Optimizer(SPACE, seed=SEED)
    for x in GRID:
        optimizer.tell({"x": x}, Between(low := 3 * ((bowl(x) + 0.5) // 3) - 0.5, low + 3))
    found = optimizer.recommend()
    assert found.params["x"] == pytest.approx(0.6, abs=0.11) and 8.5 < found.value < 11.5


def test_a_censored_constraint_counts_only_where_its_side_is_certain():
    optimizer = Optimizer(SPACE, constraints={"lead": (None, 5)}, seed=SEED)
    for x, lead in enumerate([AtLeast(5), AtMost(8), Between(4, 6), AtMost(5), 1.0]):
        optimizer.tell({"x": x / 4}, x, constraints={"lead": lead})
    assert optimizer.best.number == 3


@pytest.mark.slow
def test_a_study_at_its_ceiling_says_so_and_stops():
    optimizer = Optimizer(SPACE, maximize=True, value_range=(0, 100), seed=SEED)
    optimizer.run(lambda params: min(112 - bowl(params["x"]), 100), 40, tolerance=1e-6)
    found = optimizer.assess()
    assert len(optimizer.trials) < 40 and (found.value, found.regret_bound()) == (100, 0)
    assert "at the ceiling of its range" in " ".join(repr(found).split()) and not found.doubts


@pytest.mark.slow
def test_no_bound_leaves_the_range():
    bounds = []
    for value_range in (None, (0, 1)):
        optimizer = Optimizer(SPACE, maximize=True, value_range=value_range, seed=SEED)
        for x, value in ((0.1, 0.2), (0.2, 0.6), (0.3, 0.99), (0.9, 0.5)):
            optimizer.tell({"x": x}, value, stderr=0)
        found = optimizer.assess()
        bounds.append(found.value + found.regret_bound())
    assert bounds[1] <= 1 + 1e-6 < bounds[0]


@pytest.mark.slow
def test_no_front_leaves_the_range():
    ranges, objectives = {"a": (0, 1), "b": (0, None)}, {"a": "maximize", "b": "minimize"}
    optimizer = Optimizer(SPACE, objectives=objectives, value_range=ranges, seed=SEED)
    for x in GRID[::3]:
        optimizer.tell({"x": x}, {"a": min(1.3 * x, 1), "b": max(x - 0.2, 0)})
    found = optimizer.assess()
    assert all(0 <= point.values["a"] <= 1 and point.values["b"] >= 0 for point in found.front)
    limits, best, worst = found.band("a", "b")
    assert 0 <= limits.min() < limits.max() <= 1 and min(best.min(), worst.min()) >= 0


def test_the_frame_has_the_ends():
    optimizer = Optimizer(SPACE)
    for value in (AtMost(5), 7.0, Between(1, 2)):
        optimizer.tell({"x": 0.5}, value)
    found = optimizer.to_frame()[["value", "value_low", "value_high"]].to_numpy()
    expected = [[math.nan, -math.inf, 5], [7, math.nan, math.nan], [math.nan, 1, 2]]
    assert np.array_equal(found, expected, equal_nan=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Between(2, 1), "low < high"),
        (lambda _: Between(1, 1), "tell the number"),
        (lambda _: AtLeast(math.inf), "AtLeast's low"),
        (lambda _: AtMost("5"), "AtMost's high"),
        (lambda one: one.tell({"x": 0.5}, 101), "outside its value_range"),
        (lambda one: one.tell({"x": 0.5}, AtMost(-1)), "outside its value_range"),
        (lambda one: one.tell({"x": 0.5}, AtMost(5), stderr=1), "cannot have a stderr"),
        (lambda one: one.tell({"x": 0.5}, AtMost(5), pruned=True), "pruned cannot go with"),
        (lambda one: one.changed(value_range=(0, 10)), "trial 0 does not fit.*value_range"),
        (lambda one: one.changed(value_range=(1, 1)), "value_range needs low < high"),
        (lambda one: one.changed(value_range={"typo": (0, 1)}), "value_range names"),
    ],
)
def test_bad_input_is_named_and_records_nothing(call, message):
    optimizer = Optimizer(SPACE, value_range=(0, 100))
    told = optimizer.tell({"x": 0.1}, 50)
    with pytest.raises(ValueError, match=message):
        call(optimizer)
    assert optimizer.trials == [told]
