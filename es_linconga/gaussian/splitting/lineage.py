"""The estimate and error bar of a splitting run, from its chains' family tree."""

from typing import NamedTuple

import torch
from torch import Tensor

# Covariance between relatives is tapered by this factor for each level that separates them.
# Without a taper all chains end up with one ancestor, and the variance estimate collapses.
_TAPER = 0.9
# A level is stuck if its chains remember more than this. The first levels are wide and always mix,
# so an average over the levels would hide the later ones.
_MAX_MEMORY = 0.7
_MAX_STUCK_SHARE = 1 / 3
_MAX_INFLATION = 3.0
_MAX_STDERR = 1.5  # past this the estimate is skewed, and an error bar on its log means little


class Generation(NamedTuple):
    """One level's outcome, for the K' polytopes that were still running."""

    active: Tensor  # K': their positions in the batch
    shift: Tensor  # K': the level that was aimed at
    fractions: Tensor  # K' x C: the share of each chain that fell inside it
    parents: Tensor  # K' x C: the chain from which each of the next level's chains starts
    memory: Tensor  # K': the correlation between where the chains started and where they ended


class Estimate(NamedTuple):
    """What a splitting run found for K polytopes."""

    log_prob: Tensor  # K
    variance: Tensor  # K, of log_prob
    is_unmixed: Tensor  # K: chains stayed put, errors ran in families, or the variance is too large
    took_detour: Tensor  # K: a level lost all its samples, and another was inserted before it
    generations: list[Generation]
    points: Tensor  # K x C x r, inside the last level


def summarise(generations: list[Generation], points: Tensor) -> Estimate:
    """Combine the levels of a run that ended at `K x C x r` points.

    Chains are compared with each other, which accounts for the correlation along each. A chain's
    error is then added to its descendants', which accounts for the correlation between levels
    (after Chan and Lai 2013, and Olsson and Douc 2019).
    """
    size, num_chains = points.shape[:2]
    log_prob, variance, independent, num_stuck, depth = points.new_zeros(5, size)
    family_error = points.new_zeros(size, num_chains)
    for active, _, fractions, parents, remembered in reversed(generations):
        ratio = fractions.mean(-1, keepdim=True)
        error = (fractions / ratio - 1) / num_chains
        inherited = _TAPER * family_error[active]
        family_error[active] = family = error.scatter_add(1, parents, inherited)
        log_prob[active] += ratio[:, 0].log()
        variance[active] += family.square().sum(-1) - inherited.square().sum(-1)
        independent[active] += error.square().sum(-1)
        num_stuck[active] += remembered > _MAX_MEMORY
        depth[active] += 1
    variance = torch.maximum(variance, independent)
    inflation = (variance / independent).nan_to_num(1.0)
    variance = variance * num_chains / (num_chains - 1) if num_chains > 1 else variance + torch.inf
    is_unmixed = (num_stuck > _MAX_STUCK_SHARE * depth) | (inflation > _MAX_INFLATION)
    is_unmixed |= variance > _MAX_STDERR**2
    return Estimate(
        log_prob, variance, is_unmixed, torch.zeros_like(is_unmixed), generations, points
    )
