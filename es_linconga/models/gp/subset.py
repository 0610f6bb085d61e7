"""Which observations of a large study the GP sees, so that the time for a trial levels off."""

import numpy as np
import torch
from torch import Tensor

MAX_POINTS = 320  # fewer blur the landscape, and the time grows with their cube
MAX_COMPARISONS = 1024  # the latest
# Shares of the subset.
_BEST = 0.3
_LATEST = 0.2  # without these, the search would go back to a point that it had just found poor
_NEAR_BEST = 0.2  # chosen by place, so that unlucky trials are kept as well as lucky ones


def evenly_spaced(total: int, limit: int) -> Tensor:
    """Up to `limit` positions among `total`. Unlike the best trials, they are a fair sample."""
    return torch.linspace(0, total - 1, min(total, limit)).round().long()


def informative_subset(coordinates: Tensor, losses: Tensor, limit: int = MAX_POINTS) -> Tensor:
    """Up to `limit` positions among `n x e` coordinates with `n` losses, in their order.

    They are the best, the latest and the best's neighbours, and then those that fill the most gaps.
    """
    if len(losses) <= limit:
        return torch.arange(len(losses))
    by_loss = losses.argsort(stable=True)
    is_kept = torch.zeros_like(losses, dtype=torch.bool)
    is_kept[by_loss[: int(_BEST * limit)]] = True
    is_kept[-int(_LATEST * limit) :] = True
    to_best = torch.cdist(coordinates, coordinates[by_loss[:4]]).amin(1)
    to_best[is_kept] = torch.inf
    is_kept[to_best.topk(int(_NEAR_BEST * limit), largest=False).indices] = True

    points = coordinates.numpy()
    norms = np.square(points).sum(1)
    gaps = torch.cdist(coordinates, coordinates[is_kept]).amin(1).square().numpy()
    gaps[is_kept.numpy()] = -1
    for _ in range(limit - int(is_kept.sum())):
        furthest = int(gaps.argmax())
        is_kept[furthest] = True
        np.minimum(gaps, norms + norms[furthest] - 2 * (points @ points[furthest]), out=gaps)
        gaps[furthest] = -1
    return is_kept.nonzero()[:, 0]
