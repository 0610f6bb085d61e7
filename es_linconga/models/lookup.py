"""Recognise points by a hash of their coordinates."""

import torch
from torch import Tensor

_RESOLUTION = 2.0**36  # coarser than rounding errors, and finer than any step that matters
_MULTIPLIER = 0x2545F4914F6CDD1D  # odd, with well-mixed bits (Vigna 2016)


def keys_of(points: Tensor) -> Tensor:
    """`(b)` integers for `(b) x d` points. Their high bits are as good as random."""
    keys = torch.zeros(points.shape[:-1], dtype=torch.long)
    for column in (points.detach() * _RESOLUTION).round().long().unbind(-1):
        keys = (keys ^ (keys >> 29) ^ column) * _MULTIPLIER + 1
    return (keys ^ (keys >> 32)) * _MULTIPLIER


def settings_of(points: Tensor) -> Tensor:
    """`n` numbers from 0 up, which are equal where `n x d` points are."""
    return keys_of(points).unique(return_inverse=True)[1]


class Lookup:
    """Finds keys among some others, of which there is at least one."""

    def __init__(self, keys: Tensor) -> None:
        self._keys, self._order = keys.sort(stable=True)

    def __call__(self, keys: Tensor) -> tuple[Tensor, Tensor]:
        """The first position of each, and whether it is there at all."""
        places = torch.searchsorted(self._keys, keys.contiguous()).clamp_max(len(self._keys) - 1)
        return self._order[places], self._keys[places] == keys
