"""The two points of a duel: the best so far, and the one that is expected to beat it by most.

Given the first, that maximises the expected utility of the better option (Astudillo et al. 2023).
The second is a new point while there is one, since a rematch mostly shows the judge's noise.
"""

import torch
from torch import Tensor

from es_linconga.acquisition.improvement import log_improvement
from es_linconga.acquisition.maximiser import Search, candidates, maximise
from es_linconga.acquisition.optimum import expected_optimum
from es_linconga.optimize.search.rules.design import (
    design_point,
    design_seed,
    fill_the_design,
    search_blindly,
)
from es_linconga.optimize.search.turn import Turn
from es_linconga.space.space import SAME_POINT, distance_to


def choose_a_duel(turn: Turn) -> Tensor:
    """`2 x d` different points."""
    space, searcher = turn.actions.complete.space, turn.searcher
    if space.grid is not None and len(space.grid) < 2:
        raise ValueError("a duel needs two settings, but fixed and candidates leave only one")
    if proposal := fill_the_design(turn) or search_blindly(turn):
        first = space.snap(proposal[1][None])
        taken = torch.cat([turn.study.history.points, searcher.pending, first])
        second = design_point(space, taken, step=turn.study.step + 1, seed=design_seed(turn))[None]
    else:
        first = searcher.incumbents[:1]
        if not len(first):
            optimum = expected_optimum(searcher.question, searcher.models, space, deviations=0.0)
            first = optimum[None]
        second = _challenger(turn, first)[None]
    if distance_to(second, first) <= SAME_POINT:  # a small space is full
        pool = candidates(space, searcher.generator, count=16, near=None)
        second = pool[distance_to(pool, first).argmax(0, keepdim=True)]
    return torch.cat([first, second])


def _challenger(turn: Turn, first: Tensor) -> Tensor:
    searcher, action = turn.searcher, turn.actions.complete
    models = searcher.models.relative_to(first)
    score = log_improvement(searcher.question, models, first, searcher.pending_by_output)

    def is_allowed(points: Tensor) -> Tensor:
        is_apart = distance_to(points, first) > action.space.margin
        allowed = is_apart & searcher.is_allowed(points, action)
        return allowed if allowed.any() else is_apart

    near = torch.cat([first, searcher.centres])
    pool = candidates(action.space, searcher.generator, count=512, near=near)
    return maximise(Search(score, pool, num_starts=4, max_evaluations=15), action.space, is_allowed)
