"""Measured constraints and known linear ones, in `Optimizer`."""

import math
from functools import partial

import numpy as np
import pytest

from es_linconga import Categorical, Integer, Optimizer, Real, ReliabilityWarning
from tests.helpers import SEED

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
LIMIT = {"total": (0.9, None)}
LOWEST = 0.045  # of the bowl under that limit, at (0.45, 0.45)


def bowl(x, y):
    return (x - 0.3) ** 2 + (y - 0.3) ** 2


def run(optimizer, count, objective=bowl, **constraints):
    """Measure the outputs that each trial asks for."""
    constraints = constraints or {"total": lambda x, y: x + y}
    for _ in range(count):
        trial = optimizer.ask()
        value = objective(**trial.params) if "objective" in trial.measure else None
        told = {name: f(**trial.params) for name, f in constraints.items() if name in trial.measure}
        optimizer.tell(trial, value, constraints=told)
    return optimizer


def assert_solved(params, tolerance):
    assert sum(params.values()) >= 0.9 and bowl(**params) < LOWEST + tolerance


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_the_optimum_on_a_limit_is_found_and_assessed(sign):
    optimizer = Optimizer(SQUARE, maximize=sign < 0, constraints=LIMIT, seed=SEED)
    run(optimizer, 18, lambda x, y: sign * bowl(x, y))
    assert_solved(optimizer.best.params, 0.003)
    # The bound can be tight only if the far parts have been seen, which the search need not do.
    for x, y in [(0, 1), (1, 0), (1, 1), (0.5, 1), (1, 0.5), (0.2, 0.8), (0.8, 0.2)]:
        optimizer.tell({"x": x, "y": y}, sign * bowl(x, y), constraints={"total": x + y})
    for found in (optimizer.recommend(), assessment := optimizer.assess()):
        assert_solved(found.params, 0.003)
        assert found.p_feasible >= 0.99 and found.value == pytest.approx(sign * LOWEST, abs=0.003)
    assert assessment.regret_bound() < 0.01 and "feasible" in repr(assessment)
    assert assessment.intervals["x"] == pytest.approx((0.45, 0.45), abs=0.05)
    violating = [trial.constraints["total"] < 0.899 for trial in optimizer.trials]
    assert any(violating) and assessment.p_best[violating].max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [lambda d: d, lambda d: math.exp(25 * d), lambda d: -1e-9 / (d + 1e-3)]
)
def test_a_small_feasible_region_is_found_whatever_the_constraints_scale(shape):
    # The disc holds 0.8% of the square.
    optimizer = Optimizer(SQUARE, constraints={"c": (None, shape(0.05**2))}, seed=SEED)
    run(optimizer, 30, c=lambda x, y: shape((x - 0.8) ** 2 + (y - 0.7) ** 2))
    lowest = (math.hypot(0.5, 0.4) - 0.05) ** 2
    assert lowest <= optimizer.best.value < lowest + 0.03


@pytest.mark.slow
def test_a_constraint_may_be_a_flag():
    optimizer = Optimizer(SQUARE, constraints={"crashed": (None, 0)}, seed=SEED)
    run(optimizer, 30, crashed=lambda x, y: x + y < 0.9)
    assert_solved(optimizer.best.params, 0.03)


@pytest.mark.slow
def test_both_limits_of_a_range_hold():
    optimizer = Optimizer(SQUARE, constraints={"total": (0.9, 0.91)}, seed=SEED)
    run(optimizer, 20, lambda x, y: (x - 0.7) ** 2 + (y - 0.7) ** 2)
    assert optimizer.best.params == pytest.approx({"x": 0.455, "y": 0.455}, abs=0.04)
    assert 0.9 <= optimizer.best.constraints["total"] <= 0.91


@pytest.mark.slow
@pytest.mark.parametrize("is_stated", [False, True])
def test_under_noise_the_recommendation_keeps_a_margin(is_stated):
    margins = []
    for seed in range(SEED * 4, SEED * 4 + 4):
        noise = partial(np.random.default_rng(seed).normal, scale=0.05)

        def total(x, y, noise=noise):
            return (noise(x + y), 0.05) if is_stated else noise(x + y)

        found = run(Optimizer(SQUARE, constraints=LIMIT, seed=seed), 25, total=total).recommend()
        assert found.p_feasible >= 0.99
        margins.append(sum(found.params.values()) - 0.9)
    # The limit is placed to about 0.02, and each margin is 2.3 times that or more. So their mean
    # is 4.5 standard errors inside the limit. Without margins, half of the points would be outside.
    assert 0 < np.mean(margins) < 0.2 and sorted(margins)[1] > 0


