"""BFGS within bounds, from S starts at once, in h variables.

SciPy's L-BFGS-B takes one start at a time, and its wrapper costs more than the losses here do.
It also wakes BLAS threads that spin against torch's. So this uses no BLAS.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# From `s x h` points and the numbers of their starts, to `s` losses and their gradients.
Loss = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_GROWTH = 3.0  # of the longest allowed step, after a step that helped
_SHRINKAGE = (0.1, 0.5)  # its range, after one that did not


class Effort(NamedTuple):
    max_evaluations: int
    first_step: float  # its length
    tolerance: float  # a start rests once its last gain, and its expected next one, are smaller


@np.errstate(all="ignore")  # a loss may be infinite, and such a step is simply refused
def descend(
    loss: Loss, starts: np.ndarray, bounds: tuple[np.ndarray, np.ndarray], effort: Effort
) -> tuple[np.ndarray, np.ndarray]:
    """The `S x h` best points that were seen, and their `S` losses."""
    low, high = bounds
    points = starts.clip(low, high)
    losses, gradients = loss(points, np.arange(len(points)))
    inverses = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))  # of the Hessians
    has_curvature = np.zeros(len(points), bool)
    reach = np.full(len(points), effort.first_step)
    gains = np.full(len(points), np.inf)
    is_running = np.isfinite(losses)
    for _ in range(effort.max_evaluations - 1):
        is_free = ((points > low) | (gradients < 0)) & ((points < high) | (gradients > 0))
        directions = -np.einsum("sij,sj->si", inverses, gradients * is_free) * is_free
        lengths = np.sqrt(_dot(directions, directions))
        scales = np.where(has_curvature, np.minimum(reach / lengths, 1), reach / lengths)
        is_running &= np.maximum(-scales * _dot(directions, gradients), gains) > effort.tolerance
        is_running &= lengths > 0
        if not is_running.any():
            break

        moves = np.where(is_running[:, None], scales[:, None] * directions, 0)
        tried = (points + moves).clip(low, high)
        new_losses, new_gradients = losses.copy(), gradients.copy()
        (running,) = is_running.nonzero()
        new_losses[running], new_gradients[running] = loss(tried[running], running)
        is_better = new_losses < losses
        moves = tried - points
        gains = np.where(is_better, losses - new_losses, 0)

        # After a step that was too long, try the lowest point of a parabola along it.
        slopes = _dot(moves, gradients)
        lowest = np.fmax(slopes / (slopes + losses - new_losses) / 2, _SHRINKAGE[0])
        shorter = scales * lengths * np.minimum(lowest, _SHRINKAGE[1])
        reach = np.where(is_better, np.maximum(reach, _GROWTH * scales * lengths), shorter)

        changes = (new_gradients - gradients) * (moves != 0)
        is_convex = is_better & (_dot(moves, changes) > 0)
        inverses[is_convex] = _updated(
            inverses[is_convex], moves[is_convex], changes[is_convex], has_curvature[is_convex]
        )
        inverses[is_better & ~is_convex] *= _GROWTH
        has_curvature |= is_convex
        points[is_better] = tried[is_better]
        losses[is_better] = new_losses[is_better]
        gradients[is_better] = new_gradients[is_better]
    return points, losses


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("si,si->s", first, second)


def _updated(
    inverses: np.ndarray, moves: np.ndarray, changes: np.ndarray, has_curvature: np.ndarray
) -> np.ndarray:
    """The BFGS update, for these changes of the gradients.

    It is slow to lengthen steps that are too short, so it first scales them up (Al-Baali 1998).
    """
    predicted = np.einsum("sij,sj->si", inverses, changes)
    curvature = _dot(moves, changes)
    ratio = curvature / _dot(predicted, changes)
    scale = np.where(has_curvature, np.maximum(ratio, 1), ratio)[:, None]
    half = ((1 + scale / ratio[:, None]) / 2 * moves - scale * predicted) / curvature[:, None]
    outer = moves[:, :, None] * half[:, None]
    return scale[..., None] * inverses + outer + outer.transpose(0, 2, 1)
