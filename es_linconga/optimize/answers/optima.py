"""The best points of each of N posterior paths, over a space of d coordinates."""

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import uniform
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.model_set import JointPaths
from es_linconga.space.region import Walls
from es_linconga.space.space import SAME_POINT, Space, distance_to

# With fewer steps or rounds a path's minimum is missed, and the bound is too small. More cost time.
_GRADIENT_STEPS = 12
_FIRST_STEP = 0.05  # of a range: about the gap between the points of a pool
_STEPS_ALONG_LIMITS = 10
_OVERSHOOT = 1.5  # of a correction, so that it ends inside the limit
_MUTATION_ROUNDS = 12


def penalised(question: Question, values: Tensor) -> Tensor:
    """Scores of `(b) x m` values, in the order of their loss, with every infeasible one last."""
    violation = question.violation(values)
    return torch.where(violation > 0, 2000 + violation.log(), question.loss(values).asinh())


class PathSearch:
    """The best `N x S x d` `points` so far, and their `penalised` `values`, from S starts a path.

    It keeps clear of the `f x d` points that have `failed`.
    """

    def __init__(
        self, paths: JointPaths, question: Question, space: Space, failed: Tensor, starts: Tensor
    ) -> None:
        self._paths, self._question, self._space, self._failed = paths, question, space, failed
        self.points = starts
        found = paths(starts)
        self.values = penalised(question, found)
        self._has_limits = bool(question.excesses(found)) or space.region is not None

    def run(self, generator: Generator) -> None:
        """A space that has a `grid` needs no search."""
        if self._space.grid is None:
            for _ in range(0 if self._space.is_continuous else _MUTATION_ROUNDS):
                self._mutate(generator)
            if self._has_limits:
                self._descend_along_limits()
            else:
                self._descend()

    def _excesses(self, values: Tensor) -> Tensor:
        parts = [excess[..., None] for excess in self._question.excesses(values)]
        return torch.cat([values[..., :0], *parts], -1)

    @torch.enable_grad()
    def _linearised(self, X: Tensor) -> Walls:
        """The loss and each excess, as `N x S x (1 + c)` values with their gradients."""
        X = X.detach().requires_grad_()
        values = self._paths(X)
        terms = [self._question.loss(values), *self._question.excesses(values)]
        slopes = [torch.autograd.grad(term.sum(), X, retain_graph=True)[0] for term in terms]
        return Walls(torch.stack(terms, -1).detach(), torch.stack(slopes, -2).nan_to_num())

    def _offer(self, points: Tensor) -> Tensor:
        """Keep those of the points that are better, and say which they are."""
        points = self._space.snap(points)
        values = penalised(self._question, self._paths(points))
        is_clear = distance_to(points.flatten(0, 1), self._failed).view_as(values) > SAME_POINT
        is_better = (values < self.values) & is_clear
        self.points = torch.where(is_better[..., None], points, self.points)
        self.values = torch.where(is_better, values, self.values)
        return is_better

    def _mutate(self, generator: Generator) -> None:
        """Try a random value for one coordinate of each point."""
        uniforms = uniform(generator, self.values.numel(), self._space.dimension)
        fresh = self._space.from_uniforms(uniforms).view_as(self.points)
        is_changed = uniform(generator, *self.points.shape).argsort(-1) == 0
        self._offer(torch.where(is_changed, fresh, self.points))

    def _descend(self) -> None:
        """Follow the gradient's sign (Rprop). It needs no line search, so all paths move as one."""
        is_free = self._space.is_smooth(self.points)
        if not is_free.any():
            return
        points = lowest_points = self.points
        lowest_values = torch.full_like(self.values, torch.inf)
        steps = _FIRST_STEP * is_free.to(points)
        previous = torch.zeros_like(points)
        for _ in range(_GRADIENT_STEPS):
            values, gradient = (part[:, :, 0] for part in self._linearised(points))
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

    def _descend_along_limits(self) -> None:
        """Step downhill within the linearised limits, and then correct for their curvature."""
        is_free = self._space.is_smooth(self.points)
        lengths = torch.full_like(self.points[..., :1], 2 * _FIRST_STEP)

        def moved(points: Tensor, walls: Walls, wanted: Tensor) -> Tensor:
            walls = walls.joined(self._space.walls(points))
            return points + walls.nearest_move(points, wanted, is_free, sweeps=24)

        for _ in range(_STEPS_ALONG_LIMITS if is_free.any() else 0):
            terms, slopes = self._linearised(self.points)
            # In distances, so that the outputs' units do not matter.
            sizes = (slopes * is_free[..., None, :]).abs().amax(-1).clamp_min(1e-300)
            slopes = slopes * is_free[..., None, :] / sizes[..., None]
            walls = Walls((terms / sizes)[..., 1:].clamp(-1e3, 1e3), slopes[..., 1:, :])
            downhill = -torch.nn.functional.normalize(slopes[..., 0, :], dim=-1)
            points = moved(self.points, walls, lengths * downhill)
            excess = (self._excesses(self._paths(points)) / sizes[..., 1:]).clamp(-1e3, 1e3)
            walls = walls._replace(excess=excess.maximum(_OVERSHOOT * excess + 1e-9))
            is_better = self._offer(moved(points, walls, torch.zeros_like(points)))[..., None]
            lengths = (lengths * torch.where(is_better, 1.6, 0.3)).clamp_max(0.5)
