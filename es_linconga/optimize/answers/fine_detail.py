"""What each row of a list has of its own, beyond a smooth path.

A GP calls that noise. Without repeats it cannot know, and the row whose value it smoothed away may
really be the best. So each of N paths takes some share of the noise to be real.
"""

import torch
from torch import Generator, Tensor

from es_linconga._core.randomness import normal, uniform
from es_linconga.models.gp.paths import MixedPaths
from es_linconga.models.regression import FINE_DETAIL, Regression
from es_linconga.space.space import ROUNDING

_SCRAMBLE = 1e3  # large enough to part any two rows, and small enough to keep rounding harmless


class FineDetail:
    """For the `paths` of a model's members."""

    def __init__(self, model: Regression, paths: MixedPaths, generator: Generator) -> None:
        self._tried, values, *_ = model.members[0].gp.data
        self._residuals = values - paths.at_shared(self._tried)
        count = len(self._residuals)
        noise = values.new_tensor([member.gp.next_noise for member in model.members])
        self._noise = noise.repeat_interleave(count // len(noise))[:, None]
        self._share = uniform(generator, count, 1) ** (1 / FINE_DETAIL - 1)  # which has that mean
        self._frequencies = _SCRAMBLE * normal(generator, count, self._tried.shape[1], 1)

    def at(self, X: Tensor) -> Tensor:
        """`N x S` amounts to add to the paths, at `S x d` shared points or `N x S x d` own ones."""
        # A hash of the point, so that a path has the same detail whenever it is asked.
        uniforms = (_SCRAMBLE * ((X + 1) @ self._frequencies)[..., 0].cos()) % 1
        normals = torch.special.ndtri(uniforms.clamp(1e-12, 1 - 1e-12))
        gaps, nearest = torch.cdist(X, self._tried, p=torch.inf).min(-1)
        shown = self._share * (gaps <= ROUNDING)  # of the detail's variance, by the row's trial
        residuals = self._residuals.gather(1, nearest.expand(len(normals), -1))
        return shown * residuals + (self._share * (1 - shown) * self._noise).sqrt() * normals
