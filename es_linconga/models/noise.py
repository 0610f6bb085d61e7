"""The noise of n readings: a known part, plus T terms whose variances are inferred.

Every term is a random effect. The observations in one of its groups share a normal error, so
independent noise has a group for each observation, and noise within blocks has one for each block.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from scipy.special import chdtrc
from torch import Generator, Tensor

from es_linconga._core.randomness import normal

_POOLED = 9  # stated errors. Fewer leave it to chance. More blur noise that grows with the values


class LogNormal(NamedTuple):
    """The prior of one hyperparameter, which is truncated at `lowest` and `highest`."""

    median: float
    log_deviation: float
    lowest: float
    highest: float


# For standardised values. With a higher median, the search takes its own misfit for noise.
INDEPENDENT = LogNormal(median=1e-4, log_deviation=4.0, lowest=1e-8, highest=4)
_UNDERSTATED = INDEPENDENT._replace(median=1e-8)
# A user who names blocks expects them to differ. With a lower median, two plates pass for signal.
BLOCK = LogNormal(median=0.1, log_deviation=2.0, lowest=1e-6, highest=10)
# With a higher median a consistent judge is believed too late, and with a lower one a slip derails.
JUDGE = LogNormal(median=0.01, log_deviation=2.0, lowest=1e-5, highest=10)


class Term(NamedTuple):
    prior: LogNormal  # of its variance
    groups: Tensor  # n integers. A reading that it does not affect has -1
    cancels: bool = False  # between trials that run side by side, so that it hides no difference

    @property
    def pattern(self) -> Tensor:
        """`n x n`: which pairs of observations share an error."""
        return (self.groups[:, None] == self.groups) & (self.groups >= 0)


def add_shared(matrix: Tensor, groups: Tensor, variance: float) -> None:
    """To an `n x n` covariance, an error that each of the `groups` shares, except group -1."""
    matrix.diagonal().add_((groups >= 0).double(), alpha=variance)
    # Most groups have one member, so only a small block has more than the diagonal.
    (rows,) = (((groups + 1).bincount()[groups + 1] > 1) & (groups >= 0)).nonzero().T
    if len(rows):
        is_shared = (groups[rows, None] == groups[rows]).fill_diagonal_(False)
        matrix[rows[:, None], rows] += variance * is_shared.double()


class Noise(NamedTuple):
    """The methods take the T `variances` of the terms."""

    stated: Tensor  # n known variances
    terms: tuple[Term, ...] = ()
    correlation: Tensor | None = None  # n x n, of the stated errors. By default there is none

    @classmethod
    def of(cls, stated: Tensor) -> "Noise":
        """For `n` stated variances, which are NaN where none is known.

        The first term is the noise of the observations that state none. A stated error is evidence
        and not a fact, so the second is whatever those fall short by.
        """
        numbers, is_unstated = torch.arange(len(stated)), stated.isnan()
        independent = Term(INDEPENDENT, numbers.where(is_unstated, -1))
        understated = Term(_UNDERSTATED, numbers.where(~is_unstated, -1))
        return cls(stated.nan_to_num(0.0), (independent, understated))

    def with_term(self, term: Term) -> "Noise":
        return self._replace(terms=(*self.terms, term))

    def select(self, index: Tensor) -> "Noise":
        terms = (term._replace(groups=term.groups[index]) for term in self.terms)
        correlation = None if self.correlation is None else self.correlation[index][:, index]
        return Noise(self.stated[index], tuple(terms), correlation)

    def extended(self, stated: Tensor) -> "Noise":
        """With some more observations, whose variances are known."""
        none = torch.full((len(stated),), -1)
        terms = (term._replace(groups=torch.cat([term.groups, none])) for term in self.terms)
        correlation = self.correlation
        if correlation is not None:
            correlation = torch.block_diag(correlation, torch.ones_like(stated).diag())
        return Noise(torch.cat([self.stated, stated]), tuple(terms), correlation)

    def diagonal(self, variances: Sequence[float]) -> Tensor:
        """The `n` variances of the observations' errors."""
        pairs = zip(variances, self.terms, strict=True)
        return sum((one * (term.groups >= 0).double() for one, term in pairs), self.stated)

    def between_trials(self, variances: Sequence[float]) -> float:
        """A typical observation's variance, without what cancels between those of one block."""
        kept = [one * (not term.cancels) for one, term in zip(variances, self.terms, strict=True)]
        return float(self.diagonal(kept).median())

    def add_to(self, matrix: Tensor, variances: Sequence[float]) -> None:
        """Add the errors' `n x n` covariance."""
        if self.correlation is None:
            matrix.diagonal().add_(self.stated)
        else:
            matrix += self.correlation * self.stated.sqrt().outer(self.stated.sqrt())
        for variance, term in zip(variances, self.terms, strict=True):
            add_shared(matrix, term.groups, variance)

    def sample(self, variances: Sequence[float], count: int, generator: Generator) -> Tensor:
        """`count x n` errors."""
        total = normal(generator, count, len(self.stated))
        if self.correlation is not None:
            total = total @ torch.linalg.cholesky(self.correlation).T
        total *= self.stated.sqrt()
        for variance, (_, groups, _) in zip(variances, self.terms, strict=True):
            if (last := int(groups.max())) >= 0:
                errors = normal(generator, count, last + 1)[:, groups]
                total += math.sqrt(variance) * errors * (groups >= 0)
        return total


def moderated(values: Tensor, stderr: Tensor, settings: Tensor) -> Tensor:
    """`n` stated errors, of which those that are too small to believe are raised.

    Repeats have equal numbers in `settings`. NaN, for an error that was not stated, stays.
    """
    (stated,) = (~stderr.isnan()).nonzero().T
    stated = stated[values[stated].argsort(stable=True)]
    errors = _pooled(stderr[stated])
    for setting in (settings[stated].bincount() > 1).nonzero()[:, 0]:
        is_own = settings[stated] == setting
        errors[is_own] = _borne_out(values[stated][is_own], errors[is_own])
    return stderr.index_put((stated,), errors)


def _pooled(errors: Tensor) -> Tensor:
    """An error that was estimated from a small sample is often far too small by chance, or zero.

    So each is raised to the typical one among its neighbours, in the order of their values. Errors
    that take only a few different values were not estimated, and stay as they are.
    """
    if (count := len(errors.unique())) <= 2:
        return errors
    size = min(_POOLED, len(errors))
    starts = (torch.arange(len(errors)) - size // 2).clamp(0, len(errors) - size)
    near = errors.unfold(0, size, 1)[starts]
    near = near.minimum(3 * near.quantile(0.75, 1, keepdim=True))  # one wild error must not spread
    pooled = errors.maximum(torch.linalg.vector_norm(near, dim=1) / math.sqrt(size))
    return pooled.where((errors == 0) | (count > len(errors) / 4), errors)


def _borne_out(repeats: Tensor, errors: Tensor) -> Tensor:
    """If a chi-squared test at 5% rejects their errors, none is below the repeats' deviation."""
    if not (deviation := float(repeats.std())) > 0:
        return errors
    precisions = (errors / deviation).clamp_min(1e-6) ** -2
    offsets = (repeats - repeats[0]) / deviation
    misfit = float(precisions @ (offsets - precisions @ offsets / precisions.sum()).square())
    return errors.clamp_min(deviation) if chdtrc(len(repeats) - 1, misfit) < 0.05 else errors
