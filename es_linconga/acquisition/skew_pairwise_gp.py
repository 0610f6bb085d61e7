"""`SkewPairwiseGP`: the tuner's posterior for comparisons, as a BoTorch model.

Shapes: n points of d inputs, c comparisons, and B members with P draws each.
"""

from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.likelihoods.pairwise import PairwiseProbitLikelihood
from botorch.models.model import Model
from botorch.models.transforms.input import InputTransform
from botorch.posteriors import Posterior
from gpytorch.models import GP
from torch import Tensor

from es_linconga._core.arrays import ArrayLike, as_float64, as_points
from es_linconga._core.checks import as_flag
from es_linconga._core.randomness import resolve_seed
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.adapters.mixture_posterior import MixturePosterior
from es_linconga.models.gp.draws import draw_gps
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.mixture import Mixture
from es_linconga.models.gp.warps import IDENTITY
from es_linconga.models.measurements import Comparisons, Measurements

_NUM_MEMBERS = 16  # fewer predict people's choices worse, and more slow every acquisition down
_FOR_LAPLACE = {"jitter", "xtol", "maxfev", "consolidate_rtol", "consolidate_atol"}
_CPU = torch.device("cpu")


class _Drawn(NamedTuple):
    mixture: Mixture  # of losses, on the unit cube
    origin: Tensor  # d
    widths: Tensor  # d
    scales: Tensor  # B: from a member's losses to utilities
    noise: Tensor  # B variances of the judge's error, as a utility


