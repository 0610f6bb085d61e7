"""Predictions, comparisons, importances, safe ranges and gains, against known functions."""

import math
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from es_linconga import Categorical, Integer, Optimizer, Real
from tests.helpers import SEED, TOLERANCE

pytestmark = pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
CUBE = dict.fromkeys("xyz", Real(0, 1))


def filled(function, count, space=CUBE, **options):
    optimizer = Optimizer(space, seed=SEED, num_initial=count, **options)
    for trial in optimizer.ask(count):
        optimizer.tell(trial, function(**trial.params))
    return optimizer


def hill(x, y, z):
    return 3 - 4 * (x - 0.3) ** 2 - y * (1 + x) / 2


@pytest.fixture(scope="module")
def on_a_hill():
    return filled(hill, 40, maximize=True).assess()


@pytest.mark.slow
def test_predictions_hold_the_truth_and_agree_with_the_advice(on_a_hill):
    frame = pd.DataFrame(np.random.default_rng(SEED).random((300, 3)), columns=[*"xyz"])
    found = on_a_hill.predict(frame.assign(note="ignored"))
    value, stderr = np.array([(one.value, one.stderr) for one in found]).T
    assert (abs(value - hill(**frame)) <= TOLERANCE * stderr).all() and np.median(stderr) < 0.02
    assert all(one.interval[0] < one.value < one.interval[1] for one in found)
    (alone,) = on_a_hill.predict(frame.to_dict("records")[-1:])
    assert (alone.value, alone.stderr) == pytest.approx((value[-1], stderr[-1]), abs=1e-9)
    assert alone.interval == pytest.approx(found[-1].interval, abs=1e-9)
    assert alone.p_feasible == found[-1].p_feasible
    (own,) = on_a_hill.predict([on_a_hill.params])
    assert (own.value, own.stderr) == pytest.approx((on_a_hill.value, on_a_hill.stderr), abs=1e-9)
    assert on_a_hill.predict([]) == []


def test_a_comparison_has_the_closed_form_of_two_measurements():
    optimizer = Optimizer({"c": Categorical(range(8))}, seed=SEED)
    for choice, value in enumerate([0.0, 0.1, 3, 5, 8, 2, 6, 4]):
        optimizer.tell({"c": choice}, value, stderr=0.1)
    assessment = optimizer.assess()
    found, reverse = (assessment.compare({"c": a}, {"c": 1 - a}) for a in (0, 1))
    # The prior moves these a little, beside a Monte Carlo error of 0.013.
    assert found.p_better == pytest.approx(stats.norm.cdf(0.1 / math.hypot(0.1, 0.1)), abs=0.1)
    assert found.difference == pytest.approx(-0.1, abs=0.05) and 0.1 < found.stderr < 0.25
    assert found.p_better + reverse.p_better == pytest.approx(1)


def test_close_settings_differ_more_surely_than_either_is_known():
    a, b = ({"x": x, "y": 0.5, "z": 0.5} for x in (0.8, 0.82))
    young = filled(hill, 8, maximize=True).assess()
    found = young.compare(a, b)
    assert abs(found.difference - (hill(**a) - hill(**b))) <= TOLERANCE * found.stderr
    assert found.stderr < young.predict([a])[0].stderr


def test_importances_are_scipys_total_indices(on_a_hill):
    uniform = [stats.uniform()] * 3
    truth = stats.sobol_indices(func=lambda x: hill(*x)[None], n=2**13, dists=uniform).total_order
    found = on_a_hill.importances()
    assert list(found) == [*"xyz"] and found["z"].interval == (0, 0.01)
    for one, share in zip(found.values(), truth, strict=True):
        assert one.share == pytest.approx(share, abs=0.03) and np.ptp(one.interval) < 0.25


def test_safe_ranges_end_where_the_function_loses_the_tolerance(on_a_hill):
    found, advice = on_a_hill.safe_ranges(0.16), on_a_hill.params
    assert found["z"] == (0, 1) and found["y"][0] == 0
    for name, end in [("x", found["x"][0]), ("x", found["x"][1]), ("y", found["y"][1])]:
        assert 0.12 < hill(**advice) - hill(**advice | {name: end}) < 0.17
    assert on_a_hill.safe_ranges(0.16, around=advice | {"x": 0.9})["x"][0] == 0


