"""What a trial costs, learnt from those whose cost is known.

The logarithm of the cost is a line in that of the fidelity's size, plus a GP over all the inputs.
"""

from collections.abc import Callable

from torch import Tensor

from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.fitting import quick_fit
from es_linconga.models.gp.tuning_gp import TuningGP
from es_linconga.models.observations import Observations

_MAX_POINTS = 128  # the latest
_LEAST_POINTS_FOR_A_GP = 8  # with fewer, it would fit the timer's noise
_SLOPE_PRECISION = 0.25  # of the prior that the cost is proportional to the size


class CostModel:
    """From `n x d` points and their `n` positive costs. There may be none.

    `log_size` maps points to the logarithm of their fidelity's share of the full one.
    """

    def __init__(
        self, X: Tensor, costs: Tensor, log_size: Callable[[Tensor], Tensor], embedding: Embedding
    ) -> None:
        self._log_size = log_size
        self._slope = 1.0
        self._intercept = 0.0
        self._gp = None
        if not len(X):
            return
        X = X[-_MAX_POINTS:]
        log_costs = costs[-_MAX_POINTS:].log()
        sizes = log_size(X)
        centred = sizes - sizes.mean()
        slope = (centred @ log_costs + _SLOPE_PRECISION) / (centred @ centred + _SLOPE_PRECISION)
        self._slope = float(slope)
        self._intercept = float((log_costs - slope * sizes).mean())
        residuals = log_costs - self._intercept - slope * sizes
        self._deviation = float(residuals.std(correction=0))
        if len(X) >= _LEAST_POINTS_FOR_A_GP and self._deviation > 0.02:
            data = Observations.of(X, residuals / self._deviation)._replace(prior_mean=0.0)
            self._gp = TuningGP(data, embedding, quick_fit(data, embedding))

    def __call__(self, points: Tensor) -> Tensor:
        """The `m` expected costs at `m x d` points."""
        log_cost = self._intercept + self._slope * self._log_size(points)
        if self._gp is not None:
            log_cost = log_cost + self._deviation * self._gp.marginals(points)[0]
        return log_cost.exp()