class SkewPairwiseGP(Model, GP):
    """A GP of a utility, learnt from comparisons. It takes the place of BoTorch's `PairwiseGP`.

    The posterior of a GP given comparisons is a skew GP (Benavoli et al. 2021). This model samples
    it, where `PairwiseGP` uses a Laplace approximation. The kernel, its hyperparameters and the
    judge's noise are sampled as well, so there is nothing to fit, though `fit_gpytorch_mll` may be
    called as before. Utilities are scaled so that the judge's error has a standard deviation of
    about 1.

    Args:
        datapoints: `n x d`. An input that leaves the range from 0 to 1 is scaled into it.
        comparisons: `c x 2` indices into `datapoints`: the winner, and then the loser.
        likelihood: Only `None` or a `PairwiseProbitLikelihood`, which mean the same.
        covar_module: Only `None`, since the kernel is sampled.
        input_transform: Applied to all points first. It learns from `datapoints`.
        seed: Makes the samples repeatable. `None` draws one from torch's global generator.
        laplace_options: Those of `PairwiseGP`'s solver, such as `jitter`. They have no effect.

    Raises:
        ValueError: If an argument is not valid.
    """

    likelihood = None
    datapoints: Tensor
    comparisons: Tensor

    def __init__(
        self,
        datapoints: ArrayLike,
        comparisons: ArrayLike,
        likelihood: PairwiseProbitLikelihood | None = None,
        covar_module: None = None,
        input_transform: InputTransform | None = None,
        *,
        seed: int | None = 0,
        **laplace_options: Any,
    ) -> None:
        super().__init__()
        if unknown := laplace_options.keys() - _FOR_LAPLACE:
            raise TypeError(f"SkewPairwiseGP() got unexpected keyword arguments {sorted(unknown)}")
        if not isinstance(likelihood, PairwiseProbitLikelihood | None):
            raise ValueError("likelihood must be the probit one, which is a constraint on a normal")
        if covar_module is not None:
            raise ValueError(
                "covar_module cannot be given, since the kernel is drawn. Leave it out"
            )
        points = as_points("datapoints", datapoints, _CPU)
        pairs = _as_pairs(comparisons, len(points))
        if isinstance(datapoints, Tensor) and datapoints.is_floating_point():
            points = points.to(datapoints)
        self.register_buffer("datapoints", points.clone(), persistent=False)
        self.register_buffer("comparisons", pairs.to(points.device), persistent=False)
        self._seed = resolve_seed(seed) % 2**32
        if input_transform is not None:
            self.input_transform = input_transform.to(points).train()
            input_transform(self.datapoints)
            input_transform.eval()

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    @property
    def train_inputs(self) -> tuple[Tensor]:
        return (self.datapoints,)

    def _set_transformed_inputs(self) -> None:
        """BoTorch calls this from `eval`. The `datapoints` stay as they were given."""

    def _transformed(self, X: Tensor) -> Tensor:
        if hasattr(self, "input_transform"):
            X = self.input_transform.eval()(X.to(self.datapoints))
        return X.to(_CPU, torch.float64)

    @cached_property
    @ordinary_torch()
    @torch.no_grad()
    def _drawn(self) -> _Drawn:
        """A pickle keeps these, since the same seed gives other draws on another machine."""
        points = self._transformed(self.datapoints)
        low, high = points.aminmax(dim=0)
        is_scaled = (low < 0) | (high > 1)
        origin, widths = low * is_scaled, (high - low).where(is_scaled & (high > low), 1.0)
        readings = ((points - origin) / widths)[self.comparisons.cpu().flatten()]
        pairs = torch.arange(len(readings)).view(-1, 2)
        none = readings[:0, 0]
        duels = Comparisons(readings, pairs, torch.zeros(len(pairs), dtype=torch.bool))
        measured = Measurements(readings[:0], none, none, none.bool(), comparisons=duels)
        embedding = Embedding(points.shape[1], {})
        members = [
            gp
            for gp, _ in draw_gps(measured, embedding, [IDENTITY], _NUM_MEMBERS, False, self._seed)
        ]
        settings = [gp.hyperparameters for gp in members]
        signal = none.new_tensor([one.signal_variance + one.discrepancy for one in settings])
        noise = none.new_tensor([one.variances[-1] for one in settings]) / signal
        # On each member's own scale of noise, the one with the least would outweigh all the others.
        scales = -(signal * noise.median()).rsqrt()
        return _Drawn(Mixture(members), origin, widths, scales, noise / noise.median())

    def custom_fit(self, mll: Any, **_: Any) -> Any:
        """`fit_gpytorch_mll` calls this. It only makes the draws, which would otherwise wait."""
        _ = self._drawn  # type: ignore[assignment]
        return mll.eval()

    def _components(self, name: str, X: Tensor) -> tuple[Tensor, Tensor]:
        """`B x P x (b) x q` mean utilities, and their `B x (b) x q x q` covariances."""
        size = self.datapoints.shape[1]
        if as_float64(name, X).ndim < 2 or X.shape[-1] != size:
            raise ValueError(f"{name} has shape {tuple(X.shape)}, but must be (b) x q x {size}")
        mixture, origin, widths, scales, _ = self._drawn
        means, covariances = mixture((self._transformed(X) - origin) / widths)
        scales = scales.view(-1, *[1] * X.ndim)
        return scales * means, scales.square() * covariances

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The utilities. Samples are skewed, while analytic acquisitions see only two moments.

        Args:
            X: `(b) x q x d` points.
            output_indices: It has no effect, since there is one output.
            observation_noise: Whether to add the judge's error.
            posterior_transform: Applied to the normal that has those two moments.
        """
        means, covariances = self._components("X", X)
        if as_flag("observation_noise", observation_noise):
            noise = self._drawn.noise.view(-1, *[1] * X.ndim)
            covariances = covariances + noise * torch.eye(means.shape[-1]).to(noise)
        posterior = MixturePosterior(means.to(X.device), covariances.to(X.device), X.dtype)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def probability_of_winning(self, first: Tensor, second: Tensor) -> Tensor:
        """The `(b)` chances that the judge prefers one point to another.

        Args:
            first: `(b) x d` points.
            second: Their opponents, in a shape that broadcasts with that.
        """
        pairs = torch.stack(torch.broadcast_tensors(first, second), -2)
        means, covariances = self._components("first", pairs)
        noise = self._drawn.noise.view(-1, *[1] * (pairs.ndim - 2))
        variances = covariances.diagonal(0, -2, -1).sum(-1) - 2 * covariances[..., 0, 1] + 2 * noise
        leads = (means[..., 0] - means[..., 1]) / variances[:, None].sqrt()
        return torch.special.ndtr(leads).mean((0, 1)).to(first)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **_: Any) -> "SkewPairwiseGP":
        """A new model with more comparisons. This one stays as it is.

        Args:
            X: `m x d` more points.
            Y: `k x 2` more comparisons, by positions within `X`.
        """
        added = as_points("X", X, self.datapoints.device, self.datapoints.shape[1])
        pairs = _as_pairs(Y, len(added)).to(added.device) + len(self.datapoints)
        return SkewPairwiseGP(
            torch.cat([self.datapoints, added.to(self.datapoints)]),
            torch.cat([self.comparisons, pairs]),
            input_transform=deepcopy(getattr(self, "input_transform", None)),
            seed=self._seed,
        )


def _as_pairs(comparisons: ArrayLike, count: int) -> Tensor:
    pairs = as_float64("comparisons", comparisons, _CPU)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            f"comparisons has shape {tuple(pairs.shape)}, but must be c x 2, with c > 0"
        )
    if ((pairs < 0) | (pairs >= count) | (pairs % 1 != 0)).any():
        raise ValueError(f"comparisons must hold positions among the {count} datapoints")
    if (is_itself := pairs[:, 0] == pairs[:, 1]).any():
        raise ValueError(f"comparisons[{int(is_itself.nonzero()[0])}] names one point twice")
    return pairs.long()
