"""Minimax tilting (Botev 2017): the proposal for a batch of boxes under correlated Gaussians.

Variables are drawn one at a time, each within the interval that the earlier ones leave it, from a
normal whose mean is tilted so that the largest importance weight is as small as it can be.

Shapes: B boxes, d variables, N draws.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from es_linconga.gaussian.univariate import Interval, log_density

_LEAST_VARIANCE = 1e-10  # of a variable given the earlier ones; below it the box is near-singular
_NEWTON_STEPS = 60
_BLOCK = 32


class Box(NamedTuple):
    """`lower <= y <= upper` for y with zero mean, unit variances and this correlation."""

    correlation: Tensor  # B x d x d
    lower: Tensor  # B x d
    upper: Tensor  # B x d
    width: Tensor  # B x d


class Proposal(NamedTuple):
    """Reordered, `y = factor @ z`, and z is drawn around `tilt`. Bounds are in units of z."""

    order: Tensor  # B x d
    factor: Tensor  # B x d x d, lower triangular
    lower: Tensor  # B x d
    upper: Tensor  # B x d
    width: Tensor  # B x d
    tilt: Tensor  # B x d
    log_bound: Tensor  # B: no log weight exceeds it
    is_regular: Tensor  # B: False if the correlation is singular or nearly so
    is_solved: Tensor  # B: False if the tilt was not found

    def select(self, index: Tensor) -> "Proposal":
        return Proposal(*(field[index] for field in self))

    @property
    def coupling(self) -> Tensor:
        """`B x d x d`: how far each earlier z moves the interval of each later one."""
        return (self.factor / self.factor.diagonal(dim1=1, dim2=2)[..., None]).tril(-1)

    def interval(self, variable: int, centre: Tensor) -> Interval:
        """The `B x N` intervals of one variable, seen from their `B x N` centres."""
        lower, upper, width = (t[:, variable, None] for t in (self.lower, self.upper, self.width))
        return Interval(lower - centre, upper - centre, width)


def make_proposal(box: Box) -> Proposal:
    """Reorder the variables and solve for the tilt."""
    order, factor, is_regular = _ordered_cholesky(box)
    scale = factor.diagonal(dim1=1, dim2=2)
    lower, upper, width = (bound.gather(1, order) / scale for bound in box[1:])
    unit = factor / scale[..., None]
    centre, is_solved = _solve_saddle(unit @ unit.mT, lower, upper, width, is_regular)
    interval = Interval(lower - centre, upper - centre, width)
    mean = interval.moments()[0]
    tilt = (mean[:, None] @ unit.tril(-1))[:, 0]
    log_bound = (interval.log_mass - tilt * (tilt / 2 + mean)).sum(-1)
    is_solved &= log_bound.isfinite()
    return Proposal(order, factor, lower, upper, width, tilt, log_bound, is_regular, is_solved)


def _ordered_cholesky(box: Box) -> tuple[Tensor, Tensor, Tensor]:
    """Factor the correlation, taking next the variable that is least likely to fit (Genz)."""
    size, dimension = box.lower.shape
    batch = torch.arange(size, device=box.lower.device)
    columns = torch.zeros_like(box.correlation)
    order = torch.zeros_like(box.lower, dtype=torch.long)
    centre, variance = torch.zeros_like(box.lower), torch.ones_like(box.lower)
    taken = torch.zeros_like(box.lower, dtype=torch.bool)
    is_regular = torch.ones_like(batch, dtype=torch.bool)
    for step in range(dimension):
        is_regular &= ((variance > _LEAST_VARIANCE) | taken).all(-1)
        if not is_regular.any():
            break
        scale = variance.clamp_min(_LEAST_VARIANCE).sqrt()
        interval = Interval(
            (box.lower - centre) / scale, (box.upper - centre) / scale, box.width / scale
        )
        order[:, step] = pivot = interval.log_mass.masked_fill(taken, math.inf).argmin(-1)
        explained = columns[batch, :step, pivot][:, None] @ columns[:, :step]
        column = (box.correlation[batch, pivot] - explained[:, 0]) / scale[batch, pivot, None]
        columns[:, step] = column = column.masked_fill(taken, 0.0)
        centre += column * interval.moments()[0][batch, pivot, None]
        variance -= column.square()
        taken[batch, pivot] = True
    factor = columns.mT.gather(1, order[..., None].expand_as(columns))
    factor[~is_regular] = torch.eye(dimension, dtype=factor.dtype, device=factor.device)
    return order, factor, is_regular


def _solve_saddle(
    gram: Tensor, lower: Tensor, upper: Tensor, width: Tensor, wanted: Tensor
) -> tuple[Tensor, Tensor]:
    """Damped Newton steps on Botev's 2d equations, reduced to `t = (gram - I) mean(t)`.

    t is each interval's centre at the saddle point, and mean(t) the mean within that interval.
    """

    def evaluate(centre: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = Interval(lower - centre, upper - centre, width).moments()
        return centre + mean - (gram @ mean[..., None])[..., 0], variance

    centre = torch.zeros_like(lower)
    residual, variance = evaluate(centre)
    is_stuck = ~wanted
    for _ in range(_NEWTON_STEPS):
        is_solved = (residual.abs() <= 1e-7 * (1 + centre.abs())).all(-1)
        if (is_solved | is_stuck).all():
            break
        jacobian = gram * (1 - variance)[:, None] + variance.diag_embed()
        factors = torch.linalg.lu_factor_ex(jacobian)[:2]
        step = torch.linalg.lu_solve(*factors, residual[..., None])[..., 0]
        is_searching = ~is_solved & ~is_stuck
        for halvings in range(30):
            trial = centre - step / 2**halvings
            # Progress is a shorter next step (Deuflhard), which unlike a smaller residual does
            # not depend on how the equations are scaled.
            next_step = torch.linalg.lu_solve(*factors, evaluate(trial)[0][..., None])[..., 0]
            better = is_searching & (next_step.norm(dim=-1) < step.norm(dim=-1))
            centre = torch.where(better[:, None], trial, centre)
            is_searching &= ~better
            if not is_searching.any():
                break
        is_stuck |= is_searching
        residual, variance = evaluate(centre)
    return centre, is_solved & wanted


def propose(proposal: Proposal, uniforms: Tensor) -> tuple[Tensor, Tensor]:
    """Turn `B x d x N` uniforms into `B x d x N` draws of z and their `B x N` log weights."""
    coupling, tilt = proposal.coupling, proposal.tilt[..., None]
    draws, log_weight = torch.empty_like(uniforms), torch.zeros_like(uniforms[:, 0])
    dimension = uniforms.shape[1]
    for first in range(0, dimension, _BLOCK):
        # One matrix product covers all earlier blocks; a product a variable is bound by memory.
        block = slice(first, first + _BLOCK)
        centres = torch.baddbmm(tilt[:, block], coupling[:, block, :first], draws[:, :first])
        for k in range(first, min(first + _BLOCK, dimension)):
            recent = coupling[:, k, None, first:k] @ draws[:, first:k]
            interval = proposal.interval(k, centres[:, k - first] + recent[:, 0])
            draws[:, k] = interval.quantile(uniforms[:, k]) + tilt[:, k]
            log_weight += interval.log_mass
    return draws, log_weight + (tilt.mT @ (tilt / 2 - draws))[:, 0]


def pull_back(
    proposal: Proposal, uniforms: Tensor, draws: Tensor, weight: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Sum `B x N` weights times the log weights' gradients by the box's bounds and by `factor`.

    This is reverse-mode differentiation of `propose` by hand, which needs no graph. The tilt is
    held fixed, as any tilt gives an unbiased estimate. Results are in the proposal's order.
    """
    coupling, tilt = proposal.coupling, proposal.tilt[..., None]
    centres = torch.baddbmm(tilt, coupling, draws)
    by_centre = torch.zeros_like(draws)
    by_lower, by_upper, by_scale = draws.new_zeros(3, *draws.shape[:2])
    for k in reversed(range(draws.shape[1])):
        by_draw = (coupling[:, None, k + 1 :, k] @ by_centre[:, k + 1 :])[:, 0] - tilt[:, k]
        interval = proposal.interval(k, centres[:, k])
        at_draw = log_density(draws[:, k] - tilt[:, k])
        by_centre[:, k] = interval.moments()[0]
        for end, share, sign, total in (
            (interval.lower, 1 - uniforms[:, k], -1, by_lower),
            (interval.upper, uniforms[:, k], 1, by_upper),
        ):
            at_end = log_density(end)
            through_draw = by_draw * share * (at_end - at_draw).exp()
            by_end = weight * (through_draw + sign * (at_end - interval.log_mass).exp())
            by_centre[:, k] -= through_draw
            total[:, k] = by_end.sum(-1)
            by_scale[:, k] -= (by_end * (end + tilt[:, k]).nan_to_num(0.0, 0.0, 0.0)).sum(-1)
    by_factor = ((by_centre * weight[:, None]) @ draws.mT).tril(-1) + by_scale.diag_embed()
    scale = proposal.factor.diagonal(dim1=1, dim2=2)
    return by_lower / scale, by_upper / scale, by_factor / scale[..., None]


def tilting_refusal(has_full_rank: bool, remedy: str) -> ValueError:
    """The error for an explicit request for tilting that cannot be met."""
    cause = (
        "the solve for the tilt failed, as it can on an ill-conditioned covariance"
        if has_full_rank
        else "A @ covariance @ A.T is singular or nearly so: the constraints lack full row rank"
    )
    return ValueError(f'method="tilting" does not apply, because {cause}. Use {remedy} or "auto".')
