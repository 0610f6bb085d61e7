"""Pareto dominance among rows of k losses: being no higher in any loss, and lower in some."""

import moocore
import numpy as np
import torch
from torch import Tensor

_LARGEST = np.float64(1e300)


def is_nondominated(losses: Tensor) -> Tensor:
    """`n` flags for `n x k` losses. Equal rows do not dominate each other."""
    flags = moocore.is_nondominated(_as_array(losses), keep_weakly=True) if len(losses) else []
    return torch.as_tensor(flags, dtype=torch.bool, device=losses.device)


def layers(losses: Tensor) -> Tensor:
    """`n` ranks of non-dominated sorting: 0 for the Pareto front, 1 for the next, and so on."""
    found = moocore.pareto_rank(_as_array(losses)) if len(losses) else []
    return torch.as_tensor(found).to(losses)


def _as_array(losses: Tensor) -> np.ndarray:
    array = losses.detach().cpu().numpy()
    # moocore takes the largest floats as sentinels, and can crash on them. Only the order matters.
    if not (np.abs(array) < _LARGEST).all():
        columns = np.where(np.isnan(array), np.inf, array).T
        array = np.column_stack([np.unique(own, return_inverse=True)[1] for own in columns]) * 1.0
    return array if array.shape[1] > 1 else array.repeat(2, 1)  # moocore needs two columns


def shortfalls(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """How much `(b) x a x k` losses must fall, for one to match each of `(b) x n x k` targets.

    The largest of these `(b) x n` amounts is the additive epsilon indicator (Zitzler et al. 2003).
    """
    gaps = points[..., 0, None] - targets[..., None, :, 0]
    for column in range(1, points.shape[-1]):
        np.maximum(gaps, points[..., column, None] - targets[..., None, :, column], out=gaps)
    return gaps.min(-2, initial=np.inf)
