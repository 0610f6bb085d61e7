"""The first trials, which fill the space or follow earlier studies."""

from collections.abc import Sequence

import torch
from torch import Tensor

from es_linconga._core.randomness import derive_seed, make_generator, sobol, uniform
from es_linconga.acquisition.maximiser import candidates
from es_linconga.models.guide import Guide
from es_linconga.optimize.search import goals
from es_linconga.optimize.search.turn import Proposal, Turn
from es_linconga.optimize.study.settings import Settings
from es_linconga.space.space import SAME_POINT, Space, distance_to

# Sobol points that are tried, before any free point will do
_DESIGN_LOOKAHEAD = 32
# With more first trials than these, the model is left too few. With fewer, it starts from a guess.
_MAX_SIZE = 21
_SHARE_OF_BUDGET = 0.25
_LEAST_SIZE = 5
# With earlier studies: which of the first trials they choose. The others fill the space, and so
# show whether those studies are right. With fewer of those, misleading ones are overruled late.
_IS_GUIDED = (True, True, True, False, True, True, False)
_NUM_BEST = 20  # trials of each earlier study, among which the guided ones are chosen
_POOL = 512  # other points, which all the earlier studies together may favour
_APART = 0.1  # of a range. Closer guided trials would tell the same
_SOFTNESS = 0.5  # in normal scores. With less, they spread over poor points. With more, not at all


def fill_the_design(turn: Turn) -> Proposal:
    task, history = turn.study.task, turn.study.history
    size = design_size(turn.settings, task.space.dimension)
    if task.blocks is not None and (grid := turn.actions.complete.space.grid) is not None:
        # Results count by setting. Where there is only a choice, none says much about another.
        is_whole = task.space.is_only_a_choice and turn.settings.num_initial is None
        size = len(grid) if is_whole else min(size, len(grid))
    lacking = tuple(name for name in task.outputs if len(history.attempts(name)) < size)
    return design_trial(turn, lacking) if lacking else None


def search_blindly(turn: Turn) -> Proposal:
    """While the values show no way forward. A constraint may still show the way to feasibility."""
    if not turn.study.history.is_blind:
        return None
    if not turn.searcher.signposts:
        return design_trial(turn, ())
    action = turn.actions.for_design(turn.study.step, ())
    return action, goals.for_exploration(turn.searcher, action)


def design_trial(turn: Turn, lacking: tuple[str, ...]) -> Proposal:
    """The design's next trial, for the outputs that are `lacking` results."""
    step, searcher = turn.study.step, turn.searcher
    action = turn.actions.for_design(step, lacking)
    taken = torch.cat([turn.study.history.points, searcher.pending])
    own = {"step": step, "seed": design_seed(turn)}
    guided = guided_point(action.space, taken, sum(searcher.guides.values(), []), **own)
    return action, design_point(action.space, taken, **own) if guided is None else guided


def design_seed(turn: Turn) -> int:
    return derive_seed(turn.settings.seed, "design")


def design_size(settings: Settings, dimension: int) -> int:
    """How many results to wait for before the model is used."""
    if settings.num_initial is not None:
        return settings.num_initial
    size = min(2 * dimension + 1, len(_IS_GUIDED) if settings.earlier else _MAX_SIZE)
    if not settings.budget:
        return size
    return min(size, max(int(_SHARE_OF_BUDGET * settings.budget), _LEAST_SIZE))


def guided_point(
    space: Space, taken: Tensor, guides: Sequence[Guide], *, step: int, seed: int
) -> Tensor | None:
    """An earlier study's good point, or `None` if this step is not for one.

    It is the one that adds most to the `n x d` taken points, on average over the earlier studies.
    So if those disagree, each gets its turn (Feurer et al. 2022).
    """
    if not guides or not _IS_GUIDED[step % len(_IS_GUIDED)]:
        return None
    pools = [candidates(space, make_generator(seed), count=_POOL, near=None)]
    for guide in guides:
        best = guide.points[:_NUM_BEST]
        # A parameter that the study lacked, or whose choice is gone, takes all kinds of values.
        is_known = guide.is_shared.repeat(len(best), 1)
        is_known[:, list(space.categories)] &= best[:, list(space.categories)] >= 0
        fresh = sobol(make_generator(seed), len(best), space.dimension, skip=step)
        pools.append(best.where(is_known, space.from_uniforms(fresh)))
    pool = space.snap(torch.cat(pools))
    pool = pool[distance_to(pool, taken) > _APART]
    if not len(pool):
        return None
    merits = torch.stack([(-guide(torch.cat([pool, taken])) / _SOFTNESS).exp() for guide in guides])
    so_far = merits[:, len(pool) :].sum(1, keepdim=True)
    return pool[(so_far + merits[:, : len(pool)]).log().mean(0).argmax()]


def design_point(space: Space, taken: Tensor, *, step: int, seed: int) -> Tensor:
    """Point number `step` of a Sobol sequence, or another if that is among the `n x d` taken.

    The very first point has each number at the centre of its range, often the user's best guess.
    """
    generator = make_generator(seed)
    uniforms = sobol(generator, _DESIGN_LOOKAHEAD, space.dimension, skip=step)
    if step == 0:
        uniforms[0, [dim for dim in range(space.dimension) if dim not in space.categories]] = 0.5
    points = space.from_uniforms(uniforms)
    is_new = distance_to(points, taken) > SAME_POINT
    if not is_new.any():  # a discrete space is nearly full
        pool = candidates(space, generator, count=1024, near=None)
        shuffled = pool[uniform(generator, len(pool)).argsort()]
        points = torch.cat([points, shuffled])
        is_new = distance_to(points, taken) > SAME_POINT
    return points[is_new][0] if is_new.any() else points[0]
