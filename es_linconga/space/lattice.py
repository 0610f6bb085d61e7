"""Points on steps that meet linear constraints, where rounding finds none: an integer program."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from scipy.linalg import block_diag
from scipy.optimize import milp
from torch import Tensor

from es_linconga.space.axes import NumberAxis

_NUM_POINTS = 32
_OPTIONS = {"node_limit": 10_000, "mip_rel_gap": 0.5}  # any point will do, but it must come soon


def lattice_points(
    rows: Tensor, levels: Tensor, bounds: Tensor, axes: Mapping[int, NumberAxis]
) -> Iterator[Tensor]:
    """Some points with `rows @ point <= levels`, within `2 x d` bounds, and on the axes' steps."""
    low, high = bounds.cpu().numpy()
    parts = [
        axes[dim].lattice() if dim in axes else (low[dim], [1.0], high[dim] - low[dim])
        for dim in range(len(low))
    ]
    origin, moves, most = zip(*parts, strict=True)
    basis = block_diag(*moves)  # a point is `origin + basis @ counts`
    walls = np.vstack([rows.cpu().numpy(), np.eye(len(low)), -np.eye(len(low))])
    room = np.concatenate([levels.cpu().numpy(), high, -low]) - walls @ origin
    limits = [(walls @ basis, -np.inf, room), (1.0 * (basis != 0), 0, most)]
    is_whole = basis[list(axes)].any(0)
    for direction in np.random.default_rng(0).normal(size=(_NUM_POINTS, len(low))):
        found = milp(direction @ basis, integrality=is_whole, constraints=limits, options=_OPTIONS)
        if found.x is None:
            return
        yield torch.as_tensor(origin + basis @ found.x).to(bounds)
