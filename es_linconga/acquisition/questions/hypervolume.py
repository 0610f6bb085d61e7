"""The volume that a new point is expected to add to a front, in closed form.

The part of the frame that the front does not beat is cut into boxes. The objectives are
independent, so a box's expected share is a product (Emmerich et al. 2011).

Shapes: k objectives, L levels of each, S boxes, and n new points.
"""

import math

import numpy as np
import torch
from torch import Tensor

from es_linconga._core.dominance import is_nondominated
from es_linconga.acquisition.questions.frame import Frame

_EVEN_LEVELS = 8  # beside the front's own. A warp is taken to be straight between levels
_MAX_BOXES = 768  # the largest. Five or six objectives would otherwise make tens of thousands
_CHUNK_ELEMENTS = 2**16


class HypervolumeImprovement:
    """Over the front of `b x m` values."""

    def __init__(self, frame: Frame, incumbents: Tensor) -> None:
        self._columns = frame.columns
        places = frame.place(incumbents)
        places = places[(places < 0).all(1)]
        places = places[is_nondominated(places)]
        even = torch.linspace(-1, 0, _EVEN_LEVELS).to(places)[:, None].expand(-1, places.shape[1])
        floors = (frame.floors - frame.reference) / frame.units
        levels = torch.cat([places, even, floors.nan_to_num(neginf=0).clamp_max(0)[None]])
        levels, order = torch.cat([levels, levels.amin(0, keepdim=True) - 0.01]).sort(0)
        self._values = frame.values_at(levels).T[..., None]  # k x L x 1
        slopes = (levels.T[..., None].diff(dim=1) / self._values.diff(dim=1)).nan_to_num(0, 0, 0)
        self._slopes = torch.cat([slopes[:, :1], slopes], 1) * (levels > floors).T[..., None]

        # Boxes are held as the numbers of their levels. Number 0 is minus infinity.
        corners = 1 + order.argsort(0)[: len(places)].numpy()
        heights = torch.cat([levels[:1] - 0.25, levels]).numpy()
        self._low, self._high = (torch.from_numpy(one.T) for one in _open_boxes(corners, heights))

    def __call__(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """The `n` logarithms, for `n x m` normal values."""
        size = max(_CHUNK_ELEMENTS // max(self._low.shape[1], self._values.numel()), 16)
        chunks = (part[:, self._columns].T[:, None].split(size, -1) for part in (mean, deviation))
        volumes = [self._volume(*chunk) for chunk in zip(*chunks, strict=True)]
        return torch.cat(volumes).clamp_min(1e-300).log()

    def _volume(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """For `k x 1 x n` moments."""
        lead = (self._values - mean) / deviation
        below = torch.special.erfc(-lead / math.sqrt(2)) / 2  # `ndtr` would lose the tail
        gains = deviation * ((-lead.square() / 2).exp() / math.sqrt(2 * math.pi) + lead * below)
        zeros = torch.zeros_like(mean)
        steps = self._slopes * gains.diff(dim=1, prepend=zeros)
        # By how much each objective is expected to fall short of each level, in the frame's units.
        totals = torch.cat([zeros, steps.cumsum(1)], 1)
        volumes = mean.new_ones(())
        for own, low, high in zip(totals, self._low, self._high, strict=True):
            volumes = volumes * (own.index_select(0, high) - own.index_select(0, low))
        return volumes.sum(0)


def _open_boxes(corners: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `S x k` low and high ends of boxes that fill what `b x k` corners do not beat.

    All are positions in the `(L + 1) x k` heights, which only decide the boxes to drop.
    """
    size = corners.shape[1]
    low, high = np.zeros((1, size), int), np.full((1, size), len(heights) - 1)
    # A box that a corner cuts has k parts. Part j is below it in objective j, and in none before.
    is_before, is_own = np.tri(size, k=-1, dtype=bool), np.eye(size, dtype=bool)
    for corner in corners[corners[:, 0].argsort()]:
        is_cut = (high > corner).all(1)
        lows = np.where(is_before, np.maximum(low[is_cut, None], corner), low[is_cut, None])
        highs = np.where(is_own, corner, high[is_cut, None])
        has_room = (lows < highs).all(-1)
        low = np.concatenate([low[~is_cut], lows[has_room]])
        high = np.concatenate([high[~is_cut], highs[has_room]])
        if len(low) > _MAX_BOXES:
            sides = np.take_along_axis(heights, high, 0) - np.take_along_axis(heights, low, 0)
            largest = (-sides.prod(1)).argsort(kind="stable")[:_MAX_BOXES]
            low, high = low[largest], high[largest]
    return low, high
