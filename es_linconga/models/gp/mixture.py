"""The posterior of some GPs with drawn observations, as an explicit mixture of normals.

Shapes: B members with P draws each, u distinct observed points, and `(b) x q` points to predict at.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga.models.gp.kernel import squared_distances
from es_linconga.models.gp.tuning_gp import TuningGP
from es_linconga.models.lookup import Lookup, keys_of


class Mixture:
    """The members share their points, and have neither a trend nor a prior mean.

    It includes each point's discrepancy. Its cost does not grow with repeats of a point.
    """

    def __init__(self, members: Sequence[TuningGP]) -> None:
        data, self._embedding = members[0].data, members[0].embedding
        self._points = distinct(data.X)
        own = Lookup(keys_of(self._points))(keys_of(data.X))[0]
        rows = data.observe((torch.arange(len(self._points))[:, None] == own).double()).T
        solved = torch.stack([member.solve(rows) for member in members])
        self._weights = torch.stack([member.draws for member in members]) @ solved
        self._precisions = rows.T @ solved
        self._settings = [member.hyperparameters for member in members]

    def _priors(self, first: Tensor, second: Tensor) -> Tensor:
        """`B x (b) x m x n` covariances between `(b) x m x d` and `(b) x n x d` points."""
        is_same = (keys_of(first)[..., None] == keys_of(second)[..., None, :]).double()
        coordinates, found = (self._embedding(first), self._embedding(second)), []
        for kernel, lengthscales, signal, _, _, discrepancy in self._settings:
            scaled = [one / lengthscales[self._embedding.input_of] for one in coordinates]
            if first.dim() == 2:
                correlation = kernel.between(*scaled)
            else:
                correlation = kernel.correlation(squared_distances(*scaled).clamp_min(0))
            found.append(signal * correlation + discrepancy * is_same)
        return torch.stack(found)

    def __call__(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `B x P x (b) x q` means, and the `B x (b) x q x q` covariances."""
        cross = self._priors(X.reshape(-1, X.shape[-1]), self._points)
        means = (self._weights @ cross.mT).unflatten(-1, X.shape[:-1])
        pair = (one.unflatten(1, X.shape[:-1]) for one in (cross @ self._precisions, cross))
        covariances = self._priors(X, X) - torch.einsum("...qu,...ru->...qr", *pair)
        return means, (covariances + covariances.mT) / 2
