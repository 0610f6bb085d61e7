"""What more trials may gain: a search is simulated on each path, as if that were the truth.

The simulated search sees a pool of points. Its model is the Gaussian with the mean and covariance
of the other half of the paths, and it minimises a lower confidence bound. So it knows no more about
its own path than the real search does about the real function.

Shapes: N paths of m outputs, k objectives, A advised points, M points in the pool, and T trials.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit, logit, ndtri
from torch import Generator, Tensor

from es_linconga._core.arrays import distinct
from es_linconga._core.randomness import make_generator, stratified
from es_linconga.acquisition.maximiser import candidates
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.recommendation import draw_paths, reliability
from es_linconga.optimize.answers.regret import misses
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import SAME_POINT, distance_to

_MAX_ADAPTIVE = 50  # trials. Each costs more than the last, so later ones follow a fixed order
_OTHER_POINTS = 64  # spread ones beside the paths' optima, and as many near the best trials
_MAX_WHOLE_GRID = 700  # points. A larger grid would take longer than the pool that stands for it
_NUM_LEADERS = 16
_DEVIATIONS = 2.0  # of the lower confidence bound
_SHRINKAGE = 0.2  # of the correlations, which are estimated from fewer paths than there are points
_KNOTS = 257  # of the map to normal scores
_CHUNK = 32  # paths at a time, to bound the memory
# On a real table, a gain is seldom far above the spread of the few best values, so it turns
# logarithmic at a log-normal knee around that. With fewer values or less scatter, large gains come
# as a surprise. With more, they are promised too often.
_BEST_VALUES, _KNEE_SCATTER = 5, 1.5
_TEMPERING = 0.7  # of the log odds there. With more, chances are too extreme, and with less, vague


class _Worlds(NamedTuple):
    """The pool on each path. A merit is the normal score of a point's lag behind the advice."""

    advised: Tensor  # N x A x k losses, infinite where infeasible
    losses: Tensor  # N x M x k, likewise
    merits: Tensor  # N x M
    readings: Tensor  # N x M: the merits as a noisy trial would see them
    level: float  # the merit of the advice
    is_tried: Tensor  # M


def find_gains(subject: Subject, trials: int) -> np.ndarray:
    """`N x k`: by how much the advice after so many more trials beats today's."""
    study = subject.study
    cells, blocks = study.history.cells, study.task.blocks
    if cells is not None and blocks is not None and blocks.are_revisited:
        trials = math.ceil(trials / float(cells.sizes.double().mean()))
    if not study.has_units:  # the two trials of a duel give one reading
        trials //= 2
    worlds = subject.remembered(_worlds)
    halves = [slice(0, None, 2), slice(1, None, 2)]
    may_repeat = study.task.target.allows_repeats or cells is not None
    gains = worlds.losses.new_zeros(len(worlds.losses), worlds.losses.shape[-1])
    for own, other in (halves, halves[::-1]):
        believed = _search(worlds, own, other, trials, may_repeat)
        gains[own] = _gains(worlds.advised[own], worlds.losses[own], believed, worlds.level)
    is_like_a_table = (
        study.task.space.is_discrete and study.has_units and not study.task.has_a_front
    )
    return _as_on_real_tables(study, gains.numpy()) if is_like_a_table else gains.numpy()


def _as_on_real_tables(study: Study, gains: np.ndarray) -> np.ndarray:
    """Corrects `N x 1` gains in a discrete space, where the paths' tail is set for a safe bound."""
    history, levels = study.history, (np.arange(len(gains)) + 0.5) / len(gains)
    best = history.losses[history.is_complete & (history.violations == 0)].unique()[:_BEST_VALUES]
    if len(best) == _BEST_VALUES:
        scatter = ndtri(stratified(make_generator(0), len(gains)).numpy())[:, None]
        with np.errstate(over="ignore"):
            knees = (float(best[-1] - best[0]) * np.exp(_KNEE_SCATTER * scatter)).clip(
                1e-300, 1e300
            )
            gains = np.minimum(gains, knees * np.log1p(gains / knees))
    return np.quantile(gains, expit(logit(levels) / _TEMPERING), 0, method="nearest")


def _worlds(subject: Subject) -> _Worlds:
    study, generator = subject.study, make_generator(subject.seed)
    paths = draw_paths(study, len(subject.optima), generator)
    question, count = study.question, len(subject.advised)
    pool = _pool(subject, generator)
    values, noisy = paths.with_readings(pool, generator)
    is_reliable = reliability(study, pool) > 0.5
    is_feasible, seems_feasible = (
        (question.violation(v) == 0) & is_reliable for v in (values, noisy)
    )
    losses = question.losses(values) / 4  # so that no difference overflows
    units = losses[:, :count].median(0).values.std(0, correction=0)  # of a front, or else 0
    lags, seen = (
        _lags(losses[:, :count], own, units.where(units > 0, 1.0))
        for own in (losses, question.losses(noisy) / 4)
    )
    levels = (np.arange(_KNOTS) + 0.5) / _KNOTS
    knots = np.quantile(lags[::8], levels)
    level = float(np.interp(0, knots, ndtri(levels)))

    def as_merits(own: np.ndarray, is_allowed: Tensor) -> Tensor:
        scores = torch.from_numpy(np.interp(own, knots, ndtri(levels))).float()
        return scores.where(is_allowed, scores.clamp_min(level) + 1)

    losses = (4 * losses).masked_fill(~is_feasible[..., None], torch.inf)
    is_tried = distance_to(pool, study.history.visited) <= SAME_POINT
    merits = as_merits(lags, is_feasible), as_merits(seen, seems_feasible)
    return _Worlds(losses[:, :count], losses, *merits, level, is_tried)


