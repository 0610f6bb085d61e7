"""The two points of a duel: the expected best, and the one that is expected to beat it by most.

That maximises the expected utility of the better option (Astudillo et al. 2023), given the first.
"""

import os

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

MODE = os.environ.get("MODE", "")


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
        if "opt" in MODE or not len(first):
            first = expected_optimum(searcher.question, searcher.models, space, deviations=0.0)[
                None
            ]
        second = _challenger(turn, first)[None]
    if distance_to(second, first) <= SAME_POINT:  # a small space is full
        pool = candidates(space, searcher.generator, count=16, near=None)
        second = pool[distance_to(pool, first).argmax(0, keepdim=True)]
    return torch.cat([first, second])


def _challenger(turn: Turn, first: Tensor) -> Tensor:
    searcher, action = turn.searcher, turn.actions.complete
    models = searcher.models.relative_to(first)
    if "kg" in MODE:
        o = searcher.models["objective"]
        models["objective"] = o.relative_to(first[0], 2 * o.noise_variance)
    if "draw" in MODE and turn.study.step % 4 == 0:
        from es_linconga.models.gp.tuning_gp import TuningGP
        o = models["objective"]
        o.gp = TuningGP(o._believed.observed(o.warp), o.gp.embedding, o.gp.hyperparameters, o.gp.next_noise, num_draws=1, seed=turn.study.step)
    margin = 1.5 if "margin" in MODE else 0.0
    score = log_improvement(searcher.question, models, first, searcher.pending_by_output, margin)

    def is_allowed(points: Tensor) -> Tensor:
        is_apart = distance_to(points, first) > action.space.margin
        allowed = is_apart & searcher.is_allowed(points, action, may_repeat="new" not in MODE)
        return allowed if allowed.any() else is_apart

    near = torch.cat([first, searcher.centres])
    pool = candidates(action.space, searcher.generator, count=512, near=near)
    return maximise(Search(score, pool, num_starts=4, max_evaluations=15), action.space, is_allowed)
