"""The first trials, which fill the space."""

import torch
from torch import Tensor

from es_linconga._core.randomness import make_generator, sobol, uniform
from es_linconga.acquisition.maximiser import candidates
from es_linconga.optimize.study.settings import Settings
from es_linconga.space.space import SAME_POINT, Space, distance_to

# Sobol points that are tried, before any free point will do
_DESIGN_LOOKAHEAD = 32
# With more first trials than these, the model is left too few. With fewer, it starts from a guess.
_MAX_SIZE = 21
_SHARE_OF_BUDGET = 0.25
_LEAST_SIZE = 5


def design_size(settings: Settings, dimension: int) -> int:
    """How many results to wait for before the model is used."""
    if settings.num_initial is not None:
        return settings.num_initial
    size = min(2 * dimension + 1, _MAX_SIZE)
    if not settings.budget:
        return size
    return min(size, max(int(_SHARE_OF_BUDGET * settings.budget), _LEAST_SIZE))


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