def _lags(advised: Tensor, losses: Tensor, units: Tensor) -> np.ndarray:
    """`N x M`: how far each point is behind the advice, in `k` units."""
    pair = ((own / units).clamp(-1e307, 1e307).numpy() for own in (advised, losses))
    return -misses(*pair)


def _pool(subject: Subject, generator: Generator) -> Tensor:
    """The advised points first. Each path's own optimum is in it, so no gain is out of reach."""
    space, history = subject.study.task.target, subject.study.history
    advised = space.to_points(subject.advised)
    best = torch.cat([advised, history.points[history.leaders[:_NUM_LEADERS]]])
    if space.grid is None:
        others = candidates(space, generator, count=_OTHER_POINTS, near=best)
    else:
        is_small = len(space.grid) <= _MAX_WHOLE_GRID
        others = space.grid if is_small else space.sample(2 * _OTHER_POINTS, generator)
    others = torch.cat([best, space.to_points(subject.optima), others])
    others = distinct(
        others[distance_to(others, torch.cat([advised, history.failed])) > SAME_POINT]
    )
    return torch.cat([advised, others])


def _search(worlds: _Worlds, own: slice, other: slice, trials: int, may_repeat: bool) -> Tensor:
    """`N x M`: the merits that the search believes in the end, or infinity if untried."""
    training, readings = worlds.merits[other], worlds.readings[own]
    noise = (worlds.readings - worlds.merits).square().mean(0) + 1e-6
    covariance = training.T.cov().view(len(noise), -1)
    covariance = torch.lerp(covariance, covariance.diagonal().diag(), _SHRINKAGE)
    mean = training.mean(0).repeat(len(readings), 1)
    variance = covariance.diagonal().repeat(len(readings), 1)
    is_tried = worlds.is_tried.repeat(len(readings), 1)
    is_closed = is_tried & (not may_repeat)
    num_open = len(noise) - int(is_closed[0].sum())
    steps = min(trials, _MAX_ADAPTIVE, num_open)
    roots, rows = mean.new_zeros(len(readings), steps, len(noise)), torch.arange(len(readings))

    def bounds() -> Tensor:
        return (mean - _DEVIATIONS * variance.clamp_min(0).sqrt()).masked_fill_(
            is_closed, torch.inf
        )

    for step in range(steps):
        picks = torch.from_numpy(bounds().numpy().argmin(1))
        earlier = roots[:, :step]
        shared = covariance[picks] - (earlier[rows, :, picks][:, None] @ earlier)[:, 0]
        deviation = (variance[rows, picks].clamp_min(0) + noise[picks]).sqrt()[:, None]
        roots[:, step] = root = shared / deviation
        mean.addcmul_(root, (readings[rows, picks] - mean[rows, picks])[:, None] / deviation)
        variance.addcmul_(root, root, value=-1)
        is_tried[rows, picks] = is_closed[rows, picks] = True
    if (rest := min(trials, num_open) - steps) > 0:
        is_picked = torch.zeros_like(is_tried).scatter_(
            1, bounds().topk(rest, largest=False)[1], True
        )
        trust = variance.clamp_min(0) / (variance.clamp_min(0) + noise)
        mean, is_tried = mean.lerp(readings, trust * is_picked), is_tried | is_picked
    return mean.masked_fill(~is_tried, torch.inf)


def _gains(advised: Tensor, losses: Tensor, believed: Tensor, level: float) -> Tensor:
    """`N x k`: the most that a newly advised point leads the old ones by.

    In each objective, it is compared with those that are at least as good in all the others.
    """
    count = 1 if losses.shape[-1] == 1 else max(int((believed < level).sum(1).max()), 1)
    merits, picks = believed.topk(count, largest=False)
    chosen = losses.take_along_dim(picks[..., None], 1)
    chosen = chosen.masked_fill((merits >= level)[..., None], torch.inf)
    found = []
    for old, new in zip(advised.split(_CHUNK), chosen.split(_CHUNK), strict=True):
        leads = (old[:, :, None] - new[:, None]).nan_to_num(-torch.inf, torch.inf, -torch.inf)
        is_ahead = leads > 0
        is_a_rival = is_ahead.sum(-1, keepdim=True) == is_ahead
        least = leads.where(is_a_rival, torch.inf).amin(1)
        found.append(least.where(is_a_rival.any(1), 0.0).amax(1).clamp_min(0))
    return torch.cat(found)
