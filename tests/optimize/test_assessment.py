import math
import pickle

import numpy as np
import pytest
import torch
from scipy import stats

from es_linconga import Categorical, Integer, Optimizer, Real, ReliabilityWarning, minimize
from es_linconga._core.randomness import make_generator
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.models.gp.kernel import Matern52
from es_linconga.optimize.answers import stopping
from es_linconga.optimize.answers.optima import PathSearch
from es_linconga.space.space import Space
from experiments.methods import ours
from experiments.methods.run import Run
from experiments.problems.catalogue import make_problem
from tests.helpers import FALSE_ALARMS, SEED, TOLERANCE
from tests.models.test_paths import paths_of, small_gp

LINE = {"x": Real(0, 1)}


def told(results, space=LINE, stderr=None, **options):
    optimizer = Optimizer(space, seed=SEED, **options)
    for params, value in results:
        optimizer.tell(params, value, stderr=stderr)
    return optimizer


def noisy_parabola(count=30, scale=1.0, shift=0.0):
    noise = 0.01 * np.random.default_rng(SEED).normal(size=count)
    points = np.linspace(0, 1, count)
    return [
        ({"x": x}, shift + scale * ((x - 0.4) ** 2 + e)) for x, e in zip(points, noise, strict=True)
    ]


@pytest.fixture(scope="module")
def assessment():
    return told(noisy_parabola(), stderr=0.01).assess()


def test_the_truth_lies_within_what_it_says(assessment):
    regret = (assessment.params["x"] - 0.4) ** 2
    # Each value has an error of 0.01, so neither the regret nor its bound is much more.
    assert regret < 0.01 and 1e-4 < assessment.regret_bound() < 0.015
    assert abs(assessment.value - regret) < TOLERANCE * assessment.stderr < 0.04
    low, high = assessment.intervals["x"]
    assert 0.25 < low < assessment.params["x"] < high < 0.55
    assert assessment.p_best.sum() == pytest.approx(1) and assessment.p_best[8:16].sum() > 0.98


def levels_of_the_truth(case, count):
    """For each of some studies, the least confidence at which its bound holds."""
    levels = []
    for seed in range(count * SEED, count * (SEED + 1)):
        problem = make_problem(case, seed)
        found = ours.told(Run(problem, 25, seed, start=25)).assess()
        regret = problem.shortfall([found.params]) * problem.units.item()
        levels.append(found.probability_within(regret))
    return np.array(levels)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_the_bound_holds_as_often_as_it_says_at_every_confidence():
    """The levels are then uniform. Their logarithms weigh the tail, and use all the studies."""
    levels = levels_of_the_truth("noisy/GP, 2-d", 150)
    assert abs(levels.mean() - 0.5) < TOLERANCE * math.sqrt(1 / 12 / 150)
    # A mean at this limit is that of a 95% bound which holds in 89%.
    assert -np.log1p(-levels).mean() < 1 + TOLERANCE / math.sqrt(150)
    assert (levels <= 0.99).sum() >= stats.binom.ppf(FALSE_ALARMS, 150, 0.99)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_the_bound_holds_in_wells_that_no_stationary_gp_draws():
    levels = levels_of_the_truth("functions/wells, 2-d", 60)
    assert (levels <= 0.95).sum() >= stats.binom.ppf(FALSE_ALARMS, 60, 0.95)
    assert levels.mean() < 0.5 + TOLERANCE * math.sqrt(1 / 12 / 60)


@pytest.mark.slow
def test_it_prints_the_same_after_pickling(assessment):
    printed = str(pickle.loads(pickle.dumps(assessment)))
    assert printed == str(assessment) and f"{assessment.params['x']:.4g}" in printed


def test_units_and_direction_carry_through(assessment):
    other = told(noisy_parabola(scale=-1e6, shift=5e7), stderr=1e4, maximize=True).assess()
    assert other.value == pytest.approx(5e7 - 1e6 * assessment.value, abs=1e6 * assessment.stderr)
    assert other.regret_bound(0.8) == pytest.approx(1e6 * assessment.regret_bound(0.8), rel=0.5)


