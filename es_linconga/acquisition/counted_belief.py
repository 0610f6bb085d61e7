"""Beliefs about any label, from counted draws of independent outputs.

The draws that share a label fill a union of polytopes, so HDR and the chains do not apply.
Shapes: B members, R representers, m outputs, N draws.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.nn.functional import pad

from es_linconga._core.randomness import single_normal
from es_linconga.acquisition.belief import (
    Belief,
    check_finite,
    draws_for_each,
    factor,
    stack_members,
)
from es_linconga.minimum.mixture import labelled_mixture

_CHUNK = 2048
_INFLATION_STEP = 1.5
_MAX_INFLATIONS = 60
_EXPECTATION_DRAWS = 2**13
# The size limit on the Hessians of coupled outputs, met by dropping low-variance directions.
# With fewer, information is lost. With more, each evaluation is slower.
_HESSIAN_ELEMENTS = 2**22
_LEAST_RANK = 16


class Labelling(NamedTuple):
    """A `Question`'s own. A label is the lowest rank of a draw, with its turn in the breadth."""

    rank: Callable[[Tensor], Tensor]
    breadth: int  # it must divide the number of draws in a chunk
    couples_outputs: bool


def count_beliefs(
    mean: Tensor,
    covariances: Sequence[Tensor],
    labelling: Labelling,
    max_share: float,
    num_draws: int,
    generator: Generator,
) -> list[Belief]:
    """A belief for each output, from `B x R x m` means and each one's `B x R x R` covariance.

    If one representer wins more than `max_share` of the draws, the spread is inflated until it does
    not. That leaves `pmin` as it is. Coupled outputs share one gradient and one Hessian, whose
    coordinates are those of each output in turn.
    """
    check_finite(mean, *covariances)
    num_draws = draws_for_each(len(mean), num_draws)
    members = _members(mean, covariances, num_draws, generator)
    ranks = [root.shape[1] for root in members[0].roots]
    if labelling.couples_outputs:
        ranks = _within(ranks, (_HESSIAN_ELEMENTS / mean.shape[:2].numel()) ** 0.5)
    by_member = [_Count(member, labelling).beliefs(max_share, ranks) for member in members]
    return stack_members(by_member)


