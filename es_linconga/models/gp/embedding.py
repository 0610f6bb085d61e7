"""The coordinates in which the kernels measure distance."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy

import torch
from torch import Tensor

_TREND_DEVIATION = 2.0  # of the values. Cheap trials are often off by more than their own spread


class Embedding:
    """Maps `d` coordinates of a space to `e` in which distance means the same for every input.

    A number's range has length 1. A category gets one coordinate for each of its codes, which puts
    any two codes 1 apart.

    Attributes:
        input_of: `e`, the input behind each coordinate.
    """

    def __init__(self, dimension: int, categories: Mapping[int, Sequence[float]]) -> None:
        self.dimension = dimension
        self._codes = {dim: torch.tensor(codes).double() for dim, codes in categories.items()}
        self._numbers = [dim for dim in range(dimension) if dim not in categories]
        repeated = [dim for dim, codes in categories.items() for _ in codes]
        self.input_of = torch.tensor(self._numbers + repeated)

    def __call__(self, points: Tensor) -> Tensor:
        """The `(b) x e` coordinates of `(b) x d` points."""
        if not self._codes:
            return points - 0.5
        parts = [points[..., self._numbers] - 0.5]
        for dim, codes in self._codes.items():
            is_code = points[..., dim, None] == codes
            parts.append(is_code.to(points) / 2**0.5)
        return torch.cat(parts, -1)

    def trend(self, points: Tensor) -> Tensor:
        """`(b) x t` features whose weights are standard normal. They add to the kernel's part."""
        return points[..., :0].detach()

    def alternatives(self, points: Tensor) -> list["Embedding"]:
        """Other embeddings, for which values at these `n x d` points could be evidence."""
        return []


class FidelityEmbedding(Embedding):
    """One input is a fidelity. `gap` maps points to how far below the full one they are, up to 1.

    The kernel sees the square of that gap, so values level off towards full fidelity, as in Klein
    et al. (2017). The trend takes up what a low fidelity adds everywhere.
    """

    def __init__(self, plain: Embedding, dim: int, gap: Callable[[Tensor], Tensor]) -> None:
        vars(self).update(vars(plain))
        self._dim = dim
        self._gap = gap
        self._is_gradual = True

    def __call__(self, points: Tensor) -> Tensor:
        gap = self._gap(points)
        seen = points.clone()
        seen[..., self._dim] = gap.square() if self._is_gradual else gap > 1e-9
        return super().__call__(seen)

    def trend(self, points: Tensor) -> Tensor:
        gap = self._gap(points)
        return _TREND_DEVIATION * torch.stack([gap, gap.square()], -1)

    def alternatives(self, points: Tensor) -> list[Embedding]:
        """In case the cheap values mislead: one that sees only whether the fidelity is full."""
        abrupt = copy(self)
        abrupt._is_gradual = False
        return [abrupt] if (self._gap(points) <= 1e-9).sum() >= 2 else []
