"""`Optimizer` with several objectives.

Two bowls have their centres at x = 0.2 and x = 0.8, with y = 0.5. The front is the line between
those, where the square roots of the two losses add up to 0.6.
"""

import json
import math
import pickle

import moocore
import numpy as np
import pytest
from scipy.stats import norm, qmc

from es_linconga import Categorical, FrontAssessment, Integer, Optimizer, Real, ReliabilityWarning
from es_linconga.optimize.answers.rivals import _NUM_PATHS as NUM_PATHS
from tests.helpers import SEED, TOLERANCE

SPACE = {"x": Real(0, 1), "y": Real(0, 1)}
OBJECTIVES = {"error": "minimize", "speed": "maximize"}
STEPS = np.linspace(0, 0.6, 400)
TRUE_FRONT = np.column_stack([STEPS**2, (0.6 - STEPS) ** 2])


def losses(params):
    return np.square([params["x"] - 0.2, params["x"] - 0.8]) + (params["y"] - 0.5) ** 2


def measure(params):
    error, slowness = losses(params).tolist()
    return {"error": error, "speed": -100 * slowness}


def make(**options):
    return Optimizer(**{"space": SPACE, "objectives": OBJECTIVES, "seed": SEED} | options)


def filled(measure=measure, count=32, **options):
    optimizer = make(**options)
    for x, y in qmc.Sobol(2, seed=SEED).random(count).tolist():
        optimizer.tell({"x": x, "y": y}, measure({"x": x, "y": y}))
    return optimizer


def missed(points):
    """By how much some points fall short of the true front, whose range is 0.36."""
    return moocore.epsilon_additive([losses(point.params) for point in points], TRUE_FRONT)


@pytest.fixture(scope="module")
def assessed():
    optimizer = filled()
    return optimizer, optimizer.assess()


@pytest.mark.parametrize("policy", ["default", "entropy_search"])
@pytest.mark.slow
def test_the_search_finds_the_front(policy):
    optimizer = make(policy=policy)
    optimizer.run(measure, 22)
    if policy == "default":  # 22 random trials miss about 0.05
        assert missed(optimizer.front) < 0.03 and len(optimizer.front) >= 10
    assert missed(optimizer.assess().front) < 0.02


def test_units_and_directions_do_not_change_the_next_trial():
    def other(params):
        return dict(zip(OBJECTIVES, [-4096, 2**-30] * losses(params), strict=True))

    def plain(params):
        return dict(zip(OBJECTIVES, [1, -1] * losses(params), strict=True))

    turned = filled(other, 8, objectives={"error": "maximize", "speed": "minimize"})
    assert turned.ask().params == pytest.approx(filled(plain, 8).ask().params)


def test_the_front_holds_the_feasible_trials_that_none_beats():
    optimizer = make(constraints={"size": (None, 1), "speed": (0, None)})
    rows = [(1, 5, 0), (2, 6, 0), (2, 5, 0), (0, 9, 2), (0.5, -1, 0), (1, 5, 0), (0.1, math.nan, 0)]
    for number, row in enumerate(rows):
        told = dict(zip(("error", "speed", "size"), row, strict=True))
        optimizer.tell({"x": number / 10, "y": 0}, told)
    optimizer.tell({"x": 1, "y": 1}, {"error": 0, "speed": None, "size": 0})
    optimizer.tell({"x": 1, "y": 0}, {"error": 0, "speed": 99, "size": 0}, pruned=True)
    assert [trial.number for trial in optimizer.front] == [0, 1, 5]
    first = optimizer.front[0]
    assert (first.values, first.constraints, first.value) == (
        {"error": 1, "speed": 5},
        {"size": 0},
        None,
    )
    assert list(optimizer.to_frame().columns[3:7]) == [
        "error",
        "error_stderr",
        "speed",
        "speed_stderr",
    ]
    with pytest.raises(ValueError, match="use front"):
        _ = optimizer.best


