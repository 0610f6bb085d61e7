"""The points that can be the minimum, and for each the polytope on which it is."""

from collections.abc import Iterator
from functools import cached_property

import torch
from torch import Tensor

from es_linconga._core.arrays import EPSILON
from es_linconga.gaussian.polytope.root import NEGLIGIBLE_DEVIATION, covariance_root
from es_linconga.gaussian.polytope.walls import Walls

_CHUNK_ELEMENTS = 2**22
_PAIRS = 2**12


class Contenders:
    """R points with values `mean + root @ u`, reduced to the n whose differences are random.

    Among points that move as one, the lowest stands for all. Those level with it share its
    probability equally, and those above it never win.

    Attributes:
        mean, root: `n` and `n x r`, of the contenders.
        points: `n`, the point that each contender is.
        contender_of: `R`, the contender that each point moves with.
        share: `R`, each point's share of that contender's probability.
        excess: `R`, how far each point lies above that contender.
    """

    def __init__(self, mean: Tensor, covariance: Tensor, root: Tensor | None = None) -> None:
        root = covariance_root(covariance).matrix if root is None else root
        variance = covariance.diagonal().clamp_min(0)
        total = variance + variance[:, None]
        resolution = NEGLIGIBLE_DEVIATION * total.sqrt()
        together = total - 2 * covariance <= resolution.square()
        # The root leaves out what could be rounding, and so may bring more points together.
        first, second = (torch.cdist(root, root).square() < 1e-12 * total).triu(1).nonzero().T
        for one, other in zip(first.split(_PAIRS), second.split(_PAIRS), strict=True):
            together[one, other] |= (root[one] - root[other]).norm(dim=1) <= resolution[one, other]
        together = together | together.T
        together.fill_diagonal_(True)
        order = mean.argsort(stable=True)
        leader = order[together[:, order].byte().argmax(1)]
        while not torch.equal(leader[leader], leader):  # rounding can break transitivity
            leader = leader[leader]
        self.points, self.contender_of = leader.unique(return_inverse=True)
        self.mean = mean[self.points]
        self.root = root[self.points]
        excess = mean - mean[leader]
        is_level = excess <= resolution.gather(1, leader[:, None])[:, 0] + 4 * EPSILON * mean.abs()
        self.excess = excess * ~is_level
        counts = self.contender_of[is_level].bincount().double()
        self.share = is_level / counts[self.contender_of]

    def __len__(self) -> int:
        return len(self.points)

    def gaps(self, whitened: Tensor) -> Tensor:
        """`n x N`: how far each contender lies above the minimum, in `N x r` whitened draws."""
        values = (self.root @ whitened.T).add_(self.mean[:, None])
        return values.sub_(values.amin(0))

    def others(self, index: Tensor) -> Tensor:
        """For `K` contenders, the `K x (n - 1)` others."""
        others = torch.arange(len(self) - 1, device=index.device)
        return others + (others >= index[:, None])

    def walls(self, index: Tensor) -> Walls:
        """Where each of `K` contenders is the minimum: the paper's `M root` and `M mean`.

        A shift relaxes this to lying within that much of the minimum, in the values' own units.
        """
        others = self.others(index)
        differences = self.root[others] - self.root[index, None]
        shift_rate = 1 / differences.norm(dim=-1)
        offsets = (self.mean[others] - self.mean[index, None]) * shift_rate
        return Walls(differences * shift_rate[..., None], offsets[:, None], shift_rate[:, None])

    def rows(self, index: Tensor, walls: Walls) -> Tensor:
        """`K x (n - 1) x R` derivatives of those walls' offsets by the means of all points."""
        return (self.average[self.others(index)] - self.average[index, None]) * walls.shift_rate.mT

    @cached_property
    def average(self) -> Tensor:
        """`n x R`: points that are level act through their average."""
        return torch.nn.functional.one_hot(self.contender_of).T * self.share

    def in_chunks(self, positions: Tensor) -> Iterator[Tensor]:
        """Split `positions` into parts whose walls are small enough to hold at once."""
        size = max(1, _CHUNK_ELEMENTS // (len(self) * len(self.share)))
        yield from positions.split(size) if len(positions) else ()
