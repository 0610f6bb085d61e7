"""Move the free coordinates of some starts uphill: in the unit cube, or within constraints too."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from scipy.linalg import orth
from scipy.optimize import minimize
from torch import Tensor

from es_linconga._core.bfgs import Effort, descend
from es_linconga.space.space import Space

Score = Callable[[Tensor], Tensor]  # from `n x d` points to `n` values

# A first step has about unit length, which is far too long unless the unit cube is stretched.
_STRETCH = 20.0


def ascend(score: Score, starts: Tensor, is_free: Tensor, effort: Effort) -> Tensor:
    """Move `n x d` starts."""

    @torch.enable_grad()
    def loss(array: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = torch.from_numpy(array).requires_grad_()
        values = score(points)
        (gradient,) = torch.autograd.grad(values.sum(), points)
        return -values.detach().numpy(), -gradient.nan_to_num(nan=0, posinf=0, neginf=0).numpy()

    bounds = (starts.masked_fill(is_free, 0).numpy(), starts.masked_fill(is_free, 1).numpy())
    return torch.from_numpy(descend(loss, starts.numpy(), bounds, effort)[0])


def ascend_within(
    score: Score,
    start: Tensor,
    is_free: Tensor,
    max_steps: int,
    margins: Sequence[Score],
    space: Space,
) -> Tensor:
    """Move a `1 x d` start by SLSQP, within the space and to where no margin is negative."""
    if not is_free.any():
        return start
    constraints = [_as_constraint(_with_gradient(margin, start, is_free)) for margin in margins]
    first = _STRETCH * start[is_free].numpy()
    if space.region is not None:
        excess, slopes = space.walls(start[0])
        slopes = slopes[:, is_free[0]] / _STRETCH
        applies = excess.isfinite() & slopes.any(1)
        is_wall = applies & ~space.region.is_equality
        constraints.append(
            _linear("ineq", -excess[is_wall].numpy(), -slopes[is_wall].numpy(), first)
        )
        # The start meets the equalities. SLSQP fails if one of them follows from the others.
        if (is_equality := applies & ~is_wall).any():
            independent = orth(slopes[is_equality].numpy().T).T
            constraints.append(_linear("eq", 0.0, independent, first))
    found = minimize(
        _with_gradient(lambda points: -score(points), start, is_free),
        first,
        jac=True,
        method="SLSQP",
        bounds=np.tile([0, _STRETCH], (len(first), 1)),
        constraints=constraints,
        options={"maxiter": max_steps, "ftol": 1e-7},
    )
    return _placed(start, is_free, torch.from_numpy(found.x)).nan_to_num(0.5)


def _placed(starts: Tensor, is_free: Tensor, stretched: Tensor) -> Tensor:
    return starts.masked_scatter(is_free, stretched / _STRETCH)


def _with_gradient(
    function: Score, starts: Tensor, is_free: Tensor
) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The sum of the function's values and its gradient, by the stretched free coordinates."""

    @torch.enable_grad()
    def value_and_gradient(array: np.ndarray) -> tuple[float, np.ndarray]:
        stretched = torch.tensor(array, dtype=torch.float64, requires_grad=True)
        value = function(_placed(starts, is_free, stretched)).sum()
        (gradient,) = torch.autograd.grad(value, stretched)
        return value.item(), gradient.nan_to_num(nan=0, posinf=0, neginf=0).numpy()

    return value_and_gradient


def _as_constraint(both: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> dict[str, Any]:
    # SciPy asks for the value and the gradient in two calls.
    remembered = lru_cache(maxsize=1)(lambda numbers: both(np.array(numbers)))
    return {
        "type": "ineq",
        "fun": lambda array: remembered(tuple(array))[0],
        "jac": lambda array: remembered(tuple(array))[1],
    }


def _linear(kind: str, value: Any, slopes: np.ndarray, first: np.ndarray) -> dict[str, Any]:
    """SciPy's form of the constraints that have this `value` at the `first` point."""
    return {"type": kind, "fun": lambda x: value + slopes @ (x - first), "jac": lambda _: slopes}
