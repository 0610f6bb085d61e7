import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

from es_linconga import Categorical, Integer, Optimizer, Real, minimize
from es_linconga.optimize.search.rules import design
from es_linconga.optimize.search.rules.alternating import Situation
from tests.helpers import SEED, TOLERANCE

LINE = {"x": Real(0, 1)}
PLANE = {"x": Real(0, 5), "y": Real(0, 5)}
GRID = {"n": Integer(1, 4), "c": Categorical([None, True, "1"])}


def told(space, results, **options):
    optimizer = Optimizer(space, seed=SEED, **options)
    for params, value in results:
        optimizer.tell(params, value)
    return optimizer


def parabola(count=6):
    return [({"x": x}, (x - 0.33) ** 2) for x in np.linspace(0, 1, count)]


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.slow
def test_it_finds_the_optimum_of_a_mixed_space_when_told_out_of_order(maximize):
    sign = -1 if maximize else 1
    space = {"rate": Real(1e-4, 1, log=True), "n": Integer(1, 9), "c": Categorical([None, "a"])}

    def loss(rate, n, c):
        return (math.log10(rate) + 3) ** 2 + (n - 6) ** 2 / 4 + 2 * (c is not None)

    optimizer = Optimizer(space, maximize=maximize, seed=SEED)
    source = np.random.default_rng(SEED)
    running = optimizer.ask(2)
    for _ in range(26):
        running.append(optimizer.ask())
        trial = running.pop(source.integers(3))
        assert list(map(type, trial.params.values()))[:2] == [float, int]
        assert trial.measure == ("objective",)
        optimizer.tell(trial, sign * loss(**trial.params))
    assert optimizer.pending == running
    # One random trial in 200 is this good.
    assert loss(**optimizer.best.params) == sign * optimizer.best.value < 0.05
    recommendation = optimizer.recommend()
    assert loss(**recommendation.params) < 0.05
    assert sign * recommendation.value == pytest.approx(loss(**recommendation.params), abs=0.1)


def test_minimize_is_this_optimizer():
    result = minimize(np.sum, [(0, 5), (0, 5)], budget=8, seed=SEED)
    optimizer = Optimizer(PLANE, seed=SEED, budget=8)
    for x in result.x_iters:
        trial = optimizer.ask()
        assert list(trial.params.values()) == x.tolist()
        optimizer.tell(trial, x.sum())


def test_the_same_history_gives_the_same_trials_however_it_came_about():
    state = torch.get_rng_state()
    asked = Optimizer(LINE, seed=SEED)
    for trial in reversed(asked.ask(4)):
        asked.tell(trial, trial.params["x"] ** 2)
    asked.recommend()
    imported = told(LINE, [(trial.params, trial.value) for trial in asked.trials])
    assert asked.ask(2) == [imported.ask(), imported.ask()]
    assert torch.equal(state, torch.get_rng_state())
    centre, second = Optimizer(LINE, seed=SEED + 1).ask(2)
    assert centre.params == {"x": 0.5} and second.params != asked.trials[1].params


@pytest.mark.parametrize("results", [[], parabola()], ids=["design", "model"])
def test_pending_trials_keep_apart(results):
    trials = told(LINE, results).ask(4)
    assert pdist([[trial.params["x"]] for trial in trials]).min() > 1e-3


@pytest.mark.parametrize("results", [[], parabola()], ids=["design", "model"])
def test_an_abandoned_trial_leaves_no_trace_but_may_still_be_told(results):
    optimizer = told(LINE, results)
    first = optimizer.ask()
    optimizer.abandon(first)
    second = optimizer.ask()
    assert second.params == first.params and optimizer.pending == [second]
    assert optimizer.tell(first, 2.0).state == "finished"
    optimizer.abandon(second.params)
    assert not optimizer.pending


def test_no_discrete_point_repeats_until_all_are_tried_and_then_asking_goes_on():
    optimizer = Optimizer(GRID, seed=SEED, policy="expected_improvement")
    for _ in range(7):
        for trial in optimizer.ask(2):
            optimizer.tell(trial, trial.params["n"])
    assert len({repr(trial.params) for trial in optimizer.trials[:12]}) == 12


