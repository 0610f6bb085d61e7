"""What became of the runs that passed one rung: a Bayesian regression with uneven scatter.

Shapes: n runs, and f features, of which the first is 1.
"""

from typing import NamedTuple

import numpy as np

# A run whose curve has moved much tends to go on moving. This is the prior for the power of its
# past variance to which its future variance is proportional. The prior's deviation is 1.
_POWER = 0.5
_NEWTON_STEPS = 3
_MAX_NEWTON_STEP = 0.5
_MAX_LEVERAGE = 0.98  # so that a run which the fit passes through still has a residual


class Signs(NamedTuple):
    """What some runs showed at a rung."""

    features: np.ndarray  # n x f
    unrest: np.ndarray  # n: the logarithm of the variance of each curve's latest moves

    def select(self, index: np.ndarray) -> "Signs":
        return Signs(self.features[index], self.unrest[index])


class OutlookPrior(NamedTuple):
    precisions: np.ndarray  # f: of the weights, which are around zero. Each counts in runs
    variance: float  # of the change. It counts as one run


class Outlook:
    """From the `n` `changes` between the rung and the end.

    Where a change is itself a forecast, `variances` has its variance, and else zero.

    Attributes:
        count: The number of runs.
    """

    def __init__(
        self, signs: Signs, changes: np.ndarray, variances: np.ndarray, prior: OutlookPrior
    ) -> None:
        self.count = len(changes)
        self._centre = Signs(np.r_[0, signs.features[:, 1:].mean(0)], signs.unrest.mean())
        features, unrest = self._centred(signs)
        # Far beyond the runs so far, the power law is only a guess.
        self._unrest_range = (unrest.min() - 1, unrest.max() + 1)

        weighted = features.T * np.exp(-_POWER * unrest)
        self._covariance = np.linalg.inv(weighted @ features + np.diag(prior.precisions))
        self._weights = self._covariance @ (weighted @ changes)
        leverage = ((weighted.T @ self._covariance) * features).sum(1).clip(max=_MAX_LEVERAGE)
        squares = np.square(changes - features @ self._weights) / (1 - leverage) + variances

        def level(power: float) -> float:
            return (squares @ np.exp(-power * unrest) + prior.variance) / (self.count + 1)

        power = _POWER
        for _ in range(_NEWTON_STEPS):
            ratios = squares * np.exp(-power * unrest) / level(power)
            slope = unrest @ ratios / 2 - (power - _POWER)
            power += np.clip(slope / (unrest @ unrest / 2 + 1), -_MAX_NEWTON_STEP, _MAX_NEWTON_STEP)
        self._power, self._level = power, level(power)

    def _centred(self, signs: Signs) -> Signs:
        return Signs(signs.features - self._centre.features, signs.unrest - self._centre.unrest)

    def __call__(self, signs: Signs) -> tuple[np.ndarray, np.ndarray]:
        """The `n` expected changes, and their variances."""
        features, unrest = self._centred(signs)
        own = np.exp(self._power * unrest.clip(*self._unrest_range))
        of_the_weights = ((features @ self._covariance) * features).sum(1)
        return features @ self._weights, self._level * (own + of_the_weights)
