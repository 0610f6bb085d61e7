"""p_min and its derivatives by quadrature, when the points are independent up to a common term.

Arm i is the minimum with probability `integral of density_i(t) prod_j survival_j(t)`.
"""

from functools import cached_property

import torch
from torch import Tensor
from torch.special import log_ndtr

from es_linconga._core.arrays import EPSILON
from es_linconga.gaussian.exact.quadrature import adaptive_rule
from es_linconga.gaussian.univariate import hazard, log_density
from es_linconga.minimum.contenders import Contenders

_KNOWN = 1e-6  # an arm with no spread gets this share of the least other deviation
_MAX_RANGE = 1e9  # of values, over the least deviation; beyond it the nodes lose their digits
_REACH = 40.0  # standard deviations
_NEGLIGIBLE_WEIGHT = 1e-15


class Arms:
    """n independent normals whose differences are distributed as the contenders' are."""

    def __init__(self, mean: Tensor, deviation: Tensor) -> None:
        self._mean = mean
        self._deviation = deviation

    @classmethod
    def of(cls, contenders: Contenders, covariance: Tensor) -> "Arms | None":
        """The arms, if there are any. Two contenders are always equivalent to two arms."""
        covariance = covariance[contenders.points[:, None], contenders.points]
        own = covariance.diagonal()
        if len(own) == 2:
            variance = (own.mean() - covariance[0, 1]).expand(2)
        else:
            # Adding one variable to all the points adds c_i + c_j to their covariances.
            first = (covariance[0, 1] + covariance[0, 2] - covariance[1, 2]) / 2
            common = torch.cat([first[None], covariance[0, 1:] - first])
            rest = covariance - common - common[:, None]
            variance = rest.diagonal()
            rounding = 16 * EPSILON * common.abs().max()
            if (rest - variance.diag()).abs().max() > rounding or variance.min() < -rounding:
                return None
        deviation = variance.clamp_min(0).sqrt()
        deviation = deviation.clamp_min(_KNOWN * deviation.topk(2, largest=False).values[1])
        # Values are measured from the narrowest arm, which then keeps all its digits.
        mean = contenders.mean - contenders.mean[deviation.argmin()]
        is_resolved = (mean.abs() < _MAX_RANGE * deviation).all()
        return cls(mean, deviation) if is_resolved else None

    def _log_integrands(self, nodes: Tensor) -> Tensor:
        """`N x n`: the log density of each arm being the minimum, with its value at each node."""
        scores = (nodes[:, None] - self._mean) / self._deviation
        log_survival = log_ndtr(-scores)
        # The sum over the other arms is taken from both sides, as subtracting could cancel.
        before = torch.nn.functional.pad(log_survival.cumsum(1)[:, :-1], (1, 0))
        after = torch.nn.functional.pad(log_survival.flip(1).cumsum(1)[:, :-1], (1, 0)).flip(1)
        return log_density(scores) - self._deviation.log() + before + after

    @cached_property
    def _rule(self) -> tuple[Tensor, Tensor]:
        """`N` nodes, and the `N x n` logs of each arm's terms."""
        start = (self._mean - _REACH * self._deviation).min()
        end = (self._mean + _REACH * self._deviation).min()
        nodes, log_weights = adaptive_rule(self._log_integrands, torch.stack([start, end]))
        return nodes, self._log_integrands(nodes) + log_weights[:, None]

    @cached_property
    def log_prob(self) -> Tensor:
        """`n` log probabilities. Those below 1e-300 may come out too low."""
        log_prob = self._rule[1].logsumexp(0)
        # The favourite's is one less the others', which keeps its digits near 1.
        is_favourite = log_prob > -0.1
        return (-log_prob[~is_favourite].exp().sum()).log1p().where(is_favourite, log_prob)

    def derivatives(self, arm: int) -> tuple[Tensor, Tensor]:
        """The gradients of one arm's log probability by the `n` means and the covariance."""
        nodes, log_terms = self._rule
        weights = log_terms[:, arm].softmax(0)
        is_kept = weights > _NEGLIGIBLE_WEIGHT * weights.max()
        scores = (nodes[is_kept, None] - self._mean) / self._deviation
        rates = hazard(scores) / self._deviation
        rates[:, arm] = 0.0
        weighted = weights[is_kept, None] * rates
        second = weighted.T @ rates
        second.diagonal().zero_()
        # Another arm's second derivative has two forms. Each is a small difference of large terms
        # if the arm whose score it takes is narrow, so the wider arm's is used.
        by_other = (weighted * scores).sum(0) / self._deviation
        by_parts = -(scores[:, arm] @ weighted) / self._deviation[arm] - second.sum(0)
        second += torch.where(self._deviation < self._deviation[arm], by_parts, by_other).diag()
        # Moving all the means together changes nothing, which gives the arm's own derivatives.
        first = weighted.sum(0)
        first[arm] = -first.sum()
        second[arm] = -second.sum(0)
        second[:, arm] = -second.sum(1)
        return first, second / 2