@pytest.mark.slow
def test_values_may_be_missing():
    optimizer = Optimizer(SQUARE, constraints=LIMIT, seed=SEED)
    for number in range(27):
        trial = optimizer.ask()
        told = {} if number % 3 == 0 else {"total": sum(trial.params.values())}
        optimizer.tell(trial, None if number % 3 == 1 else bowl(**trial.params), constraints=told)
    assert_solved(optimizer.recommend().params, 0.01)
    assert_solved(optimizer.best.params, 0.05)


def test_the_best_trial_has_proved_feasible():
    optimizer = Optimizer(SQUARE, constraints=LIMIT | {"size": (None, 5)})
    optimizer.tell({"x": 0.1, "y": 0.1}, 1.0, constraints={"total": 0.2, "size": 1})
    optimizer.tell({"x": 0.2, "y": 0.9}, 2.0, constraints={"total": 1.1})
    optimizer.tell({"x": 0.3, "y": 0.9}, 3.0, constraints={"total": 1.2, "size": math.nan})
    assert optimizer.best is None
    optimizer.tell({"x": 0.4, "y": 0.5}, 4.0, constraints={"total": 0.9, "size": -math.inf})
    assert optimizer.best.value == 4
    optimizer.tell({"x": 0.2, "y": 0.9}, None, constraints={"size": 5})
    assert optimizer.best.value == 2


@pytest.mark.slow
def test_if_nothing_is_feasible_every_result_says_so():
    optimizer = run(Optimizer(SQUARE, constraints={"total": (2.5, None)}, seed=SEED), 10)
    assert optimizer.best is None
    with pytest.warns(ReliabilityWarning, match="no point is likely to be feasible"):
        assert optimizer.recommend().p_feasible < 0.05
    with pytest.warns(ReliabilityWarning, match="no point is likely to be feasible"):
        found = optimizer.assess()
    assert found.regret_bound() == math.inf and found.p_best.sum() < 0.05
    assert "feasible is 0." in str(found) and "too soon" in str(found)


def test_a_value_that_happens_to_lie_on_the_limit_does_not_move_it():
    optimizer = Optimizer(SQUARE, constraints={"total": (1, None)})
    for x, y in [(0.5, 0.5), *np.random.default_rng(SEED).random((12, 2)).tolist()]:
        optimizer.tell({"x": x, "y": y}, bowl(x - 0.2, y), constraints={"total": x + y})
    assert 1 <= sum(optimizer.recommend().params.values()) < 1.1
    below, above = optimizer.assess(seed=SEED).predict([{"x": x, "y": x} for x in (0.45, 0.55)])
    assert below.p_feasible < 0.05 and above.p_feasible > 0.95


@pytest.mark.filterwarnings("ignore:no point is 99% sure")
@pytest.mark.slow
def test_two_close_values_among_a_few_do_not_make_a_far_point_look_feasible():
    optimizer = Optimizer(SQUARE, constraints=LIMIT)
    for x, y in [(0.5, 0.5), (0.28, 0.22), (0.09, 0.12), (0.63, 0.32), (0.35, 0.6504)]:
        optimizer.tell({"x": x, "y": y}, bowl(x, y), constraints={"total": x + y})
    assert sum(optimizer.recommend().params.values()) >= 0.9


def test_a_constraint_that_never_gave_a_value_is_warned_of():
    optimizer = run(Optimizer(SQUARE, constraints=LIMIT, seed=SEED), 3, total=lambda x, y: None)
    with pytest.warns(ReliabilityWarning, match="no point is likely to be feasible"):
        optimizer.recommend()


@pytest.mark.slow
def test_a_mixed_conditional_space_with_pending_trials():
    space = {"kind": Categorical(["a", "b"]), "n": Integer(1, 9), "x": Real(0, 1)}
    optimizer = Optimizer(
        space, conditions={"n": {"kind": ["b"]}}, constraints={"size": (None, 6)}, seed=SEED
    )
    for _ in range(8):
        for trial in optimizer.ask(3):
            size = trial.params.get("n", 0)
            optimizer.tell(trial, (trial.params["x"] - 0.5) ** 2 - size, constraints={"size": size})
    assert optimizer.best.params["n"] == 6


