"""With `blocks`: which setting gets another block, and which block that is.

The challenger is the setting that is expected to beat the leader by most, as in top-two expected
improvement (Qin et al. 2017). So a poor one is dropped as soon as its results show that.
"""

import numpy as np
import torch
from torch import Tensor

from es_linconga._core.randomness import derive_seed
from es_linconga.acquisition.maximiser import candidates
from es_linconga.optimize.search.goals import improvement_score
from es_linconga.optimize.search.turn import Proposal, Turn
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import Params

# Nats, by which a new setting must be more promising than one that has blocks left. With fewer, the
# trials scatter over settings of which none is ever known.
_HEAD_START = 2.0
# New settings take turns at this many first blocks. On one alone, the search would fit its quirks.
_FIRST_BLOCKS = 5


def revisit(turn: Turn) -> Proposal:
    """It passes if a new setting is more promising than any that has a block left."""
    cells, searcher, action = turn.study.history.cells, turn.searcher, turn.actions.complete
    if cells is None or not (is_open := cells.is_open & action.space.contains(cells.points)).any():
        return None
    score = improvement_score(searcher, action, margin=0.0)
    scores = score(cells.points).nan_to_num(-1e300, neginf=-1e300).where(is_open, -torch.inf)
    scores -= cells.counts.clamp_min(1).log()  # the share of a variance that one result removes
    chosen = int(scores.argmax())
    pool = candidates(action.space, searcher.generator, count=256, near=searcher.centres)
    pool = pool[cells.find(pool) < 0]
    is_new_better = len(pool) and score(pool).max() > scores[chosen] + _HEAD_START
    count = 1 if is_new_better else cells.counts[chosen]
    for leader in cells.find(searcher.incumbents[:1]).tolist():
        if leader >= 0 and is_open[leader] and cells.counts[leader] <= count:
            return action, cells.points[leader]
    return None if is_new_better else (action, cells.points[chosen])


def with_a_free_block(turn: Turn, point: Tensor) -> Params:
    """The point's setting, or if that has no block left, the one that has run least."""
    cells, space = turn.study.history.cells, turn.actions.complete.space
    assert cells is not None
    if (own := int(cells.find(point[None]))) >= 0 and not cells.is_open[own]:
        pool = candidates(space, turn.searcher.generator, count=256, near=None)
        pool = torch.cat([pool, cells.points[space.contains(cells.points)]])
        positions = cells.find(pool)
        counts = cells.counts.double().where(cells.is_open, torch.inf)[positions]
        least = counts.where(positions >= 0, 0).argmin()
        own, point = int(positions[least]), pool[least]
    return space.to_params(point) if own < 0 else cells.params[own]


def choose_a_block(study: Study, params: Params, seed: int) -> int | None:
    """The position of the one that most other settings have run on, since its effect is known."""
    cells, space = study.history.cells, study.task.space
    assert cells is not None and study.task.blocks is not None
    source = np.random.default_rng(derive_seed(seed, "blocks"))
    setting = int(cells.find(space.to_points([params])))
    free = cells.free_blocks(setting, source.permutation(len(study.task.blocks.labels)))
    if not len(free):
        return None
    is_rotated = setting < 0 and not space.is_only_a_choice
    return int(free[len(cells.points) % min(_FIRST_BLOCKS, len(free)) * is_rotated])
