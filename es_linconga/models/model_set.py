"""The models of a study's m outputs, which are independent of each other."""

from collections.abc import Callable, Mapping
from typing import Self

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import stratified
from es_linconga.models.output_model import OutputModel
from es_linconga.models.posterior import NUM_MEMBERS

# The chance that the functions are unrelated to the trials where the space is wholly unexplored.
# With less, a bound can miss an untried choice. With more, it is loose until each has been tried.
_UNRELATED = 0.5


class ModelSet(dict[str, OutputModel]):
    """A model for each output, by name. Values have a column for each, in this order."""

    def marginals(self, points: Tensor, *, settled: bool = False) -> tuple[Tensor, Tensor]:
        """The fits' `n x m` means and standard deviations at `n x d` points."""
        found = ((m.settled_marginals if settled else m.marginals)(points) for m in self.values())
        means, deviations = zip(*found, strict=True)
        return torch.stack(means, -1), torch.stack(deviations, -1)

    @property
    def limited(self) -> "ModelSet":
        """The models of the outputs that have limits."""
        return ModelSet({name: model for name, model in self.items() if model.limits.are_set})

    def relative_to(self, anchors: Tensor) -> Self:
        """Where an objective's level is uncertain, only its differences from an anchor count.

        There is one anchor in `1 x d`, or none.
        """
        found = type(self)(self)
        for name, model in self.items():
            if len(anchors) and model.measurements.has_offsets and not model.limits.are_set:
                found[name] = model.relative_to(anchors[0])
        return found

    def expecting(self, points: Mapping[str, Tensor]) -> Self:
        """The fits once some outputs have turned out as expected, each at its `p x d` points."""
        return type(self)(
            (name, model.expecting(points[name]) if name in points else model)
            for name, model in self.items()
        )


class JointPaths:
    """N posterior paths of all the outputs, in their own units.

    `novelty` maps `(b) x d` points to how unexplored they are, from 0 to 1.
    """

    def __init__(
        self,
        models: ModelSet,
        novelty: Callable[[Tensor], Tensor],
        count: int,
        generator: Generator,
    ) -> None:
        each = count // NUM_MEMBERS
        self._paths = [model.posterior.paths(each, generator) for model in models.values()]
        self._novelty = novelty
        self._reach = stratified(generator, count)[:, None] / _UNRELATED

    def __call__(self, X: Tensor) -> Tensor:
        """`N x S x m` values, at `S x d` shared points or at each path's own `N x S x d`."""
        is_unrelated = self._novelty(X.detach()) > self._reach
        # Each output stays contiguous, which makes picking one out fast.
        return torch.stack([paths(X, is_unrelated) for paths in self._paths]).movedim(0, -1)

    def with_readings(self, X: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        """The same values at `S x d` points, and what noisy trials would read there."""
        is_unrelated = self._novelty(X) > self._reach
        found = (paths.with_readings(X, is_unrelated, generator) for paths in self._paths)
        values, readings = (torch.stack(own).movedim(0, -1) for own in zip(*found, strict=True))
        return values, readings