@pytest.mark.slow
def test_a_cheap_check_is_measured_more_often_than_a_dear_objective():
    def wavy(x, y):
        return x + y + 0.2 * math.sin(12 * x) * math.sin(9 * y)

    costs = {"objective": 100, "total": 1}
    # Ten values settle the bowl, but not the constraint.
    optimizer = Optimizer(SQUARE, constraints=LIMIT, costs=costs, num_initial=10, seed=SEED)
    run(optimizer, 50, total=wavy)
    assert sum("objective" in trial.measure for trial in optimizer.trials) < 20
    x, y = np.meshgrid(*[np.linspace(0, 1, 500)] * 2)
    lowest = bowl(x, y)[np.vectorize(wavy)(x, y) >= 0.9].min()
    found = optimizer.recommend().params
    assert wavy(**found) >= 0.9 and bowl(**found) < lowest + 0.005


@pytest.mark.slow
def test_an_output_that_cannot_matter_is_not_measured_alone():
    optimizer = Optimizer(
        SQUARE,
        constraints=LIMIT | {"idle": (None, 100)},
        costs={"objective": 1, "total": 1, "idle": 1},
        seed=SEED,
    )
    run(optimizer, 10, total=lambda x, y: x + y, idle=lambda x, y: x - y)
    cheap = [trial for trial in optimizer.trials + optimizer.ask(2) if len(trial.measure) < 3]
    assert cheap and not any("idle" in trial.measure for trial in cheap)


@pytest.mark.parametrize("limits", [(None, 0.5), (0.5, 0.5)], ids=["inequality", "equality"])
@pytest.mark.slow
def test_no_trial_violates_a_known_linear_constraint(limits):
    space = SQUARE | {"z": Real(0, 1)}
    known = [({"x": 1, "y": 1, "z": 2}, limits)]
    optimizer = Optimizer(space, linear_constraints=known, seed=SEED)
    for _ in range(10):
        for trial in optimizer.ask(2):
            optimizer.tell(trial, sum((value - 0.3) ** 2 for value in trial.params.values()))
    found = optimizer.assess()
    fixed = optimizer.ask(fixed={"z": 0.2})
    for params in [t.params for t in optimizer.trials] + [found.params, *found.optima]:
        total = params["x"] + params["y"] + 2 * params["z"]
        assert total <= 0.5 if limits[0] is None else total == pytest.approx(0.5, abs=1e-12)
    optimum = {"x": 0.3 - 0.7 / 6, "y": 0.3 - 0.7 / 6, "z": 0.3 - 0.7 / 3}
    assert optimizer.recommend().params == pytest.approx(optimum, abs=0.04)
    assert fixed.params["z"] == 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["total"]}, "constraints must map names"),
        ({"constraints": {"objective": (0, 1)}}, "names other than"),
        ({"constraints": {"c": 3}}, r"constraints\['c'\]"),
        ({"constraints": {"c": (2, 1)}}, r"constraints\['c'\]"),
        ({"constraints": {"c": (None, None)}}, r"constraints\['c'\]"),
        ({"constraints": {"c": (1, 1)}}, "equality"),
        ({"constraints": LIMIT, "costs": {"objective": 1}}, "a number for each"),
        ({"constraints": LIMIT, "costs": {"objective": 1, "total": 0}}, r"costs\['total'\]"),
        ({"linear_constraints": [({"z": 1}, (0, 1))]}, "linear_constraints"),
        ({"linear_constraints": [({"x": 1, "y": 1}, (3, None))]}, "no point meets the linear"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(SQUARE, **options)


@pytest.mark.parametrize("told", [{"other": 1}, {"total": "1"}, {"total": (1, -1)}, [1.0]])
def test_bad_values_are_refused_and_leave_the_trial_pending(told):
    optimizer = Optimizer(SQUARE, constraints=LIMIT)
    trial = optimizer.ask()
    with pytest.raises(ValueError, match="constraints"):
        optimizer.tell(trial, 1.0, constraints=told)
    assert optimizer.pending == [trial]