@pytest.mark.slow
def test_the_advice_is_near_the_true_front_and_its_bound_holds(assessed):
    optimizer, found = assessed
    assert isinstance(found, FrontAssessment) and not found.doubts
    assert missed(found.front) < min(0.01, missed(optimizer.front))
    bound = found.regret_bound(0.998)
    improved = [
        losses(point.params) - [bound["error"], bound["speed"] / 100] for point in found.front
    ]
    assert moocore.epsilon_additive(improved, TRUE_FRONT) <= 0 and bound["error"] < 0.1
    for point in found.front:
        for name, truth in measure(point.params).items():
            assert abs(point.values[name] - truth) <= TOLERANCE * point.stderr[name]
    errors, speeds = np.array([list(point.values.values()) for point in found.front]).T
    assert (np.diff(errors) > 0).all() and (np.diff(speeds) > 0).all()
    assert optimizer.assess(seed=5).front == found.front


@pytest.mark.slow
def test_the_bound_and_the_probability_match_the_closed_form_for_arms():
    """Only "b" can beat "a". Its lead in each objective is an independent normal variable."""
    optimizer = make(space={"c": Categorical(list("abcd"))})
    for arm, loss in list(zip("abcd", (0.0, 0.01, 1.0, 2.0), strict=True)) * 4:
        optimizer.tell({"c": arm}, {"error": (loss, 0.02), "speed": (-loss, 0.02)})
    found = optimizer.assess()
    assert [point.params for point in found.front] == [{"c": "a"}]

    def chance_within(amounts):
        return norm(-0.01, 0.02 * math.sqrt(2 / 4)).cdf(amounts).prod()

    for amounts in ([0.0, 0.01], [0.01, 0.04], [0.03, 0.03]):
        error = TOLERANCE * math.sqrt(0.25 / NUM_PATHS)
        assert found.probability_within(amounts) == pytest.approx(chance_within(amounts), abs=error)
    for confidence in (0.8, 0.95):
        error = TOLERANCE * math.sqrt(confidence * (1 - confidence) / NUM_PATHS)
        bound = list(found.regret_bound(confidence).values())
        assert chance_within(bound) == pytest.approx(confidence, abs=error)


@pytest.mark.slow
def test_it_is_sure_of_a_wide_tolerance_and_prints_after_pickling(assessed):
    _, found = assessed
    assert found.probability_within([1, 100]) > 0.99 > 0.01 > found.probability_within([0, 0])
    assert "No other trade-off is better by more than" in repr(pickle.loads(pickle.dumps(found)))


def test_the_band_holds_the_true_front(assessed):
    limits, best, worst = assessed[1].band("error", "speed", 0.998)
    inside = (limits > 0.02) & (limits < 0.36)
    truth = -100 * (0.6 - np.sqrt(limits[inside])) ** 2
    assert (worst[inside] <= truth).all() and (truth <= best[inside]).all()
    assert np.median(best[inside] - worst[inside]) < 5


def test_p_front_of_exact_values_is_the_front(assessed):
    optimizer, found = assessed
    values = np.array([losses(trial.params) for trial in optimizer.trials])
    leads = (values - values[:, None]).max(-1) + np.diag([np.inf] * len(values))
    margins = leads.min(1)
    assert {trial.number for trial in optimizer.front} == set(np.flatnonzero(margins > 0))
    is_clear = abs(margins) > 0.003  # the model cannot rule out a noise that decides closer calls
    assert (margins[is_clear] > 0).any() and (margins[is_clear] < 0).any()
    assert found.p_front[is_clear].tolist() == pytest.approx(
        1.0 * (margins[is_clear] > 0), abs=0.05
    )


@pytest.mark.slow
def test_a_lucky_trial_is_on_the_front_but_not_believed():
    optimizer = filled(lambda params: {n: (v, 1e-4) for n, v in measure(params).items()})
    lucky = optimizer.tell({"x": 0.5, "y": 0.95}, {"error": (-0.1, 0.4), "speed": (10, 40)})
    assert optimizer.front == [lucky] and optimizer.assess().p_front[lucky.number] < 0.01


