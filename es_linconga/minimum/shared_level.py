"""HDR's first level: one set of plain Gaussian draws, which serves every contender."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import normal
from es_linconga.gaussian.chains.moves import repeat_points
from es_linconga.gaussian.polytope.walls import take_rows
from es_linconga.minimum.contenders import Contenders
from es_linconga.minimum.counting import count_hits

_PILOT_HITS = 32
_MAX_PILOT_DRAWS = 2**14
_ENOUGH_HITS = 256  # expected in the main draws. With fewer, the chains are more accurate
_LEAST_PILOT_HITS = 6  # fewer may be the luck of a far rarer contender


class SharedLevel(NamedTuple):
    """The first level of K contenders. Where its shift is zero it is also the last."""

    shift: Tensor  # K
    probability: Tensor  # K
    points: Tensor  # K x C x r: independent draws inside the level
    pilot_points: Tensor  # K x 32 x r: others, from the draws that chose the shift


def shared_level(
    contenders: Contenders, index: Tensor, num_draws: int, generator: Generator
) -> SharedLevel:
    """Give each of `K` contenders the tightest level that plain draws still hit often."""
    # Separate draws choose the shifts, so that counting the main ones is unbiased.
    num_pilot_draws = min(max(num_draws // 16, 4 * _PILOT_HITS), _MAX_PILOT_DRAWS)
    pilot = normal(generator, num_pilot_draws, contenders.root.shape[1])
    closest = contenders.gaps(pilot)[index].topk(_PILOT_HITS, largest=False)
    needed = max(_ENOUGH_HITS * num_pilot_draws / num_draws, _LEAST_PILOT_HITS)
    is_counted = (closest.values == 0).sum(1) >= needed
    shift = closest.values[:, -1].masked_fill(is_counted, 0)
    pilot_points = pilot[closest.indices]

    # In a small problem a step costs mostly overhead, so more chains are nearly free.
    num_chains = min(max(2**17 // len(contenders) ** 2, 32), 128)
    # Should a contender get no hit at all, it keeps its first point, which is inside its level.
    points = repeat_points(pilot_points, num_chains)
    hits = count_hits(contenders, index, shift, num_draws, points, generator)
    hits = hits.clamp_min(1)  # a hundred or more are expected
    filled = torch.arange(num_chains, device=index.device) % hits[:, None]
    return SharedLevel(shift, hits.double() / num_draws, take_rows(points, filled), pilot_points)
