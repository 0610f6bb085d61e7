"""The best point for each goal that a trial can have."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga.acquisition.ascent import Score
from es_linconga.acquisition.belief import DRAWS
from es_linconga.acquisition.improvement import log_improvement
from es_linconga.acquisition.information import Approximation, Measurement, gains
from es_linconga.acquisition.innovations import innovations
from es_linconga.acquisition.maximiser import Search, candidates
from es_linconga.acquisition.outputs import joints
from es_linconga.acquisition.representers import representers_within
from es_linconga.models.gp.subset import MAX_POINTS
from es_linconga.optimize.search.actions import Action, Actions
from es_linconga.optimize.search.searcher import Searcher, log_within
from es_linconga.optimize.study.study import SUCCESS
from es_linconga.space.space import distance_to

NOISY = 1e-3  # a share of the variance. Less than this is mostly the model's own misfit
# Another output joins a trial if it tells this share as much for its cost. With less, cheap trials
# turn expensive. With more, points stay incomplete and cannot be the best.
_WORTH_ADDING = 0.5
# A point this close to an incumbent, with a deviation this small, is as good as known. With larger
# values the search stops short of the optimum. With smaller ones trials pile up there.
_BESIDE = 0.02
_KNOWN = 1e-4
_KNOWN_IN_A_CORNER = 1e-2
# Counting noise adds a little to each gain. That could favour a cheap output, but hardly a point.
_DRAWS_FOR_A_POINT = 2**13
_SCREENED = 32  # random points. Fewer waste the model, and more crowd around the best run


class InformationOptions(NamedTuple):
    """As for `EntropySearch`."""

    num_representers: int = 32
    approximation: Approximation = "second_order"


def for_information(
    searcher: Searcher, actions: Actions, options: InformationOptions
) -> tuple[Action, Tensor]:
    """The action and the point that tell most about the optimum for their cost."""
    models, question, generator = searcher.models, searcher.question, searcher.generator
    outputs = list(models.values())
    known = torch.cat([searcher.centres, searcher.incumbents])
    representers = representers_within(
        outputs, question, searcher.space, known, options.num_representers, generator
    )
    posterior = joints(outputs, representers)
    num_draws = DRAWS if len(actions.options) > 1 else _DRAWS_FOR_A_POINT
    found = question.beliefs(*posterior, generator, method="draws", num_draws=num_draws)
    beliefs = dict(zip(models, found, strict=True))

    def gain(name: str, points: Tensor) -> Tensor:
        pending = searcher.pending_by_output[name]
        of_output = partial(innovations, models[name], beliefs[name], representers)
        measurements = [Measurement(of_output, pending[None], points[:, None])]
        return models[name].information(
            points, gains(beliefs[name], measurements, options.approximation, beyond_pending=True)
        )

    def score_of(action: Action) -> Score:
        def log_gain_by_cost(points: Tensor) -> Tensor:
            parts = (gain(name, points) for name in (*action.measure, SUCCESS) if name in models)
            total = sum(parts, 0 * points.sum(1)).clamp_min(1e-300)
            return total.log() - actions.cost(action.measure, points).log()

        return log_gain_by_cost

    def promise(action: Action) -> float:
        points = action.space.snap(sample)
        is_open = searcher.is_new(points, action) | searcher.may_repeat(action)
        return float(score_of(action)(points).where(is_open, -torch.inf).max())

    pool = candidates(searcher.space, generator, count=192, near=representers)
    sample = torch.cat([representers, pool[:: len(pool) // 64 + 1]])
    action = max(actions.options, key=promise) if len(actions.options) > 1 else actions.complete
    # The pool's best point tells nine tenths as much as any. But limits make narrow ridges.
    max_evaluations = 8 if models.limited else 0
    search = Search(score_of(action), action.space.snap(pool), 4, max_evaluations)
    point = searcher.best_point(search, action, may_repeat=searcher.may_repeat(action))

    measure = action.measure
    for other in actions.options:
        if other.space is action.space and other != action and searcher.is_new(point[None], other):
            share = (score_of(other)(point[None]) - search.score(point[None])).exp()
            measure += other.measure if share >= _WORTH_ADDING else ()
    return Action(action.space, searcher.study.task.measure_for(measure)), point


def improvement_score(searcher: Searcher, action: Action, margin: float) -> Score:
    running = searcher.pending[action.space.contains(searcher.pending)]
    baseline = torch.cat([searcher.incumbents, running])
    models = searcher.models.relative_to(searcher.incumbents[:1])
    return log_improvement(searcher.question, models, baseline, searcher.pending_by_output, margin)


def for_improvement(searcher: Searcher, action: Action, margin: float) -> Tensor:
    """The point that is expected to beat the best by most."""
    score = improvement_score(searcher, action, margin)
    pool = candidates(action.space, searcher.generator, count=1024, near=searcher.centres)
    return searcher.best_point(Search(score, pool, num_starts=4, max_evaluations=30), action)


def for_screening(searcher: Searcher, action: Action) -> Tensor:
    """The same among a few random points. It is promising, and seldom a near-copy of a trial."""
    pool = action.space.sample(_SCREENED, searcher.generator)
    if not searcher.is_open(pool, action).any():  # a discrete space is nearly full
        return for_improvement(searcher, action, margin=0.0)
    return best_of(pool, searcher, action)


def best_of(pool: Tensor, searcher: Searcher, action: Action) -> Tensor:
    """The one of `n x d` points that is expected to beat the best by most."""
    scores = improvement_score(searcher, action, margin=0.0)(pool).nan_to_num(-1e300, neginf=-1e300)
    return pool[scores.where(searcher.is_allowed(pool, action), -torch.inf).argmax()]


def for_exploration(searcher: Searcher, action: Action) -> Tensor:
    """The point that is furthest from all trials, of those that may be feasible."""
    history = searcher.study.history
    taken = torch.cat([history.points[-MAX_POINTS:], searcher.pending])
    signposts = searcher.signposts

    def log_gap(points: Tensor) -> Tensor:
        gaps = distance_to(points.detach(), taken).clamp(1e-300, 1).log()
        return gaps + log_within(signposts, points)

    pool = candidates(action.space, searcher.generator, count=256, near=None)
    search = Search(log_gap, pool, num_starts=1, max_evaluations=30 if signposts else 0)
    return searcher.best_point(search, action)


def tells_nothing(searcher: Searcher, point: Tensor) -> bool:
    """Whether a point's values are as good as known already, and no better than the best."""
    incumbents = searcher.incumbents
    if searcher.noise_share > NOISY or distance_to(point[None], incumbents) > _BESIDE:
        return False
    best = incumbents[0]
    mean, deviation = searcher.models.marginals(torch.stack([point, best]))
    own_loss, lowest = searcher.question.loss(mean)
    # Inside the space, small differences still locate the optimum. In a corner they cannot.
    is_cornered = ((best == 0) | (best == 1) | ~searcher.space.is_smooth(best)).all()
    known = _KNOWN_IN_A_CORNER if is_cornered else _KNOWN
    return bool(own_loss > lowest and deviation[0].max() < known)
