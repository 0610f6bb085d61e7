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
    constraints = [{"type": "ineq", **_for_scipy(margin, start, is_free)} for margin in margins]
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
        **_for_scipy(lambda points: -score(points), start, is_free),
        x0=first,
        method="SLSQP",
        bounds=np.tile([0, _STRETCH], (len(first), 1)),
        constraints=constraints,
        options={"maxiter": max_steps, "ftol": 1e-7},
    )
    return _placed(start, is_free, torch.from_numpy(found.x)).nan_to_num(0.5)


def _placed(starts: Tensor, is_free: Tensor, stretched: Tensor) -> Tensor:
    return starts.masked_scatter(is_free, stretched / _STRETCH)


def _for_scipy(function: Score, start: Tensor, is_free: Tensor) -> dict[str, Any]:
    """The function's value and its gradient, by the stretched free coordinates.

    SciPy asks for them in two calls, and a line search needs no gradient.
    """

    @lru_cache(maxsize=1)
    @torch.enable_grad()
    def evaluated(*numbers: float) -> tuple[Tensor, Tensor]:
        stretched = torch.tensor(numbers, dtype=torch.float64, requires_grad=True)
        return function(_placed(start, is_free, stretched)).sum(), stretched

    def gradient(array: np.ndarray) -> np.ndarray:
        (found,) = torch.autograd.grad(*evaluated(*array), retain_graph=True)
        return found.nan_to_num(nan=0, posinf=0, neginf=0).numpy()

    return {"fun": lambda array: evaluated(*array)[0].item(), "jac": gradient}


def _linear(kind: str, value: Any, slopes: np.ndarray, first: np.ndarray) -> dict[str, Any]:
    """SciPy's form of the constraints that have this `value` at the `first` point."""
    return {"type": kind, "fun": lambda x: value + slopes @ (x - first), "jac": lambda _: slopes}
