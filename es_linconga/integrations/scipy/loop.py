"""`minimize`: run an `Optimizer` on a function, with SciPy's conventions."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.optimize import Bounds, OptimizeResult

from es_linconga._core.arrays import ArrayLike, as_float64, as_points
from es_linconga._core.checks import check_count, check_optional_count
from es_linconga._core.randomness import resolve_seed
from es_linconga._core.reporting import progress_bar
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.scipy.batches import BatchPlan, Schedule
from es_linconga.integrations.scipy.constraints import SciPyConstraint, SciPyConstraints
from es_linconga.integrations.scipy.evaluation import Evaluation, Evaluator, Objective
from es_linconga.integrations.scipy.run import Run
from es_linconga.optimize.answers.stopping import StoppingRule, as_confidence
from es_linconga.optimize.optimizer import Optimizer
from es_linconga.optimize.running.loop import Loop
from es_linconga.optimize.running.workers import workers_for
from es_linconga.optimize.study.settings import Policy
from es_linconga.space.parameters import Real
from es_linconga.space.space import Params

_CPU = torch.device("cpu")


def minimize(
    fun: Objective,
    bounds: ArrayLike | Bounds,
    *,
    budget: int,
    q: int = 1,
    x0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    executor: Executor | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    policy: Policy = "default",
    num_initial: int | None = None,
    tolerance: float | None = None,
    confidence: float = 0.95,
    constraints: SciPyConstraint | Sequence[SciPyConstraint] | None = (),
    c0: Sequence[ArrayLike] | None = None,
) -> OptimizeResult:
    """Minimise an expensive function over a box by Bayesian optimisation.

    If `fun` raises or the user interrupts, the exception propagates with the evaluations so far
    in its attribute `result`. Pass their `x_iters` and `func_vals` as `x0` and `y0` to resume.

    Args:
        fun: Takes a 1-d array and returns a number. NaN and infinities count as failures.
        bounds: `d` finite `(low, high)` pairs, or a `scipy.optimize.Bounds`. If that holds one
            pair, it applies to every coordinate of `x0`.
        budget: How many times this call may evaluate `fun`.
        q: How many points are evaluated at once.
        x0: `d` or `n x d` points. With `y0` they are data, and may lie outside `bounds`. Without
            it they are evaluated first.
        y0: Their `n` values.
        executor: Runs the evaluations of a batch: any `concurrent.futures.Executor`, or Dask's
            `Client`. One that is cancelled, or kills its process, counts as NaN and gives a
            warning. By default they run here, one after another.
        callback: Called after each batch with the `OptimizeResult` so far, like SciPy's
            `callback(intermediate_result)`. Unlike in SciPy, the argument's name does not matter:
            `callback(xk)` gets that result too, and the best point is its `x`. It stops the run by
            returning anything true, or by raising `StopIteration`.
        seed: Makes the run repeatable. `None` draws one from torch's global generator.
        progress: Show a progress bar. By default it appears only on long runs in a terminal.
        policy: As for `Optimizer`.
        num_initial: As for `Optimizer`. The points of `x0` count towards it.
        tolerance: Stop early, once the minimum is probably within this of both `fun` and the true
            value at `x_recommended`.
        confidence: The posterior probability with which the tolerance must be met, up to 0.995.
        constraints: SciPy's objects. No evaluation violates a `LinearConstraint`. A
            `NonlinearConstraint` is measured: it is called after `fun`, at the same point.
        c0: With `y0`, the `n x k` values of each `NonlinearConstraint` at `x0`, as in a result's
            `constraint_vals`. Without them, those constraints are first called at `x0`.

    Returns:
        SciPy's `OptimizeResult`. `x` and `fun` are the best finite evaluation within `bounds`.
        `x_recommended` is the point that `Optimizer.recommend` gives. The model expects
        `fun_recommended` there, with the standard error `fun_recommended_std`; a callback does not
        get these three. `x_iters` and `func_vals` are every evaluation in order, `x0` included.
        `nfev` and `nit` count this run's calls and batches. `success` says whether a finite value
        was found, and the budget spent or the tolerance met. `message` says why the run ended.
        `status` is 0 for a success, 1 if the run was ended early, and 2 if no evaluation was good.
        A run that met its tolerance also has the `assessment` that showed it. For any other,
        `optimizer.assess()` gives one, in which the parameters are called "x[0]", "x[1]" and so on.

        With constraints, `x` is the best feasible evaluation. If there is none, `success` is False
        and `x` is the one with the least violation, `maxcv`. For measured constraints there are
        also `constraint_vals`, and `p_feasible`, the probability that `x_recommended` meets them.

    Raises:
        ValueError: If an argument is not valid, or `fun` returns anything but one number.
    """
    if not callable(fun):
        raise ValueError(f"fun must be callable, not {type(fun).__name__}")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be callable, not {type(callback).__name__}")
    check_count("budget", budget, minimum=1 if y0 is None else 0)
    check_count("q", q)
    workers = workers_for(executor, 1 if executor is None else int(q))
    check_optional_count("num_initial", num_initial)
    as_confidence(confidence)
    rule = None if tolerance is None else StoppingRule(tolerance, confidence)
    space = _as_space(bounds, x0)
    known, queued = _warm_start(x0, y0, space)
    if len(queued) > budget:
        raise ValueError(f"x0 has {len(queued)} points to evaluate, but budget is {budget}")

    restrictions = SciPyConstraints(() if constraints is None else constraints, list(space))
    known_values = _known_constraint_values(c0, len(known), len(restrictions.measured))
    make_optimizer = partial(
        Optimizer,
        space,
        policy=policy,
        num_initial=num_initial,
        seed=resolve_seed(seed),
        budget=len(known) + budget,
        linear_constraints=restrictions.known,
    )
    run = Run(make_optimizer, restrictions)
    with ordinary_torch():
        coordinates = run.optimizer.study.task.space
        is_inside = coordinates.contains(
            coordinates.to_points(queued), may_be_rounded=True
        ).tolist()
    if not all(is_inside):
        number = is_inside.index(False)
        raise ValueError(f"x0 has a point that violates a LinearConstraint: number {number}")
    for number, (params, value) in enumerate(known):
        if known_values is None:
            measured = restrictions.measure(np.array(list(params.values())))
        else:
            measured = [table[number] for table in known_values]
        run.tell_known(params, Evaluation(value, measured))
    schedule = Schedule(budget, q, queued, executor is not None, callback, rule)
    try:
        with progress_bar(progress, "minimize", "evaluation", budget) as bar:
            plan = BatchPlan(run, Evaluator(fun, restrictions), schedule, bar)
            Loop(plan, workers, waits=executor is not None).run()
        is_success = run.num_calls == budget or run.assessment is not None
        result = run.result(plan.message, success=is_success)
        result.update(run.recommendation())
    except BaseException as error:
        so_far = run.result(f"Ended by {error!r}.")
        error.result = so_far  # type: ignore[attr-defined]
        count = len(so_far.func_vals)
        error.add_note(f"The {count} finished evaluations are in this exception's .result.")
        raise
    return result


def _as_space(bounds: ArrayLike | Bounds, x0: ArrayLike | None) -> dict[str, Real]:
    if isinstance(bounds, Bounds):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), -1)
        if len(bounds) == 1 and x0 is not None:
            bounds = bounds.repeat(torch.atleast_1d(as_float64("x0", x0, _CPU)).shape[-1] or 1, 0)
    pairs = as_float64("bounds", bounds, _CPU)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"bounds has shape {tuple(pairs.shape)}, but must be (low, high) pairs")
    lows, highs = pairs.T
    if (lows > highs).any() or not (lows < highs).any():
        raise ValueError("bounds must have low <= high in every pair, and low < high in some")
    return {f"x[{dim}]": Real(low, high) for dim, (low, high) in enumerate(pairs.tolist())}


def _warm_start(
    x0: ArrayLike | None, y0: ArrayLike | None, space: dict[str, Real]
) -> tuple[list[tuple[Params, float]], list[Params]]:
    """The evaluations that are already known, and the points to evaluate first."""
    if x0 is None:
        if y0 is not None:
            raise ValueError("y0 needs x0, the points that it was observed at")
        return [], []
    points = as_float64("x0", x0, _CPU)
    if points.ndim < 2:
        points = points.reshape(-1, 1) if len(space) == 1 else torch.atleast_2d(points)
    rows = as_points("x0", points, _CPU, len(space)).tolist() if points.numel() else []
    for number, row in enumerate(rows):
        for value, parameter in zip(row, space.values(), strict=True):
            # The model can learn from a point beyond the bounds, but not along a constant input.
            must_be_inside = y0 is None or parameter.low == parameter.high
            if must_be_inside and not parameter.low <= value <= parameter.high:
                raise ValueError(f"x0 has a point outside bounds: number {number}, {row}")
    settings = [dict(zip(space, row, strict=True)) for row in rows]
    if y0 is None:
        return [], settings
    try:
        values = np.asarray(y0, dtype=float).reshape(len(rows)).tolist()
    except (TypeError, ValueError) as error:
        raise ValueError(f"y0 must hold one number for each of x0's {len(rows)} points") from error
    return list(zip(settings, values, strict=True)), []


def _known_constraint_values(
    c0: Sequence[ArrayLike] | None, num_points: int, num_constraints: int
) -> list[np.ndarray] | None:
    if c0 is None:
        return None
    problem = ValueError(
        f"c0 needs y0, and for each of the {num_constraints} measured constraints a table with a "
        f"row for each of its {num_points} points"
    )
    try:
        tables = [np.asarray(table, dtype=float) for table in c0]
    except (TypeError, ValueError) as error:
        raise problem from error
    if len(tables) != num_constraints or any(table.shape[:1] != (num_points,) for table in tables):
        raise problem
    return [table[:, None] if table.ndim == 1 else table for table in tables]
