"""The information that a batch of observations gives about the optimiser.

Shapes: B members, c candidate batches of Q points, K contenders, r whitened coordinates.
"""

from typing import Any, Literal

import torch
from torch import Tensor

from es_linconga._core.randomness import make_generator, sobol
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.belief import Belief
from es_linconga.acquisition.outputs import GaussianOutput

Approximation = Literal["second_order", "first_order"]

_LEAST_VARIANCE = 1e-10  # of an observation, relative to the representers' largest
_LEAST_PIVOT = 1e-9
_OUTCOMES = 64
_CHUNK_POINTS = 256
_CHUNK_ELEMENTS = 2**23
MODEL_HAS_CHANGED = "model has changed since this EntropySearch was built; build a new one"


def gains(
    output: GaussianOutput,
    belief: Belief,
    representers: Tensor,
    pending: Tensor,
    X: Tensor,
    approximation: Approximation,
    *,
    beyond_pending: bool,
) -> Tensor:
    """The `c` gains from measuring one output at `p x d` pending points and `c x q x d` batches.

    With `beyond_pending`, what the pending points alone would tell is left out.
    """
    approximate = APPROXIMATIONS[approximation]
    per_batch = (len(pending) + X.shape[1]) * belief.gradient.numel()
    chunk = max(1, min(_CHUNK_POINTS // X.shape[1], _CHUNK_ELEMENTS // per_batch))
    parts = []
    for part in X.split(chunk):
        effects = _innovations(output, belief, representers, pending, part)
        gain = approximate(belief, effects)
        if beyond_pending and len(pending):
            gain = gain - approximate(belief, effects[:, :1, : len(pending)])
        parts.append(gain.mean(0).clamp_min(0))  # only rounding can be negative
    return torch.cat(parts)


def _innovations(
    output: GaussianOutput, belief: Belief, representers: Tensor, pending: Tensor, X: Tensor
) -> Tensor:
    """`B x c x Q x r`, for `p x d` pending points followed by each of `c x q x d` batches.

    They all come from one joint posterior.
    """
    count = len(representers)
    # The noise is independent, so it changes only the diagonal, where it is wanted.
    points = torch.cat([representers, pending, X.flatten(0, 1)])
    mean, covariance = output.joint(points, noisy=True)
    covariance = covariance.expand(len(belief.mean), -1, -1)
    # This catches a model whose state is not all in tensors, which a snapshot would miss.
    drift = (mean.detach()[:, :count] - belief.mean).abs().amax(-1)
    if (drift > 1e-2 * belief.variance.sqrt() + 1e-6 * belief.mean.abs().amax(-1)).any():
        raise ValueError(MODEL_HAS_CHANGED)

    # Slicing first keeps the gradients of the lookups below small.
    cross, own_covariance = covariance[:, count:].split([count, len(points) - count], -1)
    positions = torch.arange(len(points) - count, device=X.device)
    shared = positions[: len(pending)]
    own = positions[len(pending) :].view(X.shape[:2])
    index = torch.cat([shared.expand(len(X), -1), own], 1)
    return _whitened(
        belief,
        (cross @ belief.whitening)[:, index],
        own_covariance[:, index[..., None], index[:, None]],
    )


def _whitened(belief: Belief, cross: Tensor, covariance: Tensor) -> Tensor:
    """`B x c x Q x r` covariances between u and the whitened observations.

    `cross`, `B x c x Q x r`, is their covariance with u, and `covariance`, `B x c x Q x Q`, their
    own.
    """
    floor = (_LEAST_VARIANCE * belief.variance).clamp_min(1e-100)[:, None, None, None]
    if (size := cross.shape[2]) > 1:
        jitter = floor * torch.eye(size, device=floor.device)
        factor, failed = torch.linalg.cholesky_ex(covariance + jitter)
        effects = torch.linalg.solve_triangular(factor, cross, upper=False)
        if not failed.any() and (effects.detach().square().sum(-1) <= 1).all():
            return effects
    return _guarded_innovations(cross, covariance, floor)


def _guarded_innovations(cross: Tensor, covariance: Tensor, floor: Tensor) -> Tensor:
    """A Cholesky solve whose pivots are kept at least as large as u alone makes them.

    A repeated noiseless point then gives zeros, and not a failed factorisation.
    """
    rows = []
    while True:
        row = cross[..., :1, :]
        pivot = torch.maximum(covariance[..., :1, :1], row.square().sum(-1, keepdim=True)) + floor
        rows.append(row * pivot.rsqrt())
        if cross.shape[2] == 1:
            break
        slope = covariance[..., 1:, :1] / pivot
        cross = cross[..., 1:, :] - slope * row
        covariance = covariance[..., 1:, 1:] - slope * covariance[..., :1, 1:]
    return torch.cat(rows, 2)


def second_order(belief: Belief, effects: Tensor) -> Tensor:
    """`-1/2 sum_i p_i log det(I + S' H_i S)` as `B x c`, for the `B x c x Q x r` innovations S'."""
    return _SecondOrder.apply(effects, belief.hessian, belief.probability)


class _SecondOrder(torch.autograd.Function):
    """The gradient has a closed form, which takes a fraction of the time that autograd would."""

    @staticmethod
    def forward(ctx: Any, effects: Tensor, hessian: Tensor, probability: Tensor) -> Tensor:
        transformed, change = _changes(effects, hessian)
        ctx.save_for_backward(effects, hessian, probability, transformed, change)
        return -0.5 * (_log_det_with_identity(change) @ probability[..., None])[..., 0]

    @staticmethod
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor, None, None]:
        effects, hessian, probability, transformed, change = ctx.saved_tensors
        if torch.is_grad_enabled():  # a second derivative is wanted, which needs their graph
            transformed, change = _changes(effects, hessian)
        size = effects.shape[2]
        grown = change + torch.eye(size, device=change.device)
        inverse = 1 / grown.clamp_min(_LEAST_PIVOT) if size == 1 else torch.linalg.inv_ex(grown)[0]
        # The gradient is -sum_i p_i (I + S' H_i S)^-1 S' H_i.
        mixing = (inverse * probability[:, None, :, None, None]).permute(0, 1, 3, 4, 2).flatten(3)
        return -weights[..., None, None] * (mixing @ transformed), None, None


def _changes(effects: Tensor, hessian: Tensor) -> tuple[Tensor, Tensor]:
    """`S' H_i` as `B x c x (Q K) x r`, and `S' H_i S` as `B x c x K x Q x Q`."""
    members, count, size, rank = effects.shape
    transformed = (effects.flatten(1, 2) @ hessian.flatten(1, 2).mT).view(members, count, -1, rank)
    change = (transformed @ effects.mT).view(members, count, size, -1, size).transpose(2, 3)
    return transformed, change


def _log_det_with_identity(change: Tensor) -> Tensor:
    """`log det(I + change)`. Eliminating with log1p keeps tiny gains from rounding to zero."""
    change = change.movedim((-2, -1), (0, 1)).contiguous()
    log_det = torch.zeros_like(change[0, 0])
    while len(change):
        pivot = change[0, 0].clamp_min(_LEAST_PIVOT - 1)
        log_det += pivot.log1p()
        change = change[1:, 1:] - change[1:, :1] * (change[:1, 1:] / (1 + pivot))
    return log_det


def first_order(belief: Belief, effects: Tensor) -> Tensor:
    """The expected drop in entropy under Hennig and Schuler's update of log p_min, as `B x c`."""
    slopes = effects @ belief.gradient[:, None].mT
    outcomes, weights = (part.to(effects.device) for part in _quadrature(effects.shape[2]))
    log_prior = belief.probability.log().clamp_min(-1e3)  # padding has probability zero
    update = outcomes @ slopes - slopes.square().sum(2, keepdim=True) / 2
    log_posterior = (log_prior[:, None, None] + update).log_softmax(-1)
    entropy = torch.special.entr(belief.probability).sum(-1, keepdim=True)
    return entropy + (log_posterior.exp() * log_posterior).sum(-1) @ weights


@ordinary_torch()
def _quadrature(size: int) -> tuple[Tensor, Tensor]:
    """Fixed nodes and weights for `size` standard normals, exact for mean and covariance."""
    uniforms = sobol(make_generator(0), max(_OUTCOMES // 2, 4 * size), size)
    nodes = torch.special.ndtri(uniforms.clamp(1e-9, 1 - 1e-9))
    nodes = torch.cat([nodes, -nodes])
    factor = torch.linalg.cholesky(nodes.T @ nodes / len(nodes))
    nodes = torch.linalg.solve_triangular(factor, nodes.T, upper=False).T
    return nodes, nodes.new_full((len(nodes),), 1 / len(nodes))


APPROXIMATIONS = {"second_order": second_order, "first_order": first_order}
