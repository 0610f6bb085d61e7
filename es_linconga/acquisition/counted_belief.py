"""Beliefs about any label, from counted draws of independent outputs.

The draws that share a label fill a union of polytopes, so HDR and the chains do not apply.
Shapes: B members, R representers, m outputs, N draws.
"""

from collections.abc import Callable, Sequence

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

Ranking = Callable[[Tensor], Tensor]  # as `Question.rank`

_CHUNK = 2048
_INFLATION_STEP = 1.5
_MAX_INFLATIONS = 60


def count_beliefs(
    mean: Tensor,
    covariances: Sequence[Tensor],
    rank: Ranking,
    max_share: float,
    num_draws: int,
    generator: Generator,
) -> list[Belief]:
    """A belief for each output, from `B x R x m` means and each one's `B x R x R` covariance.

    If one representer wins more than `max_share` of the draws, the spread is inflated until it does
    not. That leaves `pmin` as it is.
    """
    check_finite(mean, *covariances)
    members = [
        _Member(own_mean, own_covariances, rank, draws_for_each(len(mean), num_draws), generator)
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
        rank: Ranking,
        num_draws: int,
        generator: Generator,
    ) -> None:
        self._mean = mean
        self._covariances = covariances
        self._rank = rank
        self._roots, self._whitenings = zip(*map(factor, covariances), strict=True)
        self._draws = [single_normal(generator, num_draws, root.shape[1]) for root in self._roots]

    def beliefs(self, max_share: float) -> list[Belief]:
        labels = self._labels(self._draws, temperature=1.0)
        pmin = labels.bincount(minlength=len(self._mean)).double() / len(labels)
        temperature = 1.0
        if pmin.max() > max_share:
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
        """The `N` winners of each output's `N x r` whitened draws."""
        winners = []
        for chunks in zip(*(own.split(_CHUNK) for own in draws), strict=True):
            values = [
                torch.addmm(mean, chunk.double(), root.T, alpha=temperature)
                for mean, chunk, root in zip(self._mean.T, chunks, self._roots, strict=True)
            ]
            # Each output stays contiguous, which makes picking one out fast.
            winners.append(self._rank(torch.stack(values).movedim(0, -1)).argmin(-1))
        return torch.cat(winners)

    def _temperature(self, max_share: float) -> float:
        pilot = [draws[:_CHUNK] for draws in self._draws]
        for step in range(1, _MAX_INFLATIONS):
            if self._labels(pilot, _INFLATION_STEP**step).bincount().max() <= max_share * _CHUNK:
                return _INFLATION_STEP**step
        return 1.0  # there is only one point, or the values are known

    def _has_a_say(self, output: int, labels: Tensor, temperature: float) -> bool:
        """Whether other draws of one output change any of the first labels."""
        pilot = [draws[:_CHUNK] for draws in self._draws]
        pilot[output] = pilot[output].roll(1, 0)
        return not torch.equal(self._labels(pilot, temperature), labels[:_CHUNK])
