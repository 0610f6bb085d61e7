"""Beliefs about any label, from counted draws of independent outputs.

The draws that share a label fill a union of polytopes, so HDR and the chains do not apply.
Shapes: B members, R representers, m outputs, N draws.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Generator, Tensor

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


class Labelling(NamedTuple):
    """A `Question`'s own. A label is the lowest rank of a draw, with its turn in the breadth."""

    rank: Callable[[Tensor], Tensor]
    breadth: int  # it must divide the number of draws in a chunk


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
    not. That leaves `pmin` as it is.
    """
    check_finite(mean, *covariances)
    num_draws = draws_for_each(len(mean), num_draws)
    members = [
        _Member(own_mean, own_covariances, labelling, num_draws, generator)
        for own_mean, *own_covariances in zip(mean, *covariances, strict=True)
    ]
    by_member = [member.beliefs(max_share) for member in members]
    return [stack_members(beliefs) for beliefs in zip(*by_member, strict=True)]


class _Member:
    """One member's draws. Each output is whitened apart from the others."""

    def __init__(
        self,
        mean: Tensor,
        covariances: Sequence[Tensor],
        labelling: Labelling,
        num_draws: int,
        generator: Generator,
    ) -> None:
        self._mean = mean
        self._covariances = covariances
        self._rank, self._breadth = labelling
        self._roots, self._whitenings = zip(*map(factor, covariances), strict=True)
        self._draws = [single_normal(generator, num_draws, root.shape[1]) for root in self._roots]

    def beliefs(self, max_share: float) -> list[Belief]:
        labels = self._labels(self._draws, temperature=1.0)
        shares = self._shares(labels)
        pmin = shares.sum(0)
        temperature = 1.0
        if shares.amax(1).sum() > max_share:
            temperature = self._temperature(max_share)
            labels = self._labels(self._draws, temperature)
        beliefs = []
        for output, draws in enumerate(self._draws):
            mixture = labelled_mixture(draws, labels)
            # Counting noise alone would give a little information to an output that has no say.
            has_a_say = self._has_a_say(output, labels, temperature)
            beliefs.append(
                Belief(
                    pmin,
                    mixture.probability,
                    mixture.gradient * has_a_say,
                    mixture.hessian * has_a_say,
                    self._whitenings[output],
                    self._mean[:, output],
                    self._covariances[output].diagonal().abs().max(),
                    pmin.new_tensor(temperature),
                )
            )
        return beliefs

    def _labels(self, draws: Sequence[Tensor], temperature: float) -> Tensor:
        """The `N` labels of each output's `N x r` whitened draws."""
        winners = []
        for chunks in zip(*(own.split(_CHUNK) for own in draws), strict=True):
            values = [
                torch.addmm(mean, chunk.double(), root.T, alpha=temperature)
                for mean, chunk, root in zip(self._mean.T, chunks, self._roots, strict=True)
            ]
            # Each output stays contiguous, which makes picking one out fast.
            winners.append(self._rank(torch.stack(values).movedim(0, -1)).argmin(-1))
        turns = torch.arange(len(draws[0]), device=self._mean.device) % self._breadth
        return torch.cat(winners) + len(self._mean) * turns

    def _shares(self, labels: Tensor) -> Tensor:
        """`breadth x R`, which add up to 1."""
        counts = labels.bincount(minlength=self._breadth * len(self._mean))
        return counts.view(self._breadth, -1).double() / len(labels)

    def _temperature(self, max_share: float) -> float:
        pilot = [draws[:_CHUNK] for draws in self._draws]
        for step in range(1, _MAX_INFLATIONS):
            if self._shares(self._labels(pilot, _INFLATION_STEP**step)).amax(1).sum() <= max_share:
                return _INFLATION_STEP**step
        return 1.0  # there is only one point, or the values are known

    def _has_a_say(self, output: int, labels: Tensor, temperature: float) -> bool:
        """Whether other draws of one output change any of the first labels."""
        pilot = [draws[:_CHUNK] for draws in self._draws]
        pilot[output] = pilot[output].roll(1, 0)
        return not torch.equal(self._labels(pilot, temperature), labels[:_CHUNK])
