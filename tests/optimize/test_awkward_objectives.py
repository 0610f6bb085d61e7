"""Objectives as people write them: with failures, penalties, plateaus, corners and noise."""

import math

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from es_linconga import Categorical, Integer, Optimizer, Real, minimize
from es_linconga.models.gp.subset import MAX_POINTS, informative_subset
from es_linconga.models.gp.warps import is_penalty
from tests.helpers import SEED, TOLERANCE, tensor


def bowl(x):
    return float(np.square(np.asarray(x) - 0.3).sum())


def cube(dimension):
    return {str(dim): Real(0, 1) for dim in range(dimension)}


def told(points, values, **options):
    optimizer = Optimizer(cube(len(points[0])), seed=SEED, **options)
    for point, value in zip(points, values, strict=True):
        optimizer.tell(dict(zip(optimizer.space, point, strict=True)), value)
    return optimizer


def point_of(trial):
    return np.array(list(trial.params.values()))


@pytest.mark.parametrize("failing", [(12,), (8, 9, 14)])
@pytest.mark.slow
def test_chance_failures_cost_little(failing):
    calls = iter(range(28))
    result = minimize(
        lambda x: math.nan if next(calls) in failing else bowl(x),
        [(0, 1)] * 3,
        budget=28,
        seed=SEED,
    )
    assert result.fun < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("failure", [math.nan, math.inf, 1e10, 1e300])
def test_a_region_that_fails_or_has_a_penalty_is_shunned(failure):
    result = minimize(
        lambda x: bowl(x) if x.max() < 0.55 else failure, [(0, 1)] * 2, budget=30, seed=SEED
    )
    assert result.fun < 1e-5 and bowl(result.x_recommended) < 1e-5
    # Random search fails seven times in ten.
    assert (result.x_iters[10:].max(1) >= 0.55).mean() <= 0.4


@pytest.mark.slow
def test_an_optimum_at_the_edge_of_a_failing_region_is_approached():
    result = minimize(
        lambda x: bowl(x) if x[0] > 0.45 else math.nan, [(0, 1)] * 2, budget=35, seed=SEED
    )
    assert result.fun < bowl([0.48, 0.3]) and result.x_recommended[0] > 0.44


@pytest.mark.parametrize(
    ("values", "count"),
    [
        ([0.2, 1e10, 0.5, 1e10, 0.1], 2),
        ([-3.0, 1e6, -2.0, -2.5, -1.0], 1),
        ([0.2, 0.3, 0.5, 0.1, 99, 99, 99], 3),
        ([1e-9, 1e-6, 1e-3, 1, 1e3, 1e6], 0),
        ([1e-12, 3e-12, 5, 6, 7], 0),
        ([1.0, 1.0, 1.0], 0),
        ([], 0),
    ],
)
def test_penalties_are_told_from_values_that_are_merely_large(values, count):
    flagged = tensor(values)[is_penalty(tensor(values))]
    assert flagged.tolist() == sorted(values)[len(values) - count :]


def test_on_a_plateau_trials_go_on_filling_the_inside_of_the_space():
    points = minimize(lambda x: 0.06, [(0, 1)] * 3, budget=32, seed=SEED).x_iters
    assert ((points > 0) & (points < 1)).all()
    # Random points are rarely so even.
    assert np.ptp(np.bincount((points > 0.5) @ [1, 2, 4], minlength=8)) <= 2


@pytest.mark.slow
def test_a_basin_in_a_plateau_is_descended_once_it_is_hit():
    start = np.vstack([np.random.default_rng(SEED).uniform(0.5, 1, (10, 3)), [0.4, 0.4, 0.2]])

    def capped(x):
        return min(bowl(x), 0.06)

    result = minimize(
        capped, [(0, 1)] * 3, budget=25, x0=start, y0=list(map(capped, start)), seed=SEED
    )
    assert result.fun < 0.003


def matches_the_best_trial(dimension, power, source):
    """Whether the recommendation does, with an honest value, once trials close in on a cusp."""
    closing = 0.3 + np.geomspace(0.1, 3e-8, 45)[:, None] * source.normal(size=(45, dimension))
    points = np.vstack([source.random((40, dimension)), closing]).clip(0, 1)
    optimizer = told(points, [bowl(point) ** power for point in points])
    found = optimizer.recommend()
    truth = bowl(point_of(found)) ** power
    return truth <= optimizer.best.value and abs(found.value - truth) <= TOLERANCE * found.stderr


