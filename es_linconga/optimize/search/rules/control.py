"""Where results come in blocks such as plates, each new block repeats the best setting so far.

That control measures the block's offset, which the other settings cannot tell from their own merit.
"""

import torch

from es_linconga._core.arrays import distinct
from es_linconga.optimize.search.turn import Proposal, Turn
from es_linconga.space.space import distance_to

_LEAST_BLOCK = 4  # results, on average. In smaller blocks the controls would take too many trials


def run_a_control(turn: Turn) -> Proposal:
    """Until there has been a repeat for each block so far, by the user's choice or by this rule."""
    history = turn.study.history
    num_blocks = len({trial.block for trial in history.trials} - {None})
    if not 0 < _LEAST_BLOCK * num_blocks <= len(history.trials) or turn.is_partly_fixed:
        return None
    pending, incumbents = turn.searcher.pending, turn.searcher.incumbents
    taken = torch.cat([history.points, pending])
    free = incumbents[distance_to(incumbents, pending) > 0]
    if len(taken) - len(distinct(taken)) >= num_blocks or not len(free):
        return None
    return turn.actions.complete, free[0]