def test_arms_with_known_errors_match_the_closed_form():
    # The errors are so small beside the third arm's lead that the prior has no say.
    results = [({"c": "a"}, 0.0), ({"c": "b"}, 0.01), ({"c": "c"}, 1.0), ({"c": "d"}, 2.0)] * 4
    found = told(results, {"c": Categorical(list("abcd"))}, stderr=0.02).assess()
    difference = stats.norm(-0.01, 0.02 * math.sqrt(2 / 4))
    assert found.params == {"c": "a"}
    # Each repeat shows the pooled probability of its point.
    assert found.p_best == pytest.approx([difference.cdf(0), difference.sf(0), 0, 0] * 4, abs=0.04)
    path_error = TOLERANCE * math.sqrt(0.25 / 512)
    assert found.intervals["c"]["a"] == pytest.approx(difference.cdf(0), abs=path_error)
    assert found.probability_within(0.005) == pytest.approx(difference.cdf(0.005), abs=path_error)
    for confidence in (0.9, 0.95):
        error = TOLERANCE * math.sqrt(confidence * (1 - confidence) / 512)
        bound = found.regret_bound(confidence)
        assert bound > 0 and difference.cdf(bound) == pytest.approx(confidence, abs=error)


@pytest.mark.parametrize("second", [Real(0, 1), Integer(0, 5000)], ids=["real", "integer"])
def test_the_minima_of_paths_match_a_fine_grid(second):
    space = Space({"x": Real(0, 1), "y": second, "c": Categorical([0, 1])})
    generator = make_generator(SEED)
    drawn = paths_of([small_gp(Matern52(), 0.01)] * 2, 64)

    def paths(points):
        return drawn(points)[..., None]

    axis = torch.linspace(0, 1, 80, dtype=torch.float64)
    grid = space.snap(torch.cartesian_prod(axis, axis, axis[[0, -1]]))
    truth = drawn(grid).amin(1)
    pools = [space.sample(256, generator) for _ in range(2)]
    starts = torch.stack([pool[drawn(pool).argmin(1)] for pool in pools], 1)
    search = PathSearch(paths, Lowest(), space, grid[:0], starts)
    search.run(generator)
    minima = drawn(search.points).amin(1)
    # A search may miss a path's deepest basin, but not by much, and not often.
    misses = (minima - truth).clamp_min(0)
    assert misses.quantile(0.8) < 0.002 and misses.mean() < 0.01 * truth.std() + 0.01
    assert (misses > 0.2).sum() <= 3


@pytest.mark.slow
def test_an_unexplored_half_keeps_it_unsure():
    def wave(points):
        return [({"x": x}, math.sin(25 * x) + x) for x in points]

    whole = told(wave(np.linspace(0, 1, 40))).assess()
    half = told(wave(np.linspace(0, 0.5, 20))).assess()
    assert half.regret_bound() > 10 * whole.regret_bound()
    assert half.intervals["x"][1] > 0.6 > whole.intervals["x"][1]


@pytest.mark.slow
def test_trials_without_a_value_have_no_chance_and_nothing_changes():
    optimizer = told(noisy_parabola(), stderr=0.01)
    optimizer.tell({"x": 0.401}, math.nan)
    optimizer.tell({"x": 0.402}, -5.0, pruned=True)
    optimizer.tell({"x": 1.5}, 1.21)
    optimizer.abandon(optimizer.ask())
    optimizer.ask()
    before = optimizer.__getstate__(), torch.get_rng_state().tolist()
    found = optimizer.assess()
    assert found.p_best[30:].tolist() == [0] * 5 and found.p_best.sum() == pytest.approx(1)
    assert (optimizer.__getstate__(), torch.get_rng_state().tolist()) == before
    assert optimizer.assess().regret_bound() == found.regret_bound()
    assert optimizer.assess(seed=1).regret_bound() != found.regret_bound()


@pytest.mark.slow
def test_the_optimum_is_not_sought_where_trials_fail():
    points = np.linspace(0, 1, 30)
    found = told([({"x": x}, x if x > 0.5 else math.nan) for x in points]).assess()
    assert found.intervals["x"][0] > 0.45 and found.regret_bound() < 0.07


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([1.0], "same value.*Run more trials"),
        ([2.0] * 20, "same value.*Run more trials"),
        (np.arange(60) * 0.618 % 1 - 3 * (np.arange(60) == 31), "narrow peaks.*Run more"),
    ],
    ids=["one", "flat", "a narrow well"],
)
@pytest.mark.slow
def test_it_says_when_not_to_trust_it(values, reason):
    optimizer = told(zip(({"x": x} for x in np.linspace(0, 1, len(values))), values, strict=True))
    with pytest.warns(ReliabilityWarning, match=reason):
        found = optimizer.assess()
    assert "Do not trust" in str(found) and not math.isnan(found.regret_bound())


