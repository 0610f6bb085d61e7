"""HDR's first level: one set of plain Gaussian draws, which serves every contender."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga.gaussian.randomness import normal
from es_linconga.gaussian.walls import take_rows
from es_linconga.minimum.contenders import Contenders

NUM_CHAINS = 32
_MAX_PILOT_DRAWS = 2**14
_CHUNK_ELEMENTS = 2**19


class SharedLevel(NamedTuple):
    """The first level of K contenders. Where its shift is zero it is also the last."""

    shift: Tensor  # K
    probability: Tensor  # K
    points: Tensor  # K x C x r: independent draws inside the level
    pilot_points: Tensor  # K x C x r: others, from the draws that chose the shift


def shared_level(
    contenders: Contenders, index: Tensor, num_draws: int, generator: Generator
) -> SharedLevel:
    """Give each of `K` contenders the tightest level that plain draws still hit often."""
    rank = contenders.root.shape[1]

    def gaps(draws: Tensor) -> Tensor:
        values = contenders.values(draws)
        return values.sub_(values.amin(1, keepdim=True)).index_select(1, index)

    # Separate draws choose the shifts, so that counting the main ones is unbiased.
    pilot = normal(generator, min(max(num_draws // 16, 4 * NUM_CHAINS), _MAX_PILOT_DRAWS), rank)
    closest = gaps(pilot).T.topk(NUM_CHAINS, largest=False)
    shift, pilot_points = closest.values[:, -1], pilot[closest.indices]

    hits, points = torch.zeros_like(index), pilot_points.clone()
    chunk = max(256, _CHUNK_ELEMENTS // len(contenders))
    for done in range(0, num_draws, chunk):
        draws = normal(generator, min(chunk, num_draws - done), rank)
        draw, position = (gaps(draws) <= shift).nonzero().T
        new_hits = position.bincount(minlength=len(index))
        if (hits < NUM_CHAINS).any():
            position, order = position.sort(stable=True)
            slot = torch.arange(len(position), device=index.device)
            slot += (hits + new_hits - new_hits.cumsum(0))[position]
            has_room = slot < NUM_CHAINS
            points[position[has_room], slot[has_room]] = draws[draw[order][has_room]]
        hits += new_hits
    hits = hits.clamp_min(1)  # a hundred or more are expected
    filled = torch.arange(NUM_CHAINS, device=index.device) % hits[:, None]
    return SharedLevel(shift, hits.double() / num_draws, take_rows(points, filled), pilot_points)
