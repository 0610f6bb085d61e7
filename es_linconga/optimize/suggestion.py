"""The next point to evaluate, and the point to recommend."""

import math
from functools import partial

import torch
from torch import Generator, Tensor

from es_linconga.acquisition import EntropySearch
from es_linconga.acquisition.surrogate import Surrogate
from es_linconga.gaussian.randomness import draw_seed, make_generator, uniform
from es_linconga.gaussian.univariate import hazard, log_density
from es_linconga.optimize.model import FittedModel
from es_linconga.optimize.search import Score, candidates, distance_to, maximise
from es_linconga.optimize.space import SAME_POINT, Space

POLICIES = ("default", "entropy_search", "expected_improvement")
_MAX_PENDING = 12  # the time for joint information grows with the cube of the pending points
_CLOSING_STEPS = 3  # information that comes this late could no longer be used


def seeks_information(
    policy: str, step: int, num_pending: int, remaining: float = math.inf
) -> bool:
    """Whether evaluation number `step` is Entropy Search's, with `remaining` left including it."""
    if policy != "default":
        return policy == "entropy_search"
    return step % 2 == 0 and remaining > _CLOSING_STEPS and num_pending <= _MAX_PENDING


def explore(space: Space, taken: Tensor, generator: Generator) -> Tensor:
    """A random `1 x d` point that is not among `n x d` taken ones, unless all are."""
    pool = candidates(space, taken[:0], 256, generator)
    is_new = distance_to(pool, taken) > SAME_POINT
    return pool[(uniform(generator, len(pool)) + is_new).argmax(), None]


@torch.no_grad()
def suggest(
    space: Space,
    fitted: FittedModel,
    failed: Tensor,
    pending: Tensor,
    by_information: bool,
    generator: Generator,
) -> Tensor:
    """The `1 x d` point to evaluate next, given the `f x d` failed and `p x d` pending ones."""
    model = fitted.to_botorch()
    centres = fitted.X[fitted.y.argsort()[:4]].clamp(*space.bounds)
    if by_information:
        acquisition = EntropySearch(
            model,
            space.bounds,
            maximize=False,
            X_pending=pending,
            cat_dims=space.categories,
            project=space.snap,
            seed=draw_seed(generator),
        )
        pool = candidates(space, acquisition.representer_points, 192, generator)
        score: Score = partial(_log_information, acquisition)
    else:
        pool = candidates(space, centres, 1024, generator)
        score = log_expected_improvement(fitted, Surrogate(model, None, False), pending)

    avoided = torch.cat([failed, pending])

    def is_allowed(points: Tensor) -> Tensor:
        is_clear = distance_to(points, avoided) > space.margin
        is_new = is_clear & (distance_to(points, fitted.X) > SAME_POINT)
        return is_new if is_new.any() else is_clear

    return maximise(score, space, pool, is_allowed, 4, 12 if by_information else 30)


def _log_information(acquisition: EntropySearch, points: Tensor) -> Tensor:
    return acquisition(points[:, None]).clamp_min(1e-300).log()


def log_expected_improvement(fitted: FittedModel, surrogate: Surrogate, pending: Tensor) -> Score:
    """LogEI (Ament et al. 2023) over the best posterior mean, as if pending points met theirs."""
    if len(pending):
        believed = torch.cat([fitted.y, surrogate.marginals(pending)[0]])
        fitted = fitted._replace(X=torch.cat([fitted.X, pending]), y=believed)
        surrogate = Surrogate(fitted.to_botorch(), None, False)
    incumbent = surrogate.marginals(fitted.X)[0].min()

    def score(points: Tensor) -> Tensor:
        mean, deviation = surrogate.marginals(points)
        deviation = deviation.clamp_min(1e-7)
        lead = (incumbent - mean) / deviation
        # Each branch sees only its own range, which keeps the other's gradient finite.
        ahead, behind = lead.clamp_min(0), -lead.clamp_max(0)
        direct = (log_density(ahead).exp() + ahead * torch.special.ndtr(ahead)).log()
        near = behind.clamp_max(1e4)
        in_tail = log_density(behind) + (-near / hazard(near)).log1p()
        return deviation.log() + direct.where(lead > 0, in_tail)

    return score


@torch.no_grad()
def recommend(space: Space, fitted: FittedModel, failed: Tensor) -> tuple[Tensor, float, float]:
    """The `1 x d` minimiser of the posterior mean, and the value expected there with its error."""
    surrogate = Surrogate(fitted.to_botorch(), None, False)
    pool = candidates(space, fitted.X[fitted.y.argsort()[:8]], 512, make_generator(0))

    def is_allowed(points: Tensor) -> Tensor:
        return distance_to(points, failed) > space.margin

    point = maximise(lambda X: -surrogate.marginals(X)[0], space, pool, is_allowed, 2, 200)
    mean, deviation = surrogate.marginals(point)
    low, middle, high = fitted.scale.inverse(mean + deviation * torch.tensor([-1, 0, 1])).tolist()
    return point, middle, math.fabs(high - low) / 2
