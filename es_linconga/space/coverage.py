"""Which parts of a space the trials have left unexplored.

A kernel says how far a trial's result carries, but it learns that where the trials are. So it
cannot vouch for an untried choice, or for the new part of a widened range.
"""

import torch
from torch import Tensor

from es_linconga.space.space import Space

_BINS = 32
# Distances to the nearest tried value, in ranges, at which novelty starts and is complete. A design
# seldom leaves a wider gap than the first, and the model bridges narrower ones well.
_EXPLORED, _UNEXPLORED = 0.25, 0.5
_TRIALS_EACH = 3  # for each choice. With fewer, gaps within a choice are the rule


class Coverage:
    """Of a space by `n x d` tried points.

    Attributes:
        untried: By coordinate, the codes of the choices that no trial has taken.
    """

    def __init__(self, space: Space, tried: Tensor) -> None:
        self._space = space
        is_free = torch.tensor([name not in space.fixed for name in space.varying])
        self._choices = [dim for dim in space.categories if is_free[dim]]
        self._is_number = is_free.clone()
        self._is_number[list(space.categories)] = False
        bins = torch.linspace(0, 1, _BINS + 1, dtype=tried.dtype)
        gaps = (tried[..., None] - bins).abs().masked_fill(~space.exists(tried)[..., None], 1)
        # Each table is `d x bins`. The first is for all the trials, and the others for each choice.
        tables = [torch.cat([gaps, gaps.new_ones(1, *gaps.shape[1:])]).amin(0)]
        self.untried: dict[int, list[int]] = {}
        is_untried, self._starts = [False], []
        for dim in self._choices:
            codes = space.categories[dim]
            self._starts.append(len(tables))
            # A choice need not be tried at the ends of each range, but it must be between them.
            to_an_end = bins.minimum(1 - bins) * (len(tried) >= _TRIALS_EACH * len(codes))
            for code in codes:
                own = gaps[tried[:, dim] == code]
                tables.append(torch.cat([own, to_an_end.expand(1, space.dimension, -1)]).amin(0))
                is_untried.append(not len(own))
                if not len(own) and (space.grid is None or (space.grid[:, dim] == code).any()):
                    self.untried.setdefault(dim, []).append(code)
        self._tables = ((torch.stack(tables) - _EXPLORED) / (_UNEXPLORED - _EXPLORED)).clamp(0, 1)
        self._is_untried = torch.tensor(is_untried)

    @property
    def is_complete(self) -> bool:
        """Whether no point has any `novelty`."""
        return not self.untried and not self._tables[:, self._is_number].any()

    def novelty(self, points: Tensor) -> Tensor:
        """For `(b) x d` points: 0 near the trials, and up to 1 for an untried choice."""
        codes = points[..., self._choices].long()
        is_a_choice = (codes >= 0) & (codes <= self._space.bounds[1, self._choices])
        groups = (codes + torch.tensor(self._starts).long()).where(is_a_choice, 0)
        groups = torch.cat([groups, torch.zeros_like(points[..., :1]).long()], -1)
        bins = (points.clamp(0, 1) * _BINS).round().long()[..., None, :]
        found = self._tables[groups[..., None], torch.arange(points.shape[-1]), bins].amax(-2)
        found = (found * (self._is_number & self._space.exists(points))).amax(-1)
        return found.masked_fill(self._is_untried[groups].any(-1), 1)
