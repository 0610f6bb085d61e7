"""The model may write off a choice that it has not tried, or has tried only in its corners."""

import torch

from es_linconga.acquisition.maximiser import candidates
from es_linconga.optimize.search import goals
from es_linconga.optimize.search.turn import Proposal, Turn
from es_linconga.space.coverage import Coverage

# It takes at most one trial in so many, once there are as many for each choice of a parameter. With
# less, it would slow the search down. With more, a choice could stay untried through a short study.
_PERIOD = 3


def try_the_unexplored(turn: Turn) -> Proposal:
    """The most promising of the points that are about as unexplored as any."""
    study, searcher = turn.study, turn.searcher
    most_choices = max(map(len, study.task.space.categories.values()), default=0)
    if study.step % _PERIOD or study.step < _PERIOD * most_choices:
        return None
    action = turn.actions.for_design(study.step, tuple(study.task.outputs))
    coverage = Coverage(action.space, torch.cat([study.history.points, searcher.pending]))
    if coverage.is_complete:
        return None
    pool = candidates(action.space, searcher.generator, count=512, near=None)
    novelty = coverage.novelty(pool)
    pool = pool[novelty > 0.9 * novelty.max()]
    return (action, goals.best_of(pool, searcher, action)) if len(pool) else None