@pytest.mark.slow
def test_few_trials_widen_the_bound_and_are_no_doubt():
    few, more = (told(noisy_parabola(count)).assess() for count in (3, 20))
    assert few.regret_bound() > 10 * more.regret_bound() and not few.doubts


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda found: found.regret_bound(95), "confidence must be"),
        (lambda found: found.regret_bound(0.9999), "confidence must be"),
        (lambda found: found.probability_within(-1), "tolerance must be at least 0"),
        (lambda found: found.probability_within(math.nan), "tolerance must be finite"),
        (lambda found: Optimizer(LINE).assess(), "nothing to assess"),
        (lambda found: told([({"x": 0.1}, math.nan)]).assess(), "nothing to assess"),
        (lambda found: told(noisy_parabola()).assess(seed="1"), "seed must be"),
        (lambda found: minimize(np.sum, [(0, 1)], budget=3, tolerance=-1), "tolerance must be"),
        (lambda found: minimize(np.sum, [(0, 1)], budget=3, confidence=1), "confidence must be"),
    ],
)
def test_bad_input_is_refused_by_name(assessment, call, message):
    with pytest.raises(ValueError, match=message):
        call(assessment)


def bowl(x):
    return float(np.square(x - 0.3).sum())


@pytest.mark.slow
def test_minimize_stops_within_its_tolerance():
    result = minimize(bowl, [(0, 1)] * 2, budget=80, tolerance=0.005, seed=SEED)
    assert result.success and result.nfev <= 36 and "tolerance" in result.message
    assert max(result.fun, bowl(result.x_recommended)) < 0.005
    assert result.assessment.regret_bound() <= 0.005


@pytest.mark.slow
def test_minimize_goes_on_while_the_noise_hides_the_optimum():
    source = np.random.default_rng(SEED)
    result = minimize(
        lambda x: bowl(x) + 0.05 * source.normal(),
        [(0, 1)] * 2,
        budget=14,
        tolerance=1e-4,
        seed=SEED,
    )
    assert result.nfev == 14 and "assessment" not in result


@pytest.mark.slow
def test_a_doubt_never_stops_a_run():
    def spike(x):
        calls.append(x)
        return 1e-3 * math.sin(9 * x[0]) - (len(calls) == 3)

    calls = []
    with pytest.warns(ReliabilityWarning, match="the run goes on"):
        result = minimize(spike, [(0, 1)] * 2, budget=26, tolerance=1e3, seed=SEED)
    assert result.nfev > 12


def test_looks_grow_rarer():
    rule = stopping.StoppingRule(0.1, 0.95)
    assert [n for n in range(100) if rule.is_due(n)] == [12, 24, 36, 48, 60, 75, 93]


@pytest.mark.slow
def test_errors_that_were_estimated_from_two_repeats_are_not_taken_at_their_word():
    misses = []
    for case in range(6):
        source = np.random.default_rng([SEED, case])
        optimizer = Optimizer({"x": Real(0, 1), "y": Real(0, 1)})
        for x, y in source.random((36, 2)).tolist():
            repeats = (x - 0.3) ** 2 + (y - 0.6) ** 2 + source.normal(0, 0.1, 2)
            stderr = repeats.std(ddof=1) / 2**0.5
            optimizer.tell({"x": x, "y": y}, repeats.mean(), stderr=stderr)
        found = optimizer.recommend()
        truth = (found.params["x"] - 0.3) ** 2 + (found.params["y"] - 0.6) ** 2
        misses.append(abs(found.value - truth) / found.stderr)
    assert max(misses) < TOLERANCE and np.mean(misses) > 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_a_young_study_allows_for_a_well_whose_rim_it_has_seen():
    problem = make_problem("constrained/Hartmann-6", SEED)
    num_missed = 0
    for run in range(8):
        optimizer = Optimizer(problem.space, num_initial=30, seed=8 * SEED + run, **problem.options)
        optimizer.run(problem.truth, 34)
        found = optimizer.assess()
        regret = problem.shortfall([found.params]) * problem.units.item()
        num_missed += regret > found.regret_bound()
    assert num_missed <= 4  # with even tails, about six miss
