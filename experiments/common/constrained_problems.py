"""Problems with measured constraints. A constraint is met where its value is zero or less."""

from functools import cache

import numpy as np
import torch
from botorch.test_functions import synthetic

from es_linconga import Categorical, Integer, Real
from experiments.common.spaces import Params
from experiments.common.tuning_tables import load_table

# Each class, with its lowest and about its highest feasible value. BoTorch publishes higher minima
# for the last three. Ours come from SLSQP, or for the vessel from trying all its thicknesses.
_FUNCTIONS = {
    "Gramacy": (synthetic.ConstrainedGramacy, 0.59978805, 1.732),
    "Hartmann-6": (synthetic.ConstrainedHartmann, -3.32236801, 0.0),
    "pressure vessel": (synthetic.PressureVessel, 5633.9502, 2.6e5),
    "spring": (synthetic.TensionCompressionString, 0.01266523, 0.3),
    "welded beam": (synthetic.WeldedBeamSO, 1.5870775, 17.0),
}
_TABLES = {
    "protein table": "protein_structure",
    "parkinsons table": "parkinsons_telemonitoring",
    "slice table": "slice_localization",
    "cifar100 table": "cifar100",
    "naval table": "naval_propulsion",
}
SPLITS = {
    "report": [*list(_FUNCTIONS)[:4], *list(_TABLES)[:4]],
    "choose": ["welded beam", "naval table"],
}
NUM_SHARED = 10


class Function:
    """One of BoTorch's constrained test functions."""

    def __init__(self, name: str) -> None:
        kind, self.lowest, self._highest = _FUNCTIONS[name]
        self._function = kind()
        self.space = {
            f"x{i}": Real(*ends) for i, ends in enumerate(self._function.bounds.T.tolist())
        }
        self.constraints = [f"c{i}" for i in range(kind.num_constraints)]

    def observe(self, params: Params, source: np.random.Generator | None) -> tuple[float, Params]:
        point = torch.tensor([[params[name] for name in self.space]], dtype=torch.float64)
        values = (-self._function.evaluate_slack_true(point)[0]).tolist()
        loss = float(self._function.evaluate_true(point))
        return loss, dict(zip(self.constraints, values, strict=True))

    def truth(self, params: Params) -> Params:
        loss, values = self.observe(params, None)
        return {"objective": loss} | values

    def regret(self, params: Params) -> float:
        """As a share of the range of the feasible values, and 1 for an infeasible point."""
        loss, values = self.observe(params, None)
        share = (loss - self.lowest) / (self._highest - self.lowest)
        return 1.0 if max(values.values()) > 0 else min(share, 1.0)


class SmallModel:
    """A tuning table, where only the smallest quarter of the models is allowed."""

    def __init__(self, name: str) -> None:
        self._table = table = load_table(_TABLES[name])
        self.space = table.space
        self.constraints = ["size"]
        losses, sizes = table.losses_and_model_sizes().T
        self._limit = float(np.quantile(sizes, 0.25))
        self._allowed_losses = np.sort(losses[sizes <= self._limit])
        self.lowest = float(self._allowed_losses[0])

    def observe(self, params: Params, source: np.random.Generator) -> tuple[float, Params]:
        return self._table.observe(params, source), {"size": self.truth(params)["size"]}

    def truth(self, params: Params) -> Params:
        excess = self._table.model_size(params) - self._limit
        return {"objective": self._table.mean_loss(params), "size": excess}

    def regret(self, params: Params) -> float:
        """The share of allowed rows that beat this one, or half a row's. 1 if it is too big."""
        if self._table.model_size(params) > self._limit:
            return 1.0
        rank = float(self._allowed_losses.searchsorted(self._table.mean_loss(params)))
        return max(rank, 0.5) / len(self._allowed_losses)


Problem = Function | SmallModel


@cache
def load_problem(name: str) -> Problem:
    return Function(name) if name in _FUNCTIONS else SmallModel(name)


def shared_start(problem: Problem, seed: int) -> list[Params]:
    """The random points that every method starts from."""
    source = np.random.default_rng([seed, 1])

    def draw(parameter: Real | Integer | Categorical) -> float:
        if isinstance(parameter, Real):
            return float(source.uniform(parameter.low, parameter.high))
        return int(source.integers(parameter.num_values))

    return [{name: draw(one) for name, one in problem.space.items()} for _ in range(NUM_SHARED)]
