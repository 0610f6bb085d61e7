"""A finite list of things that can be run."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga.minimum import mixture
from tests.helpers import SEED

pytestmark = pytest.mark.filterwarnings("ignore:this assessment:es_linconga.ReliabilityWarning")

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}


def listing(count):
    points = np.random.default_rng(SEED).random((count, 2))
    return [{"x": x, "y": y} for x, y in points.tolist()]


def bowl(params):
    return (params["x"] - 0.3) ** 2 + (params["y"] - 0.6) ** 2


def run(optimizer, count, objective=bowl):
    for _ in range(count):
        trial = optimizer.ask()
        optimizer.tell(trial, objective(trial.params))
    return [trial.params for trial in optimizer.trials]


@pytest.mark.parametrize("count", [300, 20_000])
@pytest.mark.slow
def test_trials_and_advice_come_from_the_list_and_find_its_best(count):
    rows = listing(count)
    optimizer = Optimizer(SQUARE, candidates=pd.DataFrame(rows), seed=SEED)
    tried = run(optimizer, 20)
    found = optimizer.assess()
    allowed = set(map(repr, rows))
    assert set(map(repr, [*tried, found.params, *found.optima])) <= allowed
    assert len(set(map(repr, tried))) == 20
    assert found.params in sorted(rows, key=bowl)[: 1 + count // 2000]


def test_the_engine_gives_p_min_over_the_list(monkeypatch):
    from es_linconga.acquisition import belief

    sizes = []

    def spy(mean, *others, **options):
        sizes.append(len(mean))
        return mixture.minimum_mixture(mean, *others, **options)

    monkeypatch.setattr(belief, "minimum_mixture", spy)
    run(Optimizer(SQUARE, candidates=listing(9), policy="entropy_search", seed=SEED), 6)
    assert sizes == [9]


@pytest.mark.parametrize("noise", [0, 1])
def test_an_exhausted_list_says_so(noise):
    rows = listing(9)
    source = np.random.default_rng(SEED)
    optimizer = Optimizer(SQUARE, candidates=rows + rows[:3], num_initial=3, seed=SEED)
    run(optimizer, 7, lambda p: math.nan if p == rows[0] else bowl(p) + noise * source.normal())
    with pytest.raises(ValueError, match="candidates are exhausted"):
        optimizer.ask(3)
    *_, last = optimizer.ask(2)
    assert sorted(repr(trial.params) for trial in optimizer.trials) == sorted(map(repr, rows))
    optimizer.abandon(last)
    assert optimizer.ask().params == last.params
    assert optimizer.ask(fixed=rows[1]).params == rows[1]


def test_fixed_values_narrow_the_list():
    space = {"kind": Categorical(["a", "b"]), "n": Integer(1, 9)}
    rows = [{"kind": "a", "n": 1}, {"kind": "b", "n": 4}, {"kind": "b", "n": 7}]
    optimizer = Optimizer(space, candidates=rows, seed=SEED)
    assert {trial.params["n"] for trial in optimizer.ask(2, fixed={"kind": "b"})} == {4, 7}
    for fixed in ({"n": 2}, {"kind": "a", "n": 4}):
        with pytest.raises(ValueError, match="none of the candidates has"):
            optimizer.ask(fixed=fixed)


def test_a_result_off_the_list_informs_but_is_never_advised():
    rows = listing(12)
    optimizer = Optimizer(SQUARE, candidates=rows, seed=SEED)
    run(optimizer, 6)
    optimizer.tell({"x": 0.3, "y": 0.6}, 0.0)
    trial = optimizer.ask()
    optimizer.tell({name: round(value, 2) for name, value in trial.params.items()}, 1e-6)
    assert optimizer.best.params == trial.params and optimizer.recommend().params in rows


@pytest.mark.parametrize("levels", [None, (1, 4, 16)], ids=["any", "listed"])
@pytest.mark.slow
def test_with_a_fidelity(levels):
    rows = listing(40)
    if levels:
        rows = [row | {"epochs": level} for row, level in itertools.product(rows, levels)]
    space = SQUARE | {"epochs": Integer(1, 16, log=True)}
    optimizer = Optimizer(space, fidelity="epochs", candidates=rows, seed=SEED)
    tried = run(optimizer, 16, lambda params: bowl(params) + 1 / params["epochs"])
    advised = optimizer.recommend().params
    assert all({name: params[name] for name in rows[0]} in rows for params in tried)
    assert bowl(advised) <= np.quantile(list(map(bowl, rows)), 0.1)
    assert advised["epochs"] == 16 and tried[0]["epochs"] == 1


def test_a_saved_file_holds_the_list(tmp_path):
    space = SQUARE | {"layers": Categorical([(8, 4), None]), "rate": Real(0, 1)}
    rows = [row | {"layers": (8, 4), "rate": 0.5} for row in listing(20)]
    rows += [row | {"layers": None} for row in listing(20)]
    options = {"conditions": {"rate": {"layers": [(8, 4)]}}, "num_initial": 4, "seed": SEED}
    optimizer = Optimizer(space, candidates=rows, **options)
    run(optimizer, 5)
    optimizer.save(tmp_path / "run.json")
    twins = (Optimizer.load(tmp_path / "run.json"), pickle.loads(pickle.dumps(optimizer)))
    following = optimizer.ask(2)
    assert all(twin.ask(2) == following for twin in twins) and following[0].params in rows


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        ([{"x": 0.5, "n": 2}, {"x": 1.5, "n": 2}], r"candidates\[1\] lies outside"),
        ([{"x": 0.5, "n": 2}, {"x": 0.5, "n": 3}], r"candidates\[1\] lies outside"),
        ([{"x": 0.5, "n": 2}, {"x": 0.9, "n": 8}], r"candidates\[1\] lies outside"),
        ([{"x": 0.5, "n": 2}, {"x": 0.5}], r"candidates\[1\] has no value for \['n'\]"),
        ([{"x": math.nan, "n": 2}], r"candidates\[0\]\['x'\] must be finite"),
        ([{"x": 0.5, "m": 2}], r"candidates\[0\] has no value for \['n'\]"),
        ([], "candidates must have 1 to 100000 rows"),
        ({"x": [0.5], "n": [2]}, "candidates must be a list of params"),
    ],
)
def test_a_bad_row_is_refused_by_its_number(candidates, message):
    space = {"x": Real(0, 1), "n": Integer(0, 8, step=2)}
    limit = [({"x": 1, "n": 1}, (None, 8.5))]
    with pytest.raises(ValueError, match=message):
        Optimizer(space, linear_constraints=limit, candidates=candidates)


@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
@pytest.mark.parametrize("stderr", [None, 0.05])
@pytest.mark.slow
def test_scatter_between_rows_may_be_real_unless_it_is_known_to_be_noise(stderr):
    """Half the rows of a parabola are tried, and one of the others may be better by its scatter."""
    points = np.linspace(0, 1, 200)
    values = 4 * (points - 0.5) ** 2 + np.random.default_rng(SEED).normal(0, 0.05, 200)
    optimizer = Optimizer({"x": Real(0, 1)}, candidates=[{"x": x} for x in points], seed=SEED)
    for x, value in zip(points[::2], values[::2], strict=True):
        optimizer.tell({"x": x}, value, stderr=stderr)
    found = optimizer.assess()
    # The parabola's minimum is 0, and the best of the dozen rows near it is about 0.08 lower.
    assert (found.value < -0.035) == (stderr is None)
    assert found.probability_within(0.01) < 0.95


@pytest.mark.parametrize("digits", [3, 4, 7])
def test_rounded_results_match_their_rows(digits):
    space = {"x": Real(0, 1), "y": Real(0, 1)}
    rows = [
        dict(zip(space, row, strict=True)) for row in np.random.default_rng(SEED).random((14, 2))
    ]
    rounded = [{name: round(float(value), digits) for name, value in row.items()} for row in rows]
    listed, unlisted = Optimizer(space, candidates=rows, seed=SEED), Optimizer(space, seed=SEED)
    for number, params in enumerate(rounded[:12]):
        listed.tell(params, float(number))
        unlisted.tell(params, float(number))
    for optimizer in (listed, unlisted.changed(candidates=rows)):
        assert optimizer.best.params == rows[0]
        assert optimizer.ask(fixed=rounded[12]).params == rows[12]
        assert optimizer.ask().params == rows[13]


def test_a_round_number_that_is_off_the_list_or_fits_two_rows_stays_as_told():
    optimizer = Optimizer({"x": Real(0, 1)}, candidates=[{"x": x} for x in (0.12, 0.4991, 0.5004)])
    assert [optimizer.tell({"x": x}, 1.0).params["x"] for x in (0.1, 0.5)] == [0.1, 0.5]
    assert optimizer.best is None


def test_float32_candidates_get_their_digits_back():
    space = {"x": Real(0, 0.3, step=0.1), "y": Real(0.7, 1000.2), "z": Categorical([0.1, 0.2])}
    rows = [{"x": 0.1, "y": 0.7, "z": 0.1}, {"x": 0.3, "y": 1000.2, "z": 0.2}]
    optimizer = Optimizer(space, candidates=pd.DataFrame(rows, dtype="float32"), seed=SEED)
    assert all(trial.params in rows for trial in optimizer.ask(2))
    with pytest.raises(ValueError, match="outside the space's ranges, steps"):
        Optimizer(space, candidates=[rows[0] | {"x": np.float32(0.1001)}])