def test_params_end_the_pending_trial_that_has_them_and_otherwise_add_one():
    optimizer = Optimizer(LINE, seed=SEED)
    first, second = optimizer.ask(2)
    rounded = {"x": np.float32(second.params["x"])}
    assert optimizer.tell(rounded, 1.0).number == 1 and optimizer.pending == [first]
    assert optimizer.tell(rounded, 2.0).number == 2
    assert [trial.value for trial in optimizer.trials] == [None, 1.0, 2.0]


def test_changing_a_trials_params_does_not_change_the_history():
    optimizer = Optimizer(LINE, seed=SEED)
    trial = optimizer.ask()
    x = trial.params.pop("x")
    assert optimizer.tell(trial, torch.tensor([1.0])).params == {"x": x}


def test_repeats_of_a_point_are_averaged():
    noise = np.random.default_rng(SEED).normal(0, 0.5, 50)
    space = {"c": Categorical(["good", "bad"])}
    results = [({"c": "good"}, value) for value in noise[:25]]
    results += [({"c": "bad"}, 2 + value) for value in noise[25:]]
    recommendation = told(space, results).recommend()
    assert recommendation.params == {"c": "good"}
    assert recommendation.value == pytest.approx(noise[:25].mean(), abs=0.1)
    assert recommendation.stderr == pytest.approx(0.1, rel=TOLERANCE / math.sqrt(2 * 48))


def test_a_stated_error_decides_how_much_a_value_counts():
    def recommended(stderr):
        optimizer = Optimizer(LINE, seed=SEED)
        for params, value in parabola(11):
            optimizer.tell(params, value, stderr=1e-3)
        optimizer.tell({"x": 0.85}, -0.3, stderr=stderr)
        return optimizer.recommend().params["x"]

    assert recommended(stderr=1.0) == pytest.approx(0.33, abs=0.02)
    assert recommended(stderr=1e-3) == pytest.approx(0.85, abs=0.02)


def test_exact_values_that_contradict_each_other_do_not_break_the_model():
    optimizer = Optimizer(LINE, seed=SEED)
    for params, value in parabola(11):
        for error in (-0.01, 0.01):
            optimizer.tell(params, value + error, stderr=0)
    assert optimizer.recommend().params["x"] == pytest.approx(0.33, abs=0.05)


def test_a_result_outside_the_range_informs_the_model_but_is_never_the_best():
    results = [({"x": x}, (x - 1.5) ** 2) for x in (-1, 0, 0.4, 1.1, 1.5, 2.5, 3)]
    optimizer = told(LINE, results)
    assert optimizer.best.params == {"x": 0.4}
    assert optimizer.recommend().params == {"x": 1.0}
    assert 0 <= optimizer.ask().params["x"] <= 1


@pytest.mark.parametrize("repeats", [0, 1], ids=["even step", "odd step"])
def test_the_free_values_are_chosen_given_the_fixed_ones(repeats):
    grid = [{"x": x, "y": y} for x in np.linspace(0, 5, 6) for y in np.linspace(0, 5, 4)]
    results = [(p, (p["x"] - p["y"]) ** 2 + 3 * p["y"]) for p in grid + grid[:repeats]]
    params = told(PLANE, results).ask(fixed={"y": 4}).params
    assert params["y"] == 4 and params["x"] == pytest.approx(4, abs=0.3)


def test_constants_are_filled_in():
    space = LINE | {"n": Integer(3, 3), "c": Categorical(["only"])}
    optimizer = told(space, parabola())
    assert list(optimizer.ask().params.items())[1:] == [("n", 3), ("c", "only")]


def observed(*results, maximize=False):
    optimizer = Optimizer(LINE, maximize=maximize)
    for x, value, options in results:
        optimizer.tell({"x": x}, value, **options)
    history = optimizer.study.history
    return history.measurements["objective"].values.tolist(), history.failed.tolist()