@pytest.mark.slow
def test_a_recommendation_is_the_best_within_its_limits(assessed):
    optimizer, found = assessed
    fast = optimizer.recommend(limits={"speed": (-4, None)})
    assert measure(fast.params)["speed"] >= -4 and fast.p_feasible >= 0.99
    assert losses(fast.params)[0] == pytest.approx(0.4**2, abs=0.03)
    middle = optimizer.recommend()
    assert middle in found.front and middle.params["x"] == pytest.approx(0.5, abs=0.05)
    with pytest.warns(ReliabilityWarning, match="no point is likely"):
        optimizer.recommend({"speed": (50, None)})


def test_limits_also_serve_one_objective():
    def both(params):
        return dict(zip(("objective", "c"), losses(params), strict=True))

    optimizer = filled(both, objectives=None, constraints={"c": (None, 9)})
    assert optimizer.recommend({"c": (None, 0.04)}).value == pytest.approx(0.4**2, abs=0.03)
    assert optimizer.front == [optimizer.best]


@pytest.mark.slow
def test_a_limit_on_an_objective_confines_the_search():
    optimizer = filled(count=16, constraints={"error": (None, 0.05)})
    optimizer.run(measure, 26)
    assert sum(trial.values["error"] <= 0.055 for trial in optimizer.trials[16:]) >= 8
    assert all(losses(point.params)[0] <= 0.051 for point in optimizer.assess().front)


@pytest.mark.slow
def test_a_cheap_objective_is_measured_without_the_dear_one():
    def rough(params, measure):
        error, slowness = losses(params).tolist()
        values = {"error": error, "speed": -slowness - 0.1 * math.sin(14 * params["y"])}
        return {name: values[name] for name in measure}

    optimizer = make(costs={"error": 10, "speed": 1})
    optimizer.run(rough, 20)
    assert sum(trial.measure == ("speed",) for trial in optimizer.trials) >= 5
    assert all(trial.values == rough(trial.params, OBJECTIVES) for trial in optimizer.front)


def test_objectives_told_apart_at_one_point_make_one_trial_of_the_front():
    optimizer = make(costs={"error": 10, "speed": 1})
    for told in ({"speed": 2}, {"speed": 4}, {"error": 1}):
        optimizer.tell({"x": 0.5, "y": 0.5}, told)
    (only,) = optimizer.front
    assert (only.number, only.values) == (2, {"error": 1, "speed": 3})


@pytest.mark.filterwarnings("ignore:this assessment should not be trusted. For 'speed'. every")
@pytest.mark.parametrize(
    "speed", [lambda error: -3 * error, lambda error: 7.0], ids=["alike", "constant"]
)
@pytest.mark.slow
def test_a_front_of_one_point(speed):
    optimizer = make()
    optimizer.run(lambda p: {"error": losses(p)[0], "speed": speed(losses(p)[0])}, 22)
    (best,) = optimizer.front
    found = optimizer.assess()
    assert best.values["error"] < 1e-3 and bool(found.doubts) == (speed(1) == 7)
    assert all(losses(point.params)[0] < 2e-3 for point in found.front)
    assert found.regret_bound()["error"] < 0.2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_six_objectives():
    centres = dict(zip("abcdef", np.linspace(0.2, 0.8, 6), strict=True))
    optimizer = make(objectives=dict.fromkeys(centres, "minimize"))
    optimizer.run(lambda p: {n: (p["x"] - c) ** 2 + p["y"] for n, c in centres.items()}, 20)
    assert np.median([point.params["y"] for point in optimizer.assess().front]) < 0.01


@pytest.mark.parametrize("policy", ["default", "entropy_search"])
@pytest.mark.parametrize("name", ["error", "size"])
@pytest.mark.slow
def test_the_search_finds_a_feasible_corner_that_no_trial_has_seen(name, policy):
    def with_size(params):
        return measure(params) | {name: params["x"] + params["y"]}

    optimizer = make(constraints={name: (None, 0.05)}, policy=policy)
    for x, y in (0.2 + 0.8 * qmc.Sobol(2, seed=SEED).random(8)).tolist():
        optimizer.tell({"x": x, "y": y}, with_size({"x": x, "y": y}))
    optimizer.run(with_size, 14)
    assert sum(optimizer.recommend().params.values()) <= 0.05