@pytest.mark.slow
def test_advice_with_fixed_values_is_best_given_those():
    optimizer = filled(lambda x, y, z: (x - y) ** 2 + (y - 0.2) ** 2, 40)
    found = optimizer.recommend(fixed={"y": 0.8})
    assert found.params["y"] == 0.8 and found.params["x"] == pytest.approx(0.8, abs=0.08)
    assert abs(found.value - 0.36) < 0.02 and optimizer.assess().recommend({"y": 0.8}) == found
    whole = {"x": 0.1, "y": 0.9, "z": 0.5}
    assert optimizer.recommend(fixed=whole).params == whole


@pytest.mark.slow
def test_a_gain_is_likely_in_a_young_study_and_not_in_a_finished_one(on_a_hill):
    young = filled(hill, 5, maximize=True).assess()
    chances = [young.chance_of_gain(trials, 0.05) for trials in (0, 1, 25, 5000)]
    assert chances[0] == 0 < chances[1] < chances[2] and chances[2] > 0.3
    # With no limit on the trials, any path's optimum is tried, though noise may hide it.
    assert 0 <= 1 - young.probability_within(0.05) - chances[3] < 0.2
    assert young.chance_of_gain(25, 1.0) < chances[2] and on_a_hill.chance_of_gain(25, 0.1) < 0.02


@pytest.mark.slow
def test_on_a_list_the_answers_keep_to_its_rows():
    rows = [{"x": x / 4, "y": y / 100, "z": z} for x, y, z in product(range(5), range(3), (0, 1))]
    found = filled(lambda x, y, z: x + y, 30, candidates=rows).assess()
    assert found.importances()["y"].share < 0.02  # it has the same slope, but hardly varies
    assert found.safe_ranges(0.6) == {"x": (0, 0.5), "y": (0, 0.02), "z": (0, 1)}
    assert found.chance_of_gain(25, 0) == 0 and found.recommend({"x": 0.75}).params in rows


@pytest.mark.slow
def test_conditions_are_respected():
    space = {"kind": Categorical(["a", "b"]), "x": Real(0, 1), "y": Real(0, 1)}
    conditions = {"x": {"kind": ["a"]}, "y": {"kind": ["b"]}}
    found = filled(
        lambda kind, x=0, y=0: x if kind == "a" else 1 + 2 * y, 30, space, conditions=conditions
    ).assess()
    # The branches are uniform on [0, 1] and on [1, 3], so the variance is 37/48.
    shares = {name: one.share for name, one in found.importances().items()}
    assert shares == pytest.approx({"kind": 32 / 37, "x": 2 / 37, "y": 8 / 37}, abs=0.06)
    ranges = found.safe_ranges(0.3)
    assert ranges["kind"] == ["a"] and ranges["y"] is None and 0.25 < ranges["x"][1] < 0.33
    assert found.predict([{"kind": "b", "x": None, "y": 0.5}])[0].value == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_measured_and_known_constraints_are_respected():
    options = {"constraints": {"c": (None, 0.2)}, "linear_constraints": [({"z": 1}, (None, 0.7))]}
    found = filled(lambda x, y, z: {"objective": y - x, "c": x}, 40, **options).assess()
    inside, outside, barred = (
        {"x": x, "y": 0, "z": z} for x, z in [(0.1, 0), (0.9, 0), (0.1, 0.9)]
    )
    chances = [one.p_feasible for one in found.predict([inside, outside, barred])]
    assert chances == pytest.approx([1, 0, 0], abs=0.02)
    compared = found.compare(inside, outside)
    assert compared.difference > 0.7 and compared.p_better > 0.98
    assert found.importances()["x"].share == pytest.approx(0.2**2 / (1 + 0.2**2), abs=0.03)
    # The advice is on the limit of c, where any move is of doubtful feasibility.
    ranges = found.safe_ranges(5, around=inside)
    assert 0.17 < ranges["x"][1] < 0.205 and 0.65 < ranges["z"][1] <= 0.7


def test_a_failure_far_away_does_not_rule_a_setting_out():
    optimizer = filled(hill, 16)
    optimizer.tell(failed := dict.fromkeys("xyz", 1.0), math.nan)
    there, beside = optimizer.assess().predict([failed, dict.fromkeys("xyz", 0.95)])
    assert there.p_feasible == 0 and 0.1 < beside.p_feasible < 0.9


@pytest.mark.slow
def test_in_a_mixture_the_other_shares_make_up_for_a_move():
    whole = [(dict.fromkeys("xyz", 1), (1, 1))]
    found = filled(lambda x, y, z: (x - 0.4) ** 2, 30, linear_constraints=whole).assess()
    assert found.safe_ranges(0.04)["x"] == pytest.approx((0.2, 0.6), abs=0.04)
    assert next(iter(found.importances())) == "x"