@pytest.mark.parametrize(("dimension", "power"), [(3, 1), (10, 1), (6, 0.5)])
def test_without_noise_the_recommendation_is_as_good_as_the_best_trial(dimension, power):
    assert matches_the_best_trial(dimension, power, np.random.default_rng(SEED))


@pytest.mark.slow
def test_that_mostly_holds_at_a_square_root_cusp_too():
    """In about one design in twenty, the model takes the tip for noise and prefers a neighbour."""
    source = np.random.default_rng(SEED)
    assert sum(matches_the_best_trial(2, 0.25, source) for _ in range(10)) >= 7


def test_points_outside_the_bounds_are_data():
    points = np.random.default_rng(SEED).uniform(0.4, 1.5, (20, 2))
    result = minimize(
        bowl, [(0, 0.4)] * 2, budget=2, x0=points, y0=list(map(bowl, points)), seed=SEED
    )
    assert result.fun < 1e-3 and (result.x <= 0.4).all()


@pytest.mark.parametrize("policy", ["default", "entropy_search", "expected_improvement"])
@pytest.mark.slow
def test_trials_do_not_pile_up_in_a_corner(policy):
    result = minimize(np.sum, [(0, 1)] * 2, budget=16, policy=policy, seed=SEED)
    assert result.x_recommended.sum() < 1e-3
    assert (result.x_iters.max(1) < 0.01).sum() <= 3


@pytest.mark.slow
def test_under_noise_improvement_moves_on_from_a_local_optimum():
    def two_wells(x):
        return -math.exp(-bowl(x + 0.1) / 0.04) - 2 * math.exp(-bowl(x - 0.5) / 0.04)

    source = np.random.default_rng(SEED)
    start = np.vstack([source.uniform(0.1, 0.3, (8, 2)), [[0.1, 0.9], [0.9, 0.1], [0.5, 0.5]]])
    result = minimize(
        lambda x: two_wells(x) + 0.2 * source.normal(),
        [(0, 1)] * 2,
        budget=45,
        x0=start,
        policy="expected_improvement",
        seed=SEED,
    )
    assert two_wells(result.x_recommended) < -1.2


def run_on_a_grid(observe):
    """The settings that 12 further trials take, after 30 of the 40 have been tried."""
    optimizer = Optimizer({"n": Integer(1, 20), "c": Categorical(["a", "b"])}, seed=SEED)
    for n in range(1, 16):
        for c in "ab":
            optimizer.tell({"n": n, "c": c}, observe(n, c))
    for _ in range(10):
        trial = optimizer.ask()
        optimizer.tell(trial, observe(**trial.params))
    return [tuple(trial.params.values()) for trial in optimizer.trials]


def test_a_noisy_point_is_repeated_while_poor_ones_are_still_untried():
    source = np.random.default_rng(SEED)
    settings = run_on_a_grid(lambda n, c: (n - 5) ** 2 / 20 + source.normal())
    repeats = [n for n, c in settings[30:] if (n, c) in settings[:30]]
    assert len(repeats) >= 3 and np.median(repeats) < 10


@pytest.mark.slow
def test_a_rough_objective_that_repeats_exactly_is_repeated_only_once():
    bumps = np.random.default_rng(SEED).normal(size=(21, 2))
    settings = run_on_a_grid(lambda n, c: (n - 5) ** 2 / 20 + bumps[n, int(c == "a")])
    assert len(set(settings)) >= len(settings) - 1


def test_a_large_study_keeps_its_best_and_latest_trials_and_covers_the_rest():
    points = torch.rand(3000, 2, dtype=torch.float64)
    losses = (points - 0.3).square().sum(1)
    kept = informative_subset(points, losses)
    assert len(kept) == MAX_POINTS
    assert {*losses.argsort()[:50].tolist(), *range(2950, 3000)} <= set(kept.tolist())
    assert cdist(points, points[kept]).min(1).max() < 0.08


def test_a_large_study_still_finds_the_optimum():
    points = np.random.default_rng(SEED).random((1500, 4))
    optimizer = told(points, list(map(bowl, points)), policy="expected_improvement")
    assert bowl(point_of(optimizer.ask())) < optimizer.best.value / 10
