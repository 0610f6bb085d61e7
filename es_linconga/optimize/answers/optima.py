"""The minimum of each of N posterior paths, over a space of d coordinates."""

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import uniform
from es_linconga.optimize.answers.paths import JointPaths
from es_linconga.space.region import Walls
from es_linconga.space.space import SAME_POINT, Space, distance_to

# With fewer steps or rounds a path's minimum is missed, and the bound is too small. More cost time.
_GRADIENT_STEPS = 16
_FIRST_STEP = 0.04  # of a range: about the gap between the points of a pool
_STEPS_ALONG_LIMITS = 14
_OVERSHOOT = 1.5  # of a correction, so that it ends inside the limit
_MUTATION_ROUNDS = 12


def find_optima(
    paths: JointPaths, pools: list[Tensor], space: Space, failed: Tensor, generator: Generator
) -> tuple[Tensor, Tensor]:
    """The `N x d` minimisers and `N` minima, which are at none of the `f x d` `failed` points.

    A search starts from the best of each `n x d` pool.
    """
    starts = [pool[paths.penalised(paths.at_shared(pool)).argmin(1)] for pool in pools if len(pool)]
    points, values = search_from(paths, torch.stack(starts, 1), space, failed, generator)
    values, best = values.min(1)
    return points[torch.arange(len(best)), best], values


def search_from(
    paths: JointPaths, starts: Tensor, space: Space, failed: Tensor, generator: Generator
) -> tuple[Tensor, Tensor]:
    """Where searches from `N x S x d` starts end, and their `N x S` penalised losses."""
    search = _Search(paths, space, failed, starts)
    if space.grid is None:
        for _ in range(0 if space.is_continuous else _MUTATION_ROUNDS):
            search.mutate(generator)
        if paths.has_limits or space.region is not None:
            search.descend_along_limits()
        else:
            search.descend()
    return search.points, search.values


class _Search:
    """The best `N x S x d` `points` so far, with their `values`, from S starts on each path."""

    def __init__(self, paths: JointPaths, space: Space, failed: Tensor, starts: Tensor) -> None:
        self._paths = paths
        self._space = space
        self._failed = failed
        self.points = starts
        self.values = paths.penalised(paths.at_own(starts))

    def _offer(self, points: Tensor) -> Tensor:
        """Keep those of the points that are better, and say which they are."""
        points = self._space.snap(points)
        values = self._paths.penalised(self._paths.at_own(points))
        is_clear = distance_to(points.flatten(0, 1), self._failed).view_as(values) > SAME_POINT
        is_better = (values < self.values) & is_clear
        self.points = torch.where(is_better[..., None], points, self.points)
        self.values = torch.where(is_better, values, self.values)
        return is_better

    def mutate(self, generator: Generator) -> None:
        """Try a random value for one coordinate of each point."""
        uniforms = uniform(generator, self.values.numel(), self._space.dimension)
        fresh = self._space.from_uniforms(uniforms).view_as(self.points)
        is_changed = uniform(generator, *self.points.shape).argsort(-1) == 0
        self._offer(torch.where(is_changed, fresh, self.points))

    def descend(self) -> None:
        """Follow the gradient's sign (Rprop). It needs no line search, so all paths move as one."""
        is_free = self._space.is_smooth(self.points)
        if not is_free.any():
            return
        points = lowest_points = self.points
        lowest_values = self.values
        steps = _FIRST_STEP * is_free.to(points)
        previous = torch.zeros_like(points)
        for _ in range(_GRADIENT_STEPS):
            values, gradient, _ = self._paths.linearised(points)
            downhill = -gradient.sign()
            is_lower = values < lowest_values
            lowest_points = torch.where(is_lower[..., None], points, lowest_points)
            lowest_values = torch.where(is_lower, values, lowest_values)
            # A step grows while the direction holds, and shrinks once it has overshot.
            agreement = downhill * previous
            steps = steps * torch.where(agreement > 0, 1.3, torch.where(agreement < 0, 0.4, 1.0))
            previous = downhill.where(agreement >= 0, 0.0)
            points = (points + steps * downhill).clamp(0, 1).where(is_free, points)
        self._offer(lowest_points)

    def descend_along_limits(self) -> None:
        """Step downhill within the linearised limits, and then correct for their curvature."""
        is_free = self._space.is_smooth(self.points)
        lengths = torch.full_like(self.points[..., :1], 2 * _FIRST_STEP)

        def moved(points: Tensor, walls: Walls, wanted: Tensor) -> Tensor:
            walls = walls.joined(self._space.walls(points))
            return points + walls.nearest_move(points, wanted, is_free, sweeps=24)

        for _ in range(_STEPS_ALONG_LIMITS if is_free.any() else 0):
            _, gradient, walls = self._paths.linearised(self.points)
            downhill = -torch.nn.functional.normalize(gradient * is_free, dim=-1)
            points = moved(self.points, walls, lengths * downhill)
            excess = self._paths.excesses(self._paths.at_own(points))
            walls = walls._replace(excess=excess.maximum(_OVERSHOOT * excess + 1e-9))
            is_better = self._offer(moved(points, walls, torch.zeros_like(points)))[..., None]
            lengths = (lengths * torch.where(is_better, 1.6, 0.3)).clamp_max(0.5)
