"""`minimize`: the whole optimisation loop, with SciPy's conventions."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import torch
from scipy.optimize import Bounds, OptimizeResult
from torch import Tensor

from es_linconga.acquisition.feasible import as_points
from es_linconga.gaussian.inputs import as_float64, check_choice, check_count
from es_linconga.gaussian.randomness import draw_seed, make_generator
from es_linconga.gaussian.reporting import progress_bar
from es_linconga.optimize.evaluation import Objective, evaluate
from es_linconga.optimize.history import History
from es_linconga.optimize.planner import Planner
from es_linconga.optimize.suggestion import (
    POLICIES,
)


def minimize(
    fun: Objective,
    bounds: Any,
    *,
    budget: int,
    q: int = 1,
    x0: Any = None,
    y0: Any = None,
    executor: Executor | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    policy: str = "default",
    num_initial: int | None = None,
) -> OptimizeResult:
    """Minimise an expensive function over a box by Bayesian optimisation.

    If `fun` raises or the user interrupts, the exception propagates with the evaluations so far
    in its attribute `result`. Pass their `x_iters` and `func_vals` as `x0` and `y0` to resume.

    Args:
        fun: Takes a 1-d array and returns a number. NaN and infinities count as failures.
        bounds: `d` finite `(low, high)` pairs, or a `scipy.optimize.Bounds`.
        budget: How many times this call may evaluate `fun`.
        q: Points evaluated at once.
        x0: `d` or `n x d` points: already evaluated if `y0` is given, else evaluated first.
        y0: Their `n` values.
        executor: Runs the evaluations of a batch; by default they run here, one after another.
        callback: Called with the result so far after each batch. It stops the run by returning
            True or raising `StopIteration`.
        seed: Makes the run repeatable; `None` draws one from torch's global generator.
        progress: Show a progress bar; by default only on long runs in a terminal.
        policy: "default" mixes Entropy Search with expected improvement; "entropy_search" and
            "expected_improvement" use one alone.
        num_initial: Space-filling points, `x0` included, before the model is used: `2 d + 1`.

    Returns:
        `x` and `fun`, the best evaluation; `x_recommended`, the minimiser of the model's mean,
        with `fun_recommended` and `fun_recommended_std`; `x_iters` and `func_vals`, the whole
        history; and `nfev`, `nit`, `success` and `message`.
    """
    for name, function in (("fun", fun), ("callback", fun if callback is None else callback)):
        if not callable(function):
            raise ValueError(f"{name} must be callable, not {type(function).__name__}")
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures.Executor")
    check_count("budget", -1 if budget is None else budget, 0 if y0 is not None else 1)
    check_count("q", q or 0)
    check_count("num_initial", num_initial)
    check_choice("policy", policy, POLICIES)
    low, high = _as_pairs(bounds)
    history, queued = _warm_start(x0, y0, low, high)
    if len(queued) > budget:
        raise ValueError(f"x0 has {len(queued)} points to evaluate, but budget is {budget}")
    planner = Planner(low, high, policy, num_initial, draw_seed(make_generator(seed)))

    message = "The budget is spent."
    try:
        with progress_bar(progress, "minimize", "evaluation", budget) as bar:
            while (remaining := budget - history.num_calls) > 0:
                batch, queued = queued[:q], queued[q:]
                batch = planner.fill(batch, min(q, remaining), history, remaining)
                evaluate(fun, batch, executor, history)
                bar.set_postfix(best=history.result("").fun, refresh=False)
                bar.update(len(batch))
                if callback is not None and _asks_to_stop(callback, history.result("Running.")):
                    message = "The callback stopped the run."
                    break
        result = history.result(message, success=history.num_calls == budget)
        result.update(planner.recommendation(history))
    except BaseException as error:
        error.result = history.result(f"Ended by {error!r}.")  # type: ignore[attr-defined]
        error.add_note(f"The {len(history)} finished evaluations are in this exception's .result.")
        raise
    return result


def _as_pairs(bounds: Any) -> tuple[Tensor, Tensor]:
    if isinstance(bounds, Bounds):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), -1)
    pairs = as_float64("bounds", bounds, torch.device("cpu")).detach()
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"bounds has shape {tuple(pairs.shape)}, but must be (low, high) pairs")
    low, high = pairs.T
    if (low > high).any() or not (low < high).any():
        raise ValueError("bounds must have low <= high in every pair, and low < high in some")
    return low, high


def _warm_start(x0: Any, y0: Any, low: Tensor, high: Tensor) -> tuple[History, Tensor]:
    """The evaluations that are already known, and the `n x d` points to evaluate first."""
    history = History(len(low))
    if x0 is None:
        if y0 is not None:
            raise ValueError("y0 needs x0, the points that it was observed at")
        return history, history.points
    points = as_float64("x0", x0, low.device)
    if points.ndim < 2:
        points = points.reshape(-1, 1) if len(low) == 1 else torch.atleast_2d(points)
    points = as_points("x0", points, low.device, len(low)) if points.numel() else history.points
    if ((points < low) | (points > high)).any():
        raise ValueError("x0 has a point outside bounds")
    if y0 is None:
        return history, points
    try:
        values = np.asarray(y0, dtype=float).reshape(len(points))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"y0 must hold one number for each of x0's {len(points)} points"
        ) from error
    for point, value in zip(points, values, strict=True):
        history.add(point, value, is_new=False)
    return history, points[:0]


def _asks_to_stop(callback: Callable[[OptimizeResult], Any], result: OptimizeResult) -> bool:
    try:
        return bool(callback(result))
    except StopIteration:
        return True
