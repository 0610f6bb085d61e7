"""`best`, `recommend()`, `assess()` and `minimize` answer one question, by one rule."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import NonlinearConstraint

from es_linconga import Categorical, Integer, Optimizer, Real, ReliabilityWarning, minimize
from tests.helpers import FALSE_ALARMS, SEED

CUBE = {name: Real(0, 1) for name in "xyz"}
SQUARE = {name: Real(0, 1) for name in "xy"}

pytestmark = pytest.mark.filterwarnings("ignore:this assessment should not be trusted")


def fields(answer):
    return answer.params, answer.value, answer.stderr, answer.p_feasible


def noisy_waves(space, count, source, **options):
    """Random trials of a noisy objective, under a noisy limit of 0.9 on x + y / 2."""
    optimizer = Optimizer(space, constraints={"c": (None, 0.9)}, seed=SEED, **options)
    for point in source.random((count, 3)):
        params = {
            n: one.from_number(one.high * u)
            for (n, one), u in zip(space.items(), point, strict=True)
        }
        value = np.sin(5 * point).sum() + 0.2 * source.normal()
        optimizer.tell(
            params, value, constraints={"c": point[0] + point[1] / 2 + 0.05 * source.normal()}
        )
    return optimizer


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (CUBE, {}),
        pytest.param(CUBE | {"z": Integer(0, 8)}, {"fidelity": "z"}, marks=pytest.mark.slow),
        pytest.param(
            CUBE, {"costs": {"objective": 9, "c": 1}, "maximize": True}, marks=pytest.mark.slow
        ),
    ],
    ids=["plain", "a fidelity", "measured apart"],
)
@pytest.mark.filterwarnings("ignore:no point is 99% sure")
@pytest.mark.slow
def test_the_assessment_judges_the_recommendation_whatever_its_seed(space, options):
    optimizer = noisy_waves(space, 30, np.random.default_rng(SEED), **options)
    advice = fields(optimizer.recommend())
    assert fields(optimizer.assess(seed=1)) == fields(optimizer.assess(seed=2)) == advice


@pytest.mark.slow
def test_advice_is_as_sure_to_be_feasible_as_it_says_or_it_warns():
    num_sure = num_infeasible = 0
    for count in [4, 8] * 2 + [30] * 10:
        source = np.random.default_rng([SEED, count, num_sure])
        optimizer = Optimizer(SQUARE, constraints={"total": (0.9, None)})
        for x, y in source.random((count, 2)).tolist():
            told = {"total": x + y + 0.1 * source.normal()}
            optimizer.tell({"x": x, "y": y}, (x - 0.3) ** 2 + (y - 0.3) ** 2, constraints=told)
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = optimizer.recommend()
        assert bool(caught) == (found.p_feasible < 0.99)
        num_sure += not caught
        num_infeasible += not caught and sum(found.params.values()) < 0.9
    # The optimum is on the limit, so advice with no margin would be infeasible half of the time.
    assert num_sure >= 10 and num_infeasible <= stats.binom.isf(FALSE_ALARMS, num_sure, 0.01)


def beyond_a_wall(x, y):
    """Its lowest value with x + y <= 1 is 0."""
    return (x - 0.8) ** 2 + (y - 0.7) ** 2 - 0.125


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "report"),
    [
        ((None, 0), lambda excess: excess > 0),
        ((0.5, None), lambda excess: excess <= 0),
        ((None, 0), lambda excess: math.copysign(1, excess)),
        ((None, 0), lambda excess: max(excess, 0)),
        ((None, 0), lambda excess: math.inf if excess > 0 else 0),
        ((None, 0), lambda excess: math.nan if excess > 0 else -1),
    ],
    ids=["has failed", "has passed", "a sign", "a violation", "infinite", "a crash"],
)
def test_a_pass_is_not_noise(limits, report):
    optimizer = Optimizer(SQUARE, constraints={"wall": limits}, seed=SEED)
    for _ in range(30):
        trial = optimizer.ask()
        told = {"wall": report(sum(trial.params.values()) - 1)}
        optimizer.tell(trial, beyond_a_wall(**trial.params), constraints=told)
    found = optimizer.assess()
    assert 0 <= optimizer.best.value < 0.005 and sum(found.params.values()) <= 1
    # A crash may come and go, so advice keeps clear of a best trial whose near-copies crashed.
    margin = 0.01 if math.isnan(report(1)) else 0.001
    assert beyond_a_wall(**found.params) < optimizer.best.value + margin
    assert found.p_feasible >= 0.99 and math.isfinite(found.regret_bound())


@pytest.mark.slow
def test_a_flag_that_comes_and_goes_is_not_taken_for_certain():
    source = np.random.default_rng(SEED)
    optimizer = Optimizer({"c": Categorical(list("abcd"))}, constraints={"crashed": (None, 0)})
    for number in range(40):
        crashed = number < 4 or source.random() < 0.2
        optimizer.tell({"c": "abcd"[number % 4]}, number % 4, constraints={"crashed": crashed})
    with pytest.warns(ReliabilityWarning, match="99% sure"):
        assert 0.5 < optimizer.recommend().p_feasible < 0.95


@pytest.mark.parametrize(
    "objectives",
    [None, pytest.param({"a": "minimize", "b": "minimize"}, marks=pytest.mark.slow)],
    ids=["one objective", "a front"],
)
def test_advice_keeps_away_from_a_first_failure(objectives):
    """The values point at the centre, which fails. One failure passes for chance."""
    optimizer = Optimizer(SQUARE, objectives=objectives, seed=SEED)
    for x, y in [*stats.qmc.Sobol(2, seed=0).random(16).tolist(), (0.5, 0.5)]:
        bowl = (x - 0.5) ** 2 + (y - 0.5) ** 2 or math.nan
        value = {"a": bowl + (x - 0.5) / 3, "b": bowl - (x - 0.5) / 3} if objectives else bowl
        optimizer.tell({"x": x, "y": y}, value)
    found = optimizer.assess()
    for point in found.front if objectives else [found]:
        assert max(abs(value - 0.5) for value in point.params.values()) > 0.04


@pytest.mark.slow
def test_minimize_gives_the_answers_of_its_optimizer():
    limit = NonlinearConstraint(sum, -np.inf, 1)
    result = minimize(
        lambda x: beyond_a_wall(*x),
        [(0, 1)] * 2,
        budget=60,
        constraints=limit,
        tolerance=0.02,
        seed=SEED,
    )
    optimizer = Optimizer(SQUARE, constraints={"c": (None, 1)})
    for (x, y), value in zip(result.x_iters, result.func_vals, strict=True):
        optimizer.tell({"x": x, "y": y}, value, constraints={"c": x + y})
    assert list(optimizer.best.params.values()) == result.x.tolist()
    for found in (optimizer.recommend(), result.assessment):
        assert list(found.params.values()) == result.x_recommended.tolist()
        assert (found.value, found.p_feasible) == (result.fun_recommended, result.p_feasible)


def test_advice_that_is_a_trial_has_that_trials_own_digits():
    optimizer = Optimizer({"rate": Real(1e-5, 0.7, log=True)}, constraints={"big": (None, 0)})
    for rate in np.geomspace(2e-5, 0.6, 12).tolist():
        optimizer.tell({"rate": rate}, -math.log(rate), stderr=0, constraints={"big": rate > 0.01})
    last_pass = optimizer.best.params["rate"]
    optimizer.tell({"rate": 1.001 * last_pass}, None, constraints={"big": True})
    assert optimizer.recommend().params == {"rate": last_pass}
