"""What an earlier study says of the points of this one. Shapes: n earlier trials, d inputs."""

from collections.abc import Sequence

import torch
from scipy.stats import rankdata
from torch import Tensor

from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.fitting import quick_fit
from es_linconga.models.gp.subset import informative_subset
from es_linconga.models.gp.tuning_gp import TuningGP
from es_linconga.models.observations import Observations

_MAX_POINTS = 128  # each guide is evaluated at every point that a search scores
# Prior deviations of the weight that all guides share, and of each one's own. With less, they are
# hardly used. With more, a few trials give unrelated ones a say.
_SHARED_WEIGHT = 0.7
_OWN_WEIGHT = 0.3


class Guide:
    """A GP of the normal scores of `n` losses, so that their units do not matter.

    Attributes:
        points: `n x d`, from the best to the worst.
        is_shared: `d`: the inputs that the earlier study varied too. The others change nothing.
    """

    def __init__(
        self, points: Tensor, losses: Tensor, is_shared: Tensor, embedding: Embedding
    ) -> None:
        ranks = torch.from_numpy(rankdata(losses.numpy())).double()
        scores = torch.special.ndtri((ranks - 0.5) / len(losses))
        self.points = points[scores.argsort(stable=True)]
        self.is_shared = is_shared
        data = Observations.of(self._masked(points), scores)
        data = data.select(informative_subset(embedding(data.X), scores, _MAX_POINTS))
        self._gp = TuningGP(data, embedding, quick_fit(data, embedding))

    def _masked(self, points: Tensor) -> Tensor:
        return points * self.is_shared

    def __call__(self, points: Tensor) -> Tensor:
        """The `m` scores to expect at `m x d` points. Lower is better."""
        return self._gp.marginals(self._masked(points))[0]


class GuidedEmbedding(Embedding):
    """Another embedding, with the guides' scores in its trend.

    Their weights are inferred with the rest of the GP. So one that is unrelated gets none, and one
    that is upside down gets a negative one.
    """

    def __init__(self, plain: Embedding, guides: Sequence[Guide]) -> None:
        self.dimension, self.input_of = plain.dimension, plain.input_of
        self._plain = plain
        self._guides = guides

    def __call__(self, points: Tensor) -> Tensor:
        return self._plain(points)

    def trend(self, points: Tensor) -> Tensor:
        flat = points.reshape(-1, self.dimension)
        scores = torch.stack([guide(flat).view(points.shape[:-1]) for guide in self._guides], -1)
        shared = _SHARED_WEIGHT * scores.mean(-1, keepdim=True)
        return torch.cat([self._plain.trend(points), shared, _OWN_WEIGHT * scores], -1)

    def alternatives(self, points: Tensor) -> list[Embedding]:
        return [GuidedEmbedding(one, self._guides) for one in self._plain.alternatives(points)]
