"""SciPy's constraint objects in `minimize`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from es_linconga import minimize
from tests.helpers import SEED

SQUARE = [(0, 1), (0, 1)]
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 0.5)


def bowl(x):
    return (x[0] - 0.9) ** 2 + (x[1] - 0.7) ** 2


@pytest.mark.slow
def test_both_kinds_together_agree_with_slsqp_and_stop_within_the_tolerance():
    constraints = [DISC, LinearConstraint([[1, -1]], ub=0.05)]
    truth = optimize.minimize(bowl, [0, 0], bounds=SQUARE, constraints=constraints).fun
    result = minimize(bowl, SQUARE, budget=60, constraints=constraints, tolerance=0.01, seed=SEED)
    assert result.success and result.nfev < 60 and result.maxcv == 0 and result.p_feasible >= 0.95
    assert result.fun == pytest.approx(truth, abs=0.01) and result.x @ result.x <= 0.5
    assert (result.x_iters @ [1, -1] <= 0.05).all()


@pytest.mark.slow
def test_a_constraint_may_give_a_vector_and_run_on_an_executor():
    each = NonlinearConstraint(lambda x: [x[0], x[1], 7], -np.inf, [0.5, 0.4, np.inf])
    with ThreadPoolExecutor(2) as executor:
        result = minimize(
            bowl, SQUARE, budget=14, q=2, constraints=each, executor=executor, seed=SEED
        )
    assert result.x == pytest.approx([0.5, 0.4], abs=0.05) and (result.x <= [0.5, 0.4]).all()
    assert (result.constraint_vals[0][:, :2] == result.x_iters).all()


@pytest.mark.slow
def test_if_nothing_is_feasible_the_result_says_so():
    result = minimize(bowl, SQUARE, budget=8, constraints=NonlinearConstraint(sum, 3, 4), seed=SEED)
    assert not result.success and "No evaluation was feasible" in result.message
    assert result.maxcv == pytest.approx(3 - result.x_iters.sum(1).max())
    assert result.p_feasible < 0.5


@pytest.mark.slow
def test_an_error_in_a_constraint_loses_nothing_and_the_run_resumes():
    calls = []

    def fragile(x):
        calls.append(x)
        if len(calls) == 4:
            raise RuntimeError("the gauge broke")
        return x @ x

    constraint = NonlinearConstraint(fragile, -np.inf, 0.5)
    with pytest.raises(RuntimeError, match="gauge") as caught:
        minimize(bowl, SQUARE, budget=9, constraints=constraint, seed=SEED)
    so_far = caught.value.result
    assert np.isnan(so_far.constraint_vals[0]).ravel().tolist() == [False, False, False, True]
    known = {"x0": so_far.x_iters, "y0": so_far.func_vals, "c0": so_far.constraint_vals}
    result = minimize(bowl, SQUARE, budget=3, constraints=constraint, seed=SEED, **known)
    assert len(calls) == len(result.func_vals) == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": {"type": "ineq", "fun": sum}}, "SciPy's LinearConstraint"),
        ({"constraints": NonlinearConstraint(sum, 1, 1)}, "equality"),
        ({"constraints": NonlinearConstraint(sum, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"constraints": NonlinearConstraint(lambda x: "no", 0, 1)}, "must return numbers"),
        ({"constraints": NonlinearConstraint(lambda x: None, 0, 1)}, "must return numbers"),
        ({"constraints": NonlinearConstraint(lambda x: x, 0, [1, 1, 1])}, "do not match"),
        ({"constraints": LinearConstraint([[1, 1, 1]], ub=1)}, "3 columns"),
        ({"constraints": LinearConstraint([[1, 1]], ub=1), "x0": [1, 1]}, "x0 has a point that"),
        ({"constraints": DISC, "c0": [[1.0]]}, "c0 needs y0"),
    ],
)
def test_bad_constraints_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(bowl, SQUARE, budget=3, **options)
