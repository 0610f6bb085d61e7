"""Studies in which it is easy to be sure and wrong, or to doubt for nothing."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import qmc

from es_linconga import Categorical, Optimizer, Real
from tests.helpers import SEED

PLANE = {"x": Real(0, 1), "y": Real(0, 1)}


def spread(count):
    points = qmc.LatinHypercube(2, seed=np.random.default_rng(SEED)).random(count)
    return [{"x": x, "y": y} for x, y in points.tolist()]


@pytest.mark.parametrize("has_converged", [False, True])
@pytest.mark.slow
def test_a_widened_range_widens_the_bound_and_is_then_explored(has_converged):
    def wave(params):
        x, y = params["x"], params["y"]
        return -math.sin(2 * x + 0.6) * (1 + x / 3) + (y - 0.6) ** 2

    optimizer = Optimizer(PLANE, seed=SEED)
    peak = minimize_scalar(lambda x: wave({"x": x, "y": 0.6}), bounds=(0, 1)).x
    last = [{"x": peak, "y": 0.6 + 1e-9 * step} for step in range(8 * has_converged)]
    for params in spread(30) + last:
        optimizer.tell(params, wave(params))
    assert optimizer.assess().regret_bound() < 0.01
    widened = optimizer.changed(space=PLANE | {"x": Real(0, 5)})
    found = widened.assess()
    lowest = min(wave({"x": x, "y": 0.6}) for x in np.linspace(0, 5, 5001))
    assert 1 < wave(found.params) - lowest < found.regret_bound(0.995)
    assert found.regret_bound() > 0.2 and found.intervals["x"][1] > 3
    assert max(widened.ask().params["x"] for _ in range(3)) > 2


@pytest.mark.slow
def test_an_untried_choice_is_named_widens_the_bound_and_is_then_tried():
    optimizer = Optimizer({"x": Real(0, 1), "c": Categorical(list("abcdefghijkl"))}, seed=SEED)
    for number in range(40):
        x = number * 0.618 % 1
        optimizer.tell({"x": x, "c": "abcdefghijk"[number % 11]}, (x - 0.3) ** 2)
    found = optimizer.assess()
    assert "No trial has finished with c = 'l'" in str(found) and not found.doubts
    assert found.probability_within(0.01) < 0.95
    optimizer.run(lambda params: (params["x"] - 0.3) ** 2, 43)
    assert "l" in [trial.params["c"] for trial in optimizer.trials]
    assert "No trial has finished" not in str(optimizer.assess())


@pytest.mark.slow
def test_a_branch_is_not_written_off_from_its_corners():
    """As with an SVC, whose score is that of chance at both extremes of gamma."""

    def loss(params):
        depth = 0.35 if params["scaled"] else 0.3
        return 0.4 - depth * math.exp(-(((params["gamma"] - 0.5) / 0.2) ** 2))

    optimizer = Optimizer({"gamma": Real(0, 1), "scaled": Categorical([False, True])}, seed=SEED)
    settings = [{"gamma": gamma, "scaled": False} for gamma in np.linspace(0, 1, 14).tolist()]
    for params in settings + [{"gamma": gamma, "scaled": True} for gamma in (0, 0.02, 0.98, 1)]:
        optimizer.tell(params, loss(params))
    assert optimizer.assess().intervals["scaled"][False] < 0.9
    optimizer.run(loss, 24)
    assert optimizer.best.params["scaled"]


@pytest.mark.slow
def test_a_choice_is_not_ruled_out_before_one_of_its_runs_has_ended():
    space = {"x": Real(0, 1), "family": Categorical(range(6))}
    optimizer = Optimizer(space, seed=SEED)

    def train(family, x):
        trial = optimizer.ask(fixed={"family": family, "x": x})
        start, end = (3.0, 0.1) if family == 5 else (1.0, 0.2 + 0.02 * family)
        for step in range(1, 21):
            loss = end + 0.2 * (x - 0.5) ** 2 + (start - end) * (1 - step / 20) ** 2
            optimizer.report(trial, step, loss)
            if step < 20 and optimizer.should_prune(trial):
                optimizer.tell(trial, loss, pruned=True)
                return False
        optimizer.tell(trial, loss)
        return True

    assert sum(train(number % 5, number * 0.618 % 1) for number in range(25)) < 25
    optimizer.tell({"family": 5, "x": 0.3}, 2.7, pruned=True)  # as another pruner might
    found = optimizer.assess()
    assert "family = 5" in str(found) and found.probability_within(0.05) < 0.95
    assert train(5, 0.5) and optimizer.best.params["family"] == 5


@pytest.mark.slow
def test_a_front_stays_above_a_floor_that_trials_share_and_its_pickle_is_small():
    optimizer = Optimizer(PLANE, objectives={"excess": "minimize", "cost": "minimize"}, seed=SEED)
    for params in spread(20):
        x, y = params.values()
        optimizer.tell(params, {"excess": 20 * max(x + y - 0.9, 0), "cost": 2 - x - y**2})
    found = optimizer.assess()
    assert min(point.values["excess"] for point in found.front) == 0
    assert len(pickle.dumps(found)) < 2e6


def test_repeats_disprove_an_error_of_zero():
    optimizer = Optimizer({"prompt": Categorical(range(5))}, maximize=True, seed=SEED)
    scores = [[25, 22, 22, 21], [20, 21, 19, 22], [18, 21, 20, 20], [15, 18, 17, 19], [22, 20] * 2]
    for prompt, counts in enumerate(scores):
        for share in np.divide(counts, 25).tolist():
            optimizer.tell({"prompt": prompt}, share, stderr=math.sqrt(share * (1 - share) / 24))
    found = optimizer.assess()
    # The four repeats have a mean of 0.9, with a standard error of 0.035.
    assert found.params == {"prompt": 0} and 0.82 < found.value < 0.93 and found.stderr > 0.02


@pytest.mark.filterwarnings("ignore:this assessment should not be trusted. Every trial")
def test_a_pass_among_near_copies_that_failed_is_feasible_one_time_in_four():
    optimizer = Optimizer(PLANE, seed=SEED)
    optimizer.tell({"x": 0.5, "y": 0.5}, 1.0)
    for step in (1e-4, -1e-4, 2e-4):
        optimizer.tell({"x": 0.5 + step, "y": 0.5 - step}, math.nan)
    with pytest.warns(match="no point is likely"):
        found = optimizer.assess()
    assert found.p_feasible == pytest.approx(0.25, abs=0.1) and found.regret_bound() == math.inf


def test_a_clear_leader_among_choices_that_were_each_told_once_is_sure():
    optimizer = Optimizer({"c": Categorical(range(40))}, seed=SEED)
    values = np.random.default_rng(SEED).normal(0.5, 0.1, 40)
    values[7] = values.min() - 0.14
    for choice, value in enumerate(values.tolist()):
        optimizer.tell({"c": choice}, value, stderr=0.01)
    found = optimizer.assess()
    assert found.params == {"c": 7} and found.p_best[7] > 0.99 and found.regret_bound() == 0
    assert found.value == pytest.approx(values[7], abs=0.01) and not found.doubts
