"""Problems with several objectives, all minimised, and their true fronts."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np
import torch
from botorch.test_functions import multi_objective as functions
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem

from experiments.common import grids, tuning_tables
from experiments.common.spaces import Params, cube

FUNCTIONS = {
    "report": {
        "Branin-Currin": functions.BraninCurrin,
        "ZDT3": lambda: functions.ZDT3(dim=4),
        "DTLZ2": lambda: functions.DTLZ2(dim=6),
        "DTLZ2, 3 objectives": lambda: functions.DTLZ2(dim=5, num_objectives=3),
        "vehicle safety": functions.VehicleSafety,
        "car side impact": functions.CarSideImpact,
    },
    "choose": {
        "ZDT2": lambda: functions.ZDT2(dim=5),
        "DTLZ7": lambda: functions.DTLZ7(dim=5, num_objectives=3),
        "DTLZ5": lambda: functions.DTLZ5(dim=7),
        "mixture": lambda: functions.GMM(negate=True),
        "disc brake": functions.DiscBrake,
    },
}
NOISE = 0.1  # of each objective's standard deviation, in a noisy function
# With four objectives a run of qLogNEHVI takes many minutes, so that problem has no noisy twin.
NOISY_FUNCTIONS = {
    split: [name for name in names if name != "car side impact"]
    for split, names in FUNCTIONS.items()
}
CONSTRAINED = {
    "Branin-Currin in a disc": functions.ConstrainedBraninCurrin,
    "C2-DTLZ2": lambda: functions.C2DTLZ2(dim=4),
    "CONSTR": functions.CONSTR,
    "BNH": functions.BNH,
}
# Each has its loss and its model's size as objectives.
_TUNING_TABLES = {"report": ["protein_structure", "cifar100"], "choose": ["naval_propulsion"]}
TABLES = {split: grids.SPLITS[split] + names for split, names in _TUNING_TABLES.items()}
CASES = {split: [*FUNCTIONS[split], *TABLES[split]] for split in TABLES}


class FrontProblem(NamedTuple):
    space: Mapping[str, Any]
    losses: Callable[[Params], np.ndarray]  # the true ones
    front: np.ndarray
    spread: np.ndarray  # each objective's standard deviation over the space
    excesses: Callable[[Params], np.ndarray] = lambda _: np.empty(0)  # each is met up to zero

    @property
    def names(self) -> list[str]:
        return [f"objective_{number}" for number in range(self.front.shape[1])]

    @property
    def ranges(self) -> np.ndarray:
        """Of the front."""
        return np.where(np.ptp(self.front, axis=0) > 0, np.ptp(self.front, axis=0), self.spread)

    @property
    def reference(self) -> np.ndarray:
        """A tenth of the front's range beyond its worst values, as BoTorch's own mostly are."""
        return self.front.max(0) + 0.1 * self.ranges

    def observe(self, params: Params, noise: float, source: np.random.Generator) -> np.ndarray:
        """`noise` is a share of the `spread`."""
        return self.losses(params) + noise * self.spread * source.normal(size=len(self.spread))

    def volume(self, losses: np.ndarray) -> float:
        return moocore.hypervolume((losses - self.reference) / self.ranges, ref=0.0)

    def missed(self, settings: list[Params]) -> float:
        """The share of the true front's hypervolume that some settings miss."""
        found = self.volume(np.array([self.losses(params) for params in settings]))
        return float(f"{1 - found / self.volume(self.front):.4g}")


@cache
def load_problem(name: str, data: Path | None = None) -> FrontProblem:
    if make := (FUNCTIONS["report"] | FUNCTIONS["choose"]).get(name):
        return _from_function(make(), keeps_constraints=False)
    if name in CONSTRAINED:
        return _from_function(CONSTRAINED[name](), keeps_constraints=True)
    if name in sum(_TUNING_TABLES.values(), []):
        table = tuning_tables.load_table(name)

        def losses(params: Params) -> np.ndarray:
            return np.array([table.mean_loss(params), table.model_size(params)])

        return _from_rows(table.space, losses, table.losses_and_model_sizes())
    grid = grids.load_grid(data, name)
    return _from_rows(grid.space, grid.losses_at, grid.losses)


def _from_rows(space: Mapping[str, Any], losses: Callable, rows: np.ndarray) -> FrontProblem:
    return FrontProblem(space, losses, moocore.filter_dominated(rows), rows.std(0))


def _from_function(function: Any, *, keeps_constraints: bool) -> FrontProblem:
    """Its front is that of 60,000 evaluations by pymoo's NSGA-II."""
    space = cube(function.dim)

    def losses(points: np.ndarray) -> np.ndarray:
        inputs = torch.lerp(*function.bounds, torch.from_numpy(points))
        return (-1 if function.negate else 1) * function._evaluate_true(inputs).numpy()

    def excesses(points: np.ndarray) -> np.ndarray:
        if not keeps_constraints:
            return points[:, :0]
        inputs = torch.lerp(*function.bounds, torch.from_numpy(points))
        return -function._evaluate_slack_true(inputs).numpy()

    def at_params(values: Callable[[np.ndarray], np.ndarray]) -> Callable[[Params], np.ndarray]:
        return lambda params: values(np.array([[params[name] for name in space]]))[0]

    num_constraints = function.num_constraints if keeps_constraints else 0
    search = NSGA2(pop_size=300, eliminate_duplicates=False)
    search.setup(
        Problem(function.dim, function.num_objectives, num_constraints, xl=0.0, xu=1.0), seed=0
    )
    seen, are_feasible = [], []
    for _ in range(200):
        population = search.ask()
        points = population.get("X")
        seen.append(losses(points))
        excess = excesses(points)
        are_feasible.append((excess <= 0).all(1))
        search.tell(population.set("F", seen[-1], "G", excess))
    front = moocore.filter_dominated(np.concatenate(seen)[np.concatenate(are_feasible)])
    spread = seen[0].std(0)
    # A point that is best in one objective by a hair would otherwise set the reference.
    scaled = front / spread
    front = front[moocore.is_nondominated(scaled + 1e-4 * scaled.sum(1, keepdims=True))]
    return FrontProblem(space, at_params(losses), front, spread, at_params(excesses))