def joint_draws(
    mean: Tensor, covariances: Sequence[Tensor], generator: Generator
) -> Iterator[Tensor]:
    """Chunks of `N x R x m` draws, equally many from each member, for the same arguments."""
    for member in _members(mean, covariances, _EXPECTATION_DRAWS // len(mean) + 2, generator):
        for deviations in member.deviations():
            yield from (member.values(deviations, sign) for sign in (1, -1))


def _within(ranks: list[int], total: float) -> list[int]:
    """The ranks, with the largest cut down until their sum is within `total`."""
    most = max(ranks)
    while most > _LEAST_RANK and sum(min(rank, most) for rank in ranks) > total:
        most -= 1
    return [min(rank, most) for rank in ranks]


class _Member(NamedTuple):
    """One member's antithetic draws. Each output is whitened apart from the others."""

    mean: Tensor  # R x m
    variances: list[Tensor]
    roots: list[Tensor]
    whitenings: list[Tensor]
    draws: list[Tensor]  # N/2 x r, in float32

    def deviations(self) -> Iterator[list[Tensor]]:
        """For each chunk of draws, each output's `N x R x w` deviations from the mean."""
        units = [root.abs().max().clamp_min(1e-300) for root in self.roots]
        roots = [(root / unit).float() for root, unit in zip(self.roots, units, strict=True)]
        for chunks in zip(*(own.split(_CHUNK) for own in self.draws), strict=True):
            yield [
                (chunk @ root.T).double().mul_(unit).view(len(chunk), len(self.mean), -1)
                for chunk, root, unit in zip(chunks, roots, units, strict=True)
            ]

    def values(self, deviations: list[Tensor], scale: float) -> Tensor:
        """`N x R x m`."""
        if len(deviations) < self.mean.shape[1]:
            return torch.cat(deviations, -1).mul_(scale).add_(self.mean)
        # Each output stays contiguous, which makes picking one out fast.
        stacked = torch.stack(deviations)[..., 0].mul_(scale)
        return stacked.add_(self.mean.T.contiguous()[:, None]).movedim(0, -1)


def _members(
    mean: Tensor, covariances: Sequence[Tensor], num_draws: int, generator: Generator
) -> list[_Member]:
    factors = [[factor(own) for own in by_member] for by_member in covariances]
    ranks = [max(root.shape[1] for root, _ in by_member) for by_member in factors]
    members = []
    for number, own_mean in enumerate(mean):
        # Idle coordinates give every member the same shapes. The largest variances stay last.
        padded = [
            [pad(matrix, (rank - matrix.shape[1], 0)) for matrix in by_member[number]]
            for by_member, rank in zip(factors, ranks, strict=True)
        ]
        roots, whitenings = map(list, zip(*padded, strict=True))
        variances = [own[number].diagonal().abs().max() for own in covariances]
        draws = [single_normal(generator, num_draws // 2, rank) for rank in ranks]
        members.append(_Member(own_mean, variances, roots, whitenings, draws))
    return members


class _Count:
    """The labels of one member's draws."""

    def __init__(self, member: _Member, labelling: Labelling) -> None:
        self._member = member
        self._rank, self._breadth, self._is_coupled = labelling
        self._pilot = next(member.deviations())

    def beliefs(self, max_share: float, ranks: list[int]) -> list[Belief]:
        """Each keeps the `rank` coordinates of its output that have the most variance."""
        member = self._member
        labels = self._labels(temperature=1.0)
        shares = self._shares(labels.flatten())
        pmin = shares.sum(0)
        temperature = 1.0
        if shares.amax(1).sum() > max_share:
            temperature = self._temperature(max_share)
            labels = self._labels(temperature)
        draws = [own[:, -rank:] for own, rank in zip(member.draws, ranks, strict=True)]
        if self._is_coupled:
            mixtures = [labelled_mixture(torch.cat(draws, 1), labels)] * len(draws)
        else:
            mixtures = [labelled_mixture(own, labels) for own in draws]
        means = member.mean.split([own.shape[2] for own in self._pilot], 1)
        # Counting noise alone would give a little information to an output that has no say.
        says = [self._has_a_say(output, labels, temperature) for output in range(len(draws))]
        return [
            Belief(
                pmin,
                *mixture[1:],
                member.whitenings[output][:, -ranks[output] :] * says[output],
                means[output].flatten(),
                member.variances[output],
                pmin.new_tensor(temperature),
            )
            for output, mixture in enumerate(mixtures)
        ]

    def _labels(self, temperature: float) -> Tensor:
        """`2 x N/2`: of the draws, and of their negatives."""
        parts = [
            torch.stack([self._label(deviations, sign * temperature) for sign in (1, -1)])
            for deviations in self._member.deviations()
        ]
        return torch.cat(parts, 1)

    def _label(self, deviations: list[Tensor], scale: float) -> Tensor:
        winners = self._rank(self._member.values(deviations, scale)).argmin(-1)
        turns = torch.arange(len(winners), device=winners.device) % self._breadth
        return winners + len(self._member.mean) * turns

    def _shares(self, labels: Tensor) -> Tensor:
        """`breadth x R`, which add up to 1."""
        counts = labels.bincount(minlength=self._breadth * len(self._member.mean))
        return counts.view(self._breadth, -1).double() / len(labels)

    def _temperature(self, max_share: float) -> float:
        for step in range(1, _MAX_INFLATIONS):
            shares = self._shares(self._label(self._pilot, _INFLATION_STEP**step))
            if shares.amax(1).sum() <= max_share:
                return _INFLATION_STEP**step
        return 1.0  # there is only one point, or the values are known

    def _has_a_say(self, output: int, labels: Tensor, temperature: float) -> bool:
        """Whether other draws of one output change any of the first labels."""
        pilot = list(self._pilot)
        pilot[output] = pilot[output].roll(1, 0)
        return not torch.equal(self._label(pilot, temperature), labels[0, :_CHUNK])
