"""The arithmetic behind the manual's ratios, and the terms on which peers run."""

import math
from unittest.mock import patch

import numpy as np
import pytest
from scipy.stats import kendalltau, ttest_1samp

from es_linconga import Real
from experiments.common.ratios import Regrets, geometric_interval, mean_and_margin
from experiments.common.warps import as_study, warped_outputs
from experiments.tools import rules
from tests.helpers import SEED


def test_an_interval_is_students():
    values = np.random.default_rng(SEED).normal(size=5)
    mean, margin = mean_and_margin(values)
    truth = ttest_1samp(values, 0).confidence_interval(0.95)
    assert (mean - margin, mean + margin) == pytest.approx(truth)
    assert geometric_interval(np.log([250.0])) == "250"


def records_of(ours, theirs, num_seeds):
    return [
        {"case": case, "method": method, "seed": seed, "regret": regret}
        for method, regrets in (("ours", ours), ("theirs", theirs))
        for case, regret in enumerate(regrets)
        for seed in range(num_seeds)
    ]


def test_more_seeds_that_agree_do_not_narrow_an_interval_over_problems():
    few, many = (Regrets(records_of([1, 2, 4], [2, 2, 2], n), "regret") for n in (1, 50))
    # The logs have a deviation of log 2, and Student's quantile for three values is 4.303.
    high = math.exp(4.303 * math.log(2) / math.sqrt(3))
    expected = f"1 ({1 / high:.2g}–{high:.2g})"
    assert few.ratio("ours", "theirs") == many.ratio("ours", "theirs") == expected


def test_a_lead_that_rests_on_one_problem_and_the_floor_is_shown_to():
    regrets = Regrets(records_of([0.0, 1, 1, 1], [0.1, 1, 1, 1], 2), "regret", floor=1e-5)
    found = regrets.comparison("ours", "theirs", high_floor=0.1)
    assert found["ratio"].startswith("0.1 (") and found["won–lost"] == "1–0"
    assert found["less our best problem"] == found["floored at 0.1"] == "1 (1–1)"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_peers_warped_values_keep_their_order_and_their_feasibility(sign):
    x = np.random.default_rng(SEED).random(15)
    losses, excesses = np.exp(12 * x), sign * (np.exp(9 * x) - 50)
    told = [{"objective": loss, "c": excess} for loss, excess in zip(losses, excesses, strict=True)]
    settings = [{"x": one} for one in x]
    found = warped_outputs(
        as_study({"x": Real(0, 1)}, settings, told, constraints={"c": (None, 0)})
    )
    assert kendalltau(found["objective"], losses).statistic == pytest.approx(1)
    assert np.corrcoef(found["objective"], x)[0, 1] > np.corrcoef(losses, x)[0, 1]
    assert (found["c"] <= 0).tolist() == (excesses <= 0).tolist()


def test_each_rule_that_can_be_switched_off_still_exists():
    for _, settings in rules.RULES.values():
        for name, value in settings.items():
            with patch(name, value) as patched:  # this raises if the name is gone
                assert patched is value