@pytest.mark.parametrize("failure", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize(("maximize", "losses"), [(False, [1, 3]), (True, [-1, -3])])
def test_a_failure_is_kept_apart_from_the_values_unless_a_retry_succeeded(
    failure, maximize, losses
):
    results = [(0.2, failure, {}), (0.2, 1.0, {}), (0.5, 3.0, {}), (0.9, failure, {})]
    assert observed(*results, maximize=maximize) == (losses, [[0.9]])


def test_a_pruned_trial_is_no_better_than_the_median_and_an_unmeasured_one_is_left_out():
    finished = [(x, 10 * x, {}) for x in (0.1, 0.2, 0.4)]
    pruned = [(0.9, value, {"pruned": True}) for value in (0.0, 3.0, 50.0, None)]
    assert observed(*finished, *pruned, (0.7, None, {})) == ([1, 2, 4, 2, 3, 4, 4], [])


def test_the_default_policy_takes_turns_and_closes_with_improvement():
    turns = [step for step in range(10) if Situation(step, 0, budget=8).wants_information]
    assert turns == [0, 2, 4, 8]
    assert not Situation(step=0, num_pending=13).wants_information


def test_noise_asks_for_a_margin_until_the_last_steps():
    assert Situation(21, 0, noise_share=0.1).margin > 0
    assert Situation(86, 0, budget=100, noise_share=0.1).margin == 0


def test_an_interrupted_ask_leaves_nothing_pending(monkeypatch):
    points = iter([torch.zeros(1, dtype=torch.float64)])

    def one_point_only(*arguments, **options):
        for point in points:
            return point
        raise KeyboardInterrupt

    monkeypatch.setattr(design, "design_point", one_point_only)
    optimizer = Optimizer(LINE)
    with pytest.raises(KeyboardInterrupt):
        optimizer.ask(2)
    assert optimizer.trials == []


def test_threads_share_an_optimizer():
    optimizer = Optimizer(GRID, seed=SEED, num_initial=10)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda value: optimizer.tell(optimizer.ask(), value), range(12)))
    assert [trial.number for trial in optimizer.trials] == list(range(12))
    assert len({repr(trial.params) for trial in optimizer.trials}) == 12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: Optimizer([Real(0, 1)]), "space must map names"),
        (lambda o: Optimizer({}), "space must have a parameter"),
        (lambda o: Optimizer({"x": (0, 1)}), r"space\['x'\] must be a Real"),
        (lambda o: Optimizer({0: Real(0, 1)}), "strings as names"),
        (lambda o: Optimizer(LINE, maximize="no"), "maximize must be"),
        (lambda o: Optimizer(LINE, policy="greedy"), "policy must be"),
        (lambda o: Optimizer(LINE, num_initial=-1), "num_initial must be"),
        (lambda o: Optimizer(LINE, seed=0.5), "seed must be"),
        (lambda o: o.ask(-1), "n must be"),
        (lambda o: o.ask(fixed={"z": 1}), r"fixed names \['z'\]"),
        (lambda o: o.tell([1, None], 1.0), "params must map"),
        (lambda o: o.tell({"n": 1}, 1.0), r"no value for \['c'\]"),
        (lambda o: o.tell({"n": 1.5, "c": None}, 1.0), r"params\['n'\] must be an integer"),
        (lambda o: o.tell({"n": 1, "c": "2"}, 1.0), r"params\['c'\] must be one of"),
        (lambda o: o.tell(o.pending[0], "1.0"), "value must be one real number"),
        (lambda o: o.tell(o.pending[0], np.ones(2)), "value must be one real number"),
        (lambda o: o.tell(o.pending[0], 1.0, stderr=-1), "stderr must be finite and at least 0"),
        (lambda o: o.tell(o.pending[0], 1.0, stderr=math.inf), "stderr must be finite"),
        (lambda o: o.tell(o.pending[0], None, stderr=1), "stderr needs a value"),
        (lambda o: o.tell(o.trials[0], 1.0), "already been told"),
        (lambda o: o.abandon(o.trials[0]), "already been told"),
        (lambda o: o.abandon(o.trials[0].params), "no pending trial"),
        (lambda o: o.tell(Optimizer(LINE).ask(2)[1], 1.0), "not asked of this Optimizer"),
        (lambda o: o.recommend(), "nothing to recommend"),
    ],
)
def test_bad_input_is_refused_by_name_and_changes_nothing(call, message):
    optimizer = Optimizer(GRID, seed=SEED)
    optimizer.tell(optimizer.ask(2)[0], math.nan)
    before = optimizer.trials
    with pytest.raises(ValueError, match=message):
        call(optimizer)
    assert optimizer.trials == before
