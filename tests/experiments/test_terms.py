"""The problems' truths, and the terms on which methods are compared."""

import math
from contextlib import suppress
from dataclasses import replace

import moocore
import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau

from experiments.methods.catalogue import GP_SAMPLER, LOG_EI, METHODS, OURS, RANDOM, TPE
from experiments.methods.ours import Warps, raw_outputs, told
from experiments.methods.run import BudgetSpent, Run
from experiments.problems.catalogue import CHOOSE, KINDS, cases, make_problem
from experiments.problems.functions import on_cube
from experiments.runner.records import MissingData
from tests.helpers import SEED

pytestmark = pytest.mark.filterwarnings("ignore")


def finished(problem, method, budget, start):
    run = Run(problem, budget, SEED, start)
    with suppress(BudgetSpent):
        METHODS[method].search(run)
    return run


def test_each_family_is_on_one_side_of_the_split():
    choosing, reporting = (
        {case.split("/")[1] for kind in KINDS for case in cases(kind, split)}
        for split in ("choose", "report")
    )
    assert choosing == CHOOSE and reporting and not choosing & reporting


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * ("front" in kind)) for kind in KINDS]
)
def test_each_kind_of_study_can_be_run_and_told_to_our_optimiser(kind, data):
    run = finished(make_problem(cases(kind, "report")[0], SEED, data), RANDOM, 4, 2)
    assert len(told(run).trials) == len(run.results) >= 4
    assert all(0 < regret <= 1 for regret in run.curve(2))


def test_missing_data_is_named():
    with pytest.raises(MissingData, match="--data .* tables/index.csv"):
        make_problem("tables/xgboost", 0, None)


def test_the_regret_on_a_table_is_the_share_of_better_rows(data):
    scores = pd.read_csv(data / "tables/salinas/xgboost-1.csv").sort_values("rate")["score+"]
    problem = make_problem("tables/xgboost", 1, data)
    assert list(problem.space) == ["rate", "depth", "solvent"]
    for score, row in zip(scores, sorted(problem.rows, key=lambda one: one["rate"]), strict=True):
        assert problem.regret([row]) == max((scores > score).sum(), 0.5) / len(scores)
        gap = (scores.max() - score) / (scores.max() - scores.median())
        assert problem.shortfall([row]) == pytest.approx(gap)


def test_the_shortfall_of_a_front_is_the_epsilon_indicator(data):
    problem = make_problem("fronts/SS-L", 0, data)
    losses = problem.feasible_losses(problem.rows[:9])
    truth = moocore.epsilon_additive(losses / problem.units, problem.front / problem.units)
    assert problem.shortfall(problem.rows[:9]) == pytest.approx(truth)
    assert problem.shortfall(problem.rows) == 0 and problem.regret(problem.rows) == 1e-3


@pytest.mark.parametrize(
    "case",
    ["functions/Levy-4", "functions/BBOB 3", "conditional/GP, 2-d", "constrained/wells, 2-d"],
)
def test_no_setting_beats_the_stated_optimum(case):
    problem, source = make_problem(case, SEED), np.random.default_rng(SEED)
    losses = problem.feasible_losses([problem.random_setting(source) for _ in range(300)])
    assert problem.front.item() <= losses.min()
    best = problem.truth(problem.optima[0])["objective"]
    assert best == pytest.approx(problem.front.item(), abs=1e-4 * problem.units.item())


def test_the_best_trial_is_the_one_that_looked_best_and_feasible():
    problem = on_cube(lambda x: x[:, 0], 1, 0.2, excesses=lambda x: 0.2 - x)
    flattered = replace(problem, noise=lambda p, seen, _: seen | {"objective": -(p["x0"] == 0.5)})
    run = Run(flattered, 4, SEED)
    for x in (0.1, 0.3, 0.5, 0.25):
        run.evaluate({"x0": x})
    unit = problem.units.item()
    assert run.curve(0) == pytest.approx([1, 0.1 / unit, 0.3 / unit, 0.3 / unit], rel=0.01)


@pytest.mark.parametrize("method", [OURS, TPE, RANDOM, GP_SAMPLER, "GPSampler", LOG_EI])
def test_on_a_table_all_start_alike_and_spend_the_budget_on_untried_rows(method, data):
    problem = make_problem("tables/xgboost", SEED, data)
    rows = [trial[0] for trial in finished(problem, method, 13, 10).history]
    assert rows[:10] == [trial[0] for trial in Run(problem, 10, SEED, 10).history]
    assert len(set(rows)) == 13


@pytest.mark.parametrize("method", [GP_SAMPLER, LOG_EI])
@pytest.mark.slow
def test_a_gp_peer_finds_the_bottom_of_a_bowl_on_a_list(method, data):
    problem = make_problem("tables/xgboost", SEED, data)
    run = finished(problem, method, 20, 10)
    # Ten random rows would have a median rank of about a half.
    assert np.median([problem.regret([result.params]) for result in run.results[10:]]) < 0.2


@pytest.mark.parametrize(
    ("case", "method", "start"),
    [
        ("noisy/Branin", TPE, 3),
        ("conditional/GP, 2-d", TPE, 3),
        ("failures/GP, 2-d", RANDOM, 3),
        ("apart/GP, 2-d", TPE, 3),
        ("fidelity/GRU", "halving that restarts", 0),
        ("pruned/GRU", "random search with halving", 0),
    ],
)
def test_a_run_keeps_to_its_budget_and_its_history_replays_exactly(case, method, start, data):
    problem = make_problem(case, SEED, data)
    run = finished(problem, method, 6, start)
    assert 5 <= run.spent <= 6 + 1e-9
    assert repr(Run(problem, 6, SEED).replay(run.history).results) == repr(run.results)
    assert len(run.results) > 6 or all(math.isclose(one.cost, 1) for one in run.results)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_peers_warped_values_keep_their_order_and_their_feasibility(sign):
    problem = on_cube(
        lambda x: np.exp(12 * x[:, 0]), 1, 1.0, excesses=lambda x: sign * (np.exp(9 * x) - 50)
    )
    run = Run(problem, 15, SEED, 15)
    x = [result.params["x0"] for result in run.results]
    (losses, excesses), (warped, limited) = raw_outputs(run).T, Warps(run).outputs().T
    assert kendalltau(warped, losses).statistic == pytest.approx(1)
    assert np.corrcoef(warped, x)[0, 1] > np.corrcoef(losses, x)[0, 1]
    assert (limited <= 0).tolist() == (excesses <= 0).tolist()
