"""Each parameter's total Sobol index on every path, by Jansen's (1999) estimator.

Shapes: N paths of k objectives, and n sampled points of d coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import make_generator, sobol, uniform
from es_linconga.models.model_set import JointPaths
from es_linconga.models.posterior import NUM_MEMBERS
from es_linconga.optimize.answers.insights.moves import moved
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.recommendation import draw_paths
from es_linconga.optimize.answers.summary import summarise
from es_linconga.space.space import Space

_NUM_PATHS = 128  # fewer give no 95% interval, and more cost time
_NUM_POINTS = 512  # with fewer, the sample's own error would widen a well-known share's interval
_BATCHES = 4  # of the points. Their scatter shows that error
_MAX_SAMPLES = 16  # of points, in which the feasible ones are sought
_LEAST_FEASIBLE = 16  # points. Fewer say too little, and then the whole space counts
_ATTEMPTS = 4  # at a move that stays feasible. A point with no such move has little room to vary
# The priors pull the parameters' shares towards each other, so each interval is stretched by these
# factors below and above. With less, a small share is overrated. With more, intervals are loose.
_WIDENING = (1.7, 1.25)

IsAllowed = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Importance:
    """How much one parameter matters, over the whole space.

    Attributes:
        share: The share of the objective's variance that involves it, alone or with others: its
            total Sobol index. With interactions the shares add up to more than 1.
        interval: The 95% credible interval `(low, high)` of that share, in whole percentage points.
    """

    share: float
    interval: tuple[float, float]


def find_importances(subject: Subject) -> list[dict[str, Importance]]:
    """For each objective, by name, with the most important first."""
    study, generator = subject.study, make_generator(0)
    space, count = study.task.target, len(study.task.objectives)
    # Unrelated values in unexplored parts would credit a parameter for its gaps in the trials.
    paths = JointPaths(study.models, lambda X: 0 * X[..., 0], _NUM_PATHS, generator)
    is_allowed = _feasibility(subject, generator)
    if (sample := _feasible_sample(space, is_allowed, generator)) is None:
        is_allowed, sample = space.meets_the_sums, _sample(space, generator)
    points, donors = _with_every_value(space, sample, generator)
    # A concave warp's inverse explodes past the worst result, where no trial shows its shape.
    told = [study.history.measurements[name].values for name in study.task.objectives]
    worst = points.new_tensor([own.max() if len(own.unique()) > 1 else torch.inf for own in told])
    before = paths(space.canonical(points))[..., :count].minimum(worst)
    found: list[dict[str, Importance]] = [{} for _ in range(count)]
    for name, keys in subject.naming.free_keys(space).items():
        others = _allowed_moves(space, points, list(map(space.dim_of, keys)), donors, is_allowed)
        share, low, high = _index(before, paths(others)[..., :count].minimum(worst))
        for number, own in enumerate(found):
            own[name] = Importance(float(share[number]), (float(low[number]), float(high[number])))
    return [dict(sorted(own.items(), key=lambda entry: -entry[1].share)) for own in found]


def _index(before: Tensor, after: Tensor) -> tuple[np.ndarray, ...]:
    """The `k` shares and their intervals, from `N x n x k` values before and after the moves."""
    pairs = torch.stack([before, after]) / 2
    pairs = pairs - pairs[:1, :, :1]
    pairs /= pairs.abs().amax((0, 2), keepdim=True).clamp_min(1e-300)
    pairs -= pairs.mean((0, 2), keepdim=True)
    changes, spreads = (
        one.unflatten(1, (_BATCHES, -1)).mean(2)
        for one in ((pairs[0] - pairs[1]).square(), pairs.square().sum(0))
    )
    variance = spreads.mean(1, keepdim=True).clamp_min(1e-300)
    shares = changes.mean(1, keepdim=True) / variance
    errors = (changes - shares * spreads) / variance / (_BATCHES - 1) ** 0.5
    found = summarise(torch.cat([shares + errors, shares - errors], 1).flatten(0, 1).clamp(0, 1))
    middle, *ends = np.arcsin(np.sqrt([found.value, found.low, found.high]))
    angles = middle + np.array(_WIDENING)[:, None] * (np.array(ends) - middle)
    low, high = 100 * np.sin(angles.clip(0, np.pi / 2)) ** 2
    # No GP gives a share of exactly 0 or 1, which is the truth for an idle or a lone parameter.
    return found.value, np.floor(low) / 100, np.ceil(high) / 100


def _feasibility(subject: Subject, generator: Generator) -> IsAllowed:
    """Tells which points meet the known constraints, and more probably than not the others."""
    study, space = subject.study, subject.study.task.target
    if not study.models.limited:
        return space.meets_the_sums
    paths = draw_paths(study, NUM_MEMBERS, generator)

    def is_allowed(points: Tensor) -> Tensor:
        violations = study.question.violation(paths(points))
        return space.meets_the_sums(points) & (violations.median(0).values == 0)

    return is_allowed


def _sample(space: Space, generator: Generator) -> Tensor:
    """`2 x n x d`: two independent samples that fill the space or its list."""
    if space.candidates is None:
        uniforms = sobol(generator, _NUM_POINTS, 2 * space.dimension).chunk(2, 1)
        return torch.stack([space.from_uniforms(own) for own in uniforms])
    return torch.stack([_repeated(space.sample(_NUM_POINTS, generator)) for _ in range(2)])


def _repeated(points: Tensor) -> Tensor:
    return points[torch.arange(_NUM_POINTS) % len(points)]


def _feasible_sample(space: Space, is_allowed: IsAllowed, generator: Generator) -> Tensor | None:
    """As `_sample`, or `None` if hardly anything is feasible."""
    halves: list[Tensor] = [space.bounds[:0]] * 2
    for _ in range(_MAX_SAMPLES):
        pairs = zip(halves, _sample(space, generator), strict=True)
        halves = [torch.cat([kept, own[is_allowed(own)]]) for kept, own in pairs]
        if min(map(len, halves)) >= _NUM_POINTS:
            break
    if min(map(len, halves)) < _LEAST_FEASIBLE:
        return None
    return torch.stack([_repeated(own) for own in halves])


def _with_every_value(space: Space, sample: Tensor, generator: Generator) -> Tensor:
    """Each parameter that does not exist at a point borrows its value from one where it does."""
    points = sample.flatten(0, 1).clone()
    for dim, exists in enumerate(space.exists(points).T):
        if exists.any() and not exists.all():
            picks = uniform(generator, int((~exists).sum())) * exists.sum()
            points[~exists, dim] = points[exists, dim][picks.long()]
    return points.view_as(sample)


def _allowed_moves(
    space: Space, points: Tensor, dims: list[int], donors: Tensor, is_allowed: IsAllowed
) -> Tensor:
    """Each point with a donor's values at `dims`, or else as it was."""
    found, waiting = space.canonical(points).clone(), torch.arange(len(points))
    for attempt in range(_ATTEMPTS):
        if len(waiting):
            others = moved(space, points[waiting], dims, donors.roll(attempt, 0)[waiting])
            is_done = is_allowed(others)
            found[waiting[is_done]] = others[is_done]
            waiting = waiting[~is_done]
    return found
