"""The arithmetic behind the manual's ratios and shares."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.benchmarks import calibration
from experiments.benchmarks.scores import Scores, at_the_end
from experiments.runner.statistics import Estimate, jackknife, mean_of, share_of, verdict
from tests.helpers import FALSE_ALARMS, SEED, TOLERANCE


def by_family(**columns):
    """Each column is `families x cases`."""
    families, cases = np.shape(next(iter(columns.values())))
    index = pd.Index(np.repeat(range(families), cases), name="family")
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)


def runs(method, curves, num_seeds=1):
    return [
        {"case": f"tables/{family}", "method": method, "seed": seed, "curve": curve}
        for family, curve in enumerate(curves)
        for seed in range(num_seeds)
    ]


def test_an_interval_is_students():
    values = np.random.default_rng(SEED).normal(size=5)
    truth = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert mean_of(values)[1:] == pytest.approx(truth)
    assert mean_of([250.0, 250.0]).as_text() == "250"


@pytest.mark.parametrize("num_seeds", [1, 50])
def test_more_seeds_that_agree_do_not_narrow_an_interval_over_families(num_seeds):
    scores = Scores(runs("ours", [[1], [2], [4]], num_seeds) + runs("theirs", [[2]] * 3, num_seeds))
    # The logs have a deviation of log 2, and Student's quantile for three values is 4.303.
    high = math.exp(4.303 * math.log(2) / math.sqrt(3))
    assert scores.ratio("ours", "theirs") == pytest.approx((1, 1 / high, high), rel=1e-3)


def test_a_run_that_gets_there_sooner_scores_better():
    records = runs("ours", [[0.01, 0.01]]) + runs("theirs", [[1, 0.01]])
    assert Scores(records).ratio("ours", "theirs").value == pytest.approx(0.1)
    assert Scores(records, at_the_end).ratio("ours", "theirs").value == 1


def test_only_the_seeds_that_both_methods_ran_are_compared():
    lucky = [{"case": "tables/0", "method": "ours", "seed": 7, "curve": [1e-5]}]
    scores = Scores(runs("ours", [[0.5]]) + lucky + runs("theirs", [[0.25]]))
    assert scores.ratio("ours", "theirs").value == pytest.approx(2)


@pytest.mark.parametrize(
    ("ratio", "word"),
    [((0.3, 0.1, 0.9), "<"), ((0.3, 0.1, 1), "="), ((3, 1.1, 9), ">"), ((0.01,), "=")],
)
def test_a_verdict_says_no_more_than_its_interval(ratio, word):
    assert verdict(Estimate(*ratio), "<", "=", ">") == word


@pytest.mark.slow
def test_intervals_cover_when_the_cases_of_a_family_are_alike():
    source, count = np.random.default_rng(SEED), 300
    covered = []
    for _ in range(count):
        hits = source.random((12, 20)) < source.beta(4.5, 0.5, (12, 1))  # a share of 0.9
        losses = source.gamma(4, size=(2, 12, 1)) * source.exponential(size=(2, 12, 20))
        both = by_family(ours=losses[0], theirs=2 * losses[1])
        share = share_of(by_family(hits=hits).hits)
        ratio = jackknife(lambda means: means.ours / means.theirs, both)
        covered.append([share.low <= 0.9 <= share.high, ratio.low <= 0.5 <= ratio.high])
    assert (np.sum(covered, 0) >= stats.binom.ppf(FALSE_ALARMS, count, 0.95)).all()
    assert share.high - share.low < 0.5 and ratio.high / ratio.low < 5


def test_a_share_with_no_miss_still_has_an_interval():
    assert share_of(by_family(hits=np.ones((10, 5))).hits) == pytest.approx((1, 0.025**0.1, 1))


@pytest.mark.slow
def test_the_best_multiple_of_the_spread_is_the_true_quantile():
    source, count = np.random.default_rng(SEED), 4000
    spread = source.uniform(0.05, 0.2, (4, count // 4))
    useless = source.uniform(0.001, 0.2, spread.shape)
    columns = dict(zip(calibration.SPREADS, (useless, spread), strict=True))
    looks = by_family(shortfall=spread * source.exponential(size=spread.shape), **columns)
    name, multiple = calibration.best_multiple(looks)
    stderr = math.sqrt(0.95 * 0.05 / count) / 0.05
    assert name == calibration.SPREADS[1]
    # The multiples that are tried are 5% apart.
    assert multiple == pytest.approx(-math.log(0.05), abs=TOLERANCE * stderr + 0.08)


def test_calibration_counts_the_doubted_and_the_infinite():
    looks = by_family(
        shortfall=[[0.1, 0.1, 0.1, 0.1, math.inf, 0.1]] * 3,
        bound=[[0.3, 0.3, 0.3, 0.0, math.inf, 0.0]] * 3,
        doubted=[[False, False, False, False, True, True]] * 3,
    )
    assert share_of(calibration.holds(looks)).value == pytest.approx(4 / 6)
    assert calibration.pinball(looks)[0].tolist() == pytest.approx([0.01] * 3 + [0.095, 0, 0.095])
    assert calibration.lift_of_a_doubt(looks).value == pytest.approx((1 / 2) / (1 / 4))