@pytest.mark.parametrize("count", [1, 16])
@pytest.mark.slow
def test_values_that_never_differ_bound_nothing(count):
    optimizer = filled(lambda _: {"error": 1, "speed": 2}, count)
    with pytest.warns(ReliabilityWarning, match="should not be trusted"):
        found = optimizer.assess()
    assert found.regret_bound() == dict.fromkeys(OBJECTIVES, math.inf)
    assert found.front[0].values == pytest.approx({"error": 1, "speed": 2}, abs=0.1)
    assert len(optimizer.front) == count and found.probability_within([9, 9]) == 0


def test_a_batch_spreads_along_the_front():
    batch = filled().ask(5)
    assert np.diff(sorted(trial.params["x"] for trial in batch)).min() > 0.01


@pytest.mark.slow
def test_a_run_stops_when_sure_and_survives_an_error():
    def fragile(params):
        if not optimizer.trials[0].has_result:
            raise OSError("no disk")
        return measure(params)

    optimizer = make()
    with pytest.warns(ReliabilityWarning, match="counts as failed"):
        report = optimizer.run(fragile, 80, tolerance={"error": 0.06, "speed": 6})
    assert len(optimizer.trials) < 80 and isinstance(report.assessment, FrontAssessment)
    assert missed(optimizer.front) < 0.06 and all(
        map(math.isnan, optimizer.trials[0].values.values())
    )


def test_saving_and_adding_an_objective(tmp_path):
    single = filled(lambda params: -losses(params)[0], 8, objectives=None, maximize=True)
    single.save(tmp_path / "one.json")
    assert "objectives" not in json.loads((tmp_path / "one.json").read_text())
    optimizer = single.changed(objectives={"objective": "maximize", "speed": "maximize"})
    optimizer.run(lambda p: {"objective": -losses(p)[0], "speed": (measure(p)["speed"], 0.1)}, 15)
    optimizer.save(tmp_path / "two.json")
    loaded = Optimizer.load(tmp_path / "two.json")
    assert loaded.trials == optimizer.trials and loaded.ask() == optimizer.ask() and loaded.front
    with pytest.raises(ValueError, match=r"objectives leaves out \['speed'\]"):
        optimizer.changed(objectives=None)


@pytest.mark.slow
def test_advice_from_a_list_is_its_true_front():
    rows = [{"x": x / 10, "y": y / 4} for x in range(11) for y in range(5)]
    optimizer = make(candidates=rows)
    optimizer.run(measure, 24)
    advised = [point.params for point in optimizer.assess().front]
    assert advised == [{"x": x / 10, "y": 0.5} for x in range(2, 9)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maximize": True}, "maximize cannot go with objectives"),
        ({"objectives": dict.fromkeys("abcdefg", "minimize")}, "7 objectives, past the limit of 6"),
        ({"objectives": {"a": "minimize"}}, "two or more"),
        ({"objectives": ["a", "b"]}, "objectives must map names"),
        ({"objectives": {"a": "min", "b": "maximize"}}, r"objectives\['a'\] must be one of"),
        ({"costs": {"objective": 1}}, r"for each of \['error', 'speed'\]"),
        ({"space": {"x": Integer(0, 3)}, "constraints": {"objective": (0, 1)}}, "other than"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.tell(o.ask(), {"error": 1}), r"value lacks \['speed'\]"),
        (lambda o: o.tell(o.ask(), {"error": 1, "sped": 2}), r"value names \['sped'\]"),
        (lambda o: o.tell(o.ask(), (1, 2)), "value must be a dict"),
        (lambda o: o.tell(o.ask(), {"error": 1, "speed": "a"}), r"value\['speed'\] must be"),
        (lambda o: o.tell(o.ask(), {"error": 1, "speed": 2}, stderr=1), "stderr is for one"),
        (lambda o: o.run(measure, 5, tolerance=0.1), "an amount for each"),
        (lambda o: o.recommend({"sped": (0, 1)}), "limits names 'sped'"),
        (lambda o: o.recommend(), "nothing to recommend"),
        (lambda o: o.assess(), "nothing to assess"),
    ],
)
def test_bad_calls_are_refused_and_record_nothing(call, message):
    optimizer = make()
    with pytest.raises(ValueError, match=message):
        call(optimizer)
    assert not any(trial.has_result for trial in optimizer.trials)
