import math
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import count
from multiprocessing import get_context

import numpy as np
import pytest
import torch
from scipy.optimize import Bounds, OptimizeResult
from scipy.spatial.distance import pdist

from es_linconga import ReliabilityWarning, minimize
from tests.helpers import SEED, TOLERANCE
from tests.running.objectives import interrupt, wait_until

BOUNDS = [(-2, 3), (10, 20)]
OPTIMUM = np.array([1.0, 12.0])


def bowl(x):
    return float(((x - OPTIMUM) ** 2).sum())


@pytest.mark.parametrize("policy", ["default", "entropy_search", "expected_improvement"])
@pytest.mark.slow
def test_it_finds_the_minimum(policy):
    state = torch.get_rng_state()
    result = minimize(bowl, BOUNDS, budget=16, policy=policy, seed=SEED)
    assert torch.equal(state, torch.get_rng_state())
    assert isinstance(result, OptimizeResult) and result.success and result.nfev == 16
    assert result.func_vals.tolist() == [bowl(x) for x in result.x_iters]
    assert result.fun == bowl(result.x) == result.func_vals.min()
    assert bowl(result.x_recommended) < 0.01
    assert policy == "entropy_search" or result.fun < 0.01


@pytest.mark.slow
def test_under_noise_the_recommendation_knows_its_error():
    noise = np.random.default_rng(SEED)
    result = minimize(lambda x: bowl(x) + noise.normal(), BOUNDS, budget=30, seed=SEED)
    error = result.fun_recommended - bowl(result.x_recommended)
    assert abs(error) < TOLERANCE * result.fun_recommended_std < 3


@pytest.mark.slow
def test_failures_are_recorded_and_avoided():
    def partly_broken(x):
        return bowl(x) if x[1] < 15 else [math.nan, math.inf, -math.inf][int(x[1]) % 3]

    result = minimize(partly_broken, BOUNDS, budget=25, seed=SEED)
    failed = ~np.isfinite(result.func_vals)
    assert failed.any() and failed[5:].mean() <= 0.25 and 0 <= result.fun < 0.5


@pytest.mark.parametrize("value", [math.nan, 3.0, 1e308])
def test_a_featureless_objective_gets_distinct_points(value):
    result = minimize(lambda x: value, BOUNDS, budget=9, seed=SEED)
    assert pdist(result.x_iters).min() > 0 and result.success == (not math.isnan(value))


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.slow
def test_a_broken_run_resumes_as_if_nothing_had_happened(error):
    calls = []

    def fragile(x):
        if len(calls) == 7:
            raise error
        calls.append(x)
        return bowl(x)

    with pytest.raises(error) as caught:
        minimize(fragile, BOUNDS, budget=10, seed=SEED)
    saved = caught.value.result
    assert np.array_equal(saved.x_iters, calls) and not saved.success
    resumed = minimize(bowl, BOUNDS, budget=3, x0=saved.x_iters, y0=saved.func_vals, seed=SEED)
    assert resumed.nfev == 3
    assert np.array_equal(resumed.x_iters, minimize(bowl, BOUNDS, budget=10, seed=SEED).x_iters)


@pytest.mark.slow
def test_batches_run_at_once_and_spread_out():
    together = threading.Barrier(3, timeout=60)

    def waits_for_the_others(x):
        together.wait()
        return bowl(x)

    with ThreadPoolExecutor(3) as pool:
        result = minimize(waits_for_the_others, BOUNDS, budget=15, q=3, executor=pool, seed=SEED)
    assert result.nit == 5 and result.fun < 0.1
    assert all(pdist(batch).min() > 4e-3 for batch in result.x_iters.reshape(5, 3, 2))


@pytest.mark.slow
def test_a_process_pool_and_a_short_last_batch():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        result = minimize(np.sum, BOUNDS, budget=7, q=2, executor=pool, seed=SEED)
    assert np.array_equal(result.func_vals, result.x_iters.sum(1)) and result.nfev == 7


def test_one_exception_does_not_lose_the_rest_of_its_batch():
    x0 = [[0, 11], [1, 11], [2, 11]]
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: 1 / float(x[0]), BOUNDS, budget=3, q=3, x0=x0, executor=pool)
    assert caught.value.result.func_vals.tolist() == [1, 0.5]


def test_an_interrupt_waits_for_running_evaluations_and_drops_queued_ones():
    queued = []

    class Pool(ThreadPoolExecutor):
        def submit(self, call):
            queued.append(super().submit(call))
            return queued[-1]

    def slow(x):
        wait_until(lambda: len(queued) == 3)
        interrupt()
        wait_until(queued[-1].cancelled)
        return bowl(x)

    with Pool(1) as pool, pytest.raises(KeyboardInterrupt) as caught:
        minimize(slow, BOUNDS, budget=3, q=3, executor=pool)
    assert caught.value.result.nfev == 1


@pytest.mark.slow
def test_batches_do_not_depend_on_the_order_in_which_evaluations_end():
    def last_first(x):
        time.sleep(0.02 * (3 - next(starts) % 3))
        return bowl(x)

    starts, options = count(), {"budget": 9, "q": 3, "seed": SEED}
    with ThreadPoolExecutor(3) as pool:
        found = minimize(last_first, BOUNDS, executor=pool, **options)
    assert np.array_equal(found.x_iters, minimize(bowl, BOUNDS, **options).x_iters)


def stop_by_raising(result):
    if result.nfev == 6:
        raise StopIteration


@pytest.mark.parametrize("callback", [stop_by_raising, lambda result: result.nfev == 6])
def test_a_callback_stops_the_run(callback):
    result = minimize(bowl, BOUNDS, budget=50, callback=callback, seed=SEED)
    assert result.nfev == 6 and "callback" in result.message
    assert np.isfinite(result.x_recommended).all()


@pytest.mark.slow
def test_a_failed_fit_does_not_end_the_run(monkeypatch):
    def broken(*arguments, **options):
        raise torch.linalg.LinAlgError("singular")

    monkeypatch.setattr("es_linconga.models.gp.selection.fit_each", broken)
    with pytest.warns(ReliabilityWarning, match="fitting the GP failed"):
        result = minimize(bowl, BOUNDS, budget=12, seed=SEED)
    assert result.nfev == 12 and result.fun < result.func_vals[:5].min()


def test_scipy_bounds_a_fixed_input_a_first_guess_and_a_progress_bar(capsys):
    result = minimize(
        bowl, Bounds([-2, 12], [3, 12]), budget=8, x0=[3, 12], seed=SEED, progress=True
    )
    assert result.x_iters[0].tolist() == [3, 12] and (result.x_iters[:, 1] == 12).all()
    assert result.fun < 0.01 and "8/8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": [(0, math.inf)]}, "bounds contains an infinite"),
        ({"bounds": [(0, None)]}, "bounds must be"),
        ({"bounds": [(1, 0)]}, "low <= high"),
        ({"budget": 0}, "budget must be"),
        ({"budget": None}, "budget must be .*, not None"),
        ({"q": 0}, "q must be"),
        ({"q": None}, "q must be .*, not None"),
        ({"x0": [[0, 11], [9, 9]]}, r"x0 has a point outside bounds: number 1, \[9.0, 9.0\]"),
        ({"y0": [1]}, "y0 needs x0"),
        ({"x0": [0, 11], "y0": [1, 2]}, "y0 must hold one number"),
        ({"policy": "greedy"}, "policy must be"),
        ({"fun": lambda x: x}, "fun must return one real number"),
        ({"fun": lambda x: None}, "fun must return one real number"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"fun": bowl, "bounds": BOUNDS, "budget": 3} | change)