@pytest.mark.slow
def test_no_prediction_leaves_the_range_or_the_full_fidelity():
    space = {"x": Real(0, 1), "epochs": Integer(1, 9)}
    options = {"value_range": (0, 1), "fidelity": "epochs"}
    found = filled(lambda x, epochs: min(2 * x, 1), 12, space, **options).assess()
    ends = [one.interval for one in found.predict([{"x": x} for x in (-1, 0, 0.9, 3)])]
    assert np.min(ends) >= 0 and np.max(ends) <= 1 and list(found.importances()) == ["x"]
    with pytest.raises(ValueError, match="about the full fidelity"):
        found.predict([{"x": 0.5, "epochs": 3}])


@pytest.mark.slow
def test_a_front_answers_by_objective():
    directions = {"error": "minimize", "speed": "maximize"}
    found = filled(
        lambda x, y, z: {"error": x**2 + y, "speed": x}, 24, objectives=directions
    ).assess()
    a, b = ({"x": x, "y": 0.2, "z": 0.5} for x in (0.3, 0.6))
    assert found.predict([a])[0].value == pytest.approx({"error": 0.29, "speed": 0.3}, abs=0.03)
    assert found.compare(a, b).p_better == pytest.approx({"error": 1, "speed": 0}, abs=0.01)
    assert (
        found.importances()["speed"]["x"].share
        > 0.95
        > 0.02
        > found.importances()["speed"]["y"].share
    )
    ranges = found.safe_ranges({"error": 0.1, "speed": 0.1})
    assert ranges["speed"]["y"] == (0, 1) and ranges["error"]["y"][1] < 0.2
    assert max(found.chance_of_gain(25, {"error": 0.5, "speed": 0.5}).values()) < 0.15


@pytest.mark.slow
def test_with_rankings_alone_amounts_are_chances_of_winning():
    optimizer = Optimizer({"x": Real(0, 1)}, seed=SEED)
    for pair in np.random.default_rng(SEED).random((20, 2)):
        optimizer.tell_ranking([{"x": x} for x in sorted(pair)])
    found = optimizer.assess()
    good, poor = found.predict([{"x": 0.1}, {"x": 0.9}])
    assert 1 > good.value > 0.65 and 0 < poor.value < 0.35 and found.safe_ranges(0.6)["x"][1] < 0.6
    with pytest.raises(ValueError, match="a chance of winning a duel"):
        found.chance_of_gain(10, 0.1)


@pytest.mark.slow
def test_later_trials_later_assessments_and_a_pickle_change_no_answer():
    optimizer, setting = filled(hill, 8), dict.fromkeys("xyz", 0.25)
    first, second = optimizer.assess(), optimizer.assess()
    assert "models" not in vars(
        first.subject.study
    )  # or a list of assessments would fill the memory
    optimizer.tell(setting, 50.0)
    stored = pickle.loads(pickle.dumps(first))
    assert first.predict([setting]) == second.predict([setting]) == stored.predict([setting])
    assert first.predict([setting])[0].value < 5 and str(stored) == str(second)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
@pytest.mark.slow
def test_the_units_change_no_share_and_no_chance(scale):
    plain, scaled = (filled(lambda s=s, **p: s * hill(**p), 10).assess() for s in (1, scale))
    assert scaled.importances()["x"].share == pytest.approx(
        plain.importances()["x"].share, abs=0.05
    )
    assert scaled.chance_of_gain(25, scale / 9) == pytest.approx(
        plain.chance_of_gain(25, 1 / 9), abs=0.1
    )


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("predict", [dict.fromkeys("xyz", 0.5)], "settings must be a list"),
        ("predict", [[{"x": 0.5}]], r"settings\[0\] has no value for \['y', 'z'\]"),
        ("predict", [[dict.fromkeys("xyzw", 0.5)]], r"settings\[0\] names \['w'\]"),
        (
            "compare",
            [dict.fromkeys("xyz", 0.5), dict.fromkeys("xyz", math.nan)],
            "b.* must be finite",
        ),
        ("safe_ranges", [-1], "tolerance must be at least 0"),
        ("chance_of_gain", [2.5, 1], "trials must be an integer"),
        ("chance_of_gain", [5, math.nan], "amount must be finite"),
        ("recommend", [{"w": 1}], r"fixed names \['w'\]"),
        ("to_html", [3], "path must be a string"),
    ],
)
def test_bad_input_is_named(on_a_hill, method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(on_a_hill, method)(*arguments)
