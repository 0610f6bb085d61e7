"""BoTorch's test functions with several objectives, and their Pareto fronts."""

from typing import Any

import moocore
import numpy as np
from botorch.test_functions import multi_objective as functions
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem

from experiments.problems.functions import from_botorch, no_excesses
from experiments.problems.problem import Outputs, Params, Problem, constraints, cube, cube_point
from experiments.problems.random_functions import Function
from experiments.runner.records import kept_array

PLAIN = {
    "Branin-Currin": functions.BraninCurrin(),
    "ZDT3": functions.ZDT3(dim=4),
    "DTLZ2": functions.DTLZ2(dim=5, num_objectives=3),
    "vehicle safety": functions.VehicleSafety(),
    "ZDT2": functions.ZDT2(dim=5),
    "DTLZ5": functions.DTLZ5(dim=7),
    "DTLZ7": functions.DTLZ7(dim=5, num_objectives=3),
}
CONSTRAINED = {
    "Branin-Currin": functions.ConstrainedBraninCurrin(),
    "DTLZ2": functions.C2DTLZ2(dim=4),
    "CONSTR": functions.CONSTR(),
    "BNH": functions.BNH(),
}


def several_objectives(front: np.ndarray, spread: np.ndarray, *limited: str) -> dict[str, Any]:
    """The fields of a `Problem`. Where the front has no range, the objective's `spread` serves."""
    ranges = np.ptp(front, axis=0)
    names = [f"objective_{number}" for number in range(len(ranges))]
    options = {"objectives": dict.fromkeys(names, "minimize")} | constraints(*limited)
    return {"front": front, "units": np.where(ranges > 0, ranges, spread), "options": options}


def front_function(function: Any, **_: Any) -> Problem:
    losses = from_botorch(function, function.evaluate_true)
    limited = [f"c{number}" for number in range(getattr(function, "num_constraints", 0))]
    excesses = from_botorch(function, function.evaluate_slack_true, -1) if limited else no_excesses
    spread = losses(np.random.default_rng(0).random((1024, function.dim))).std(0)
    name = f"{type(function).__name__}, {function.dim}-d, {len(spread)} objectives"
    front = kept_array(name, lambda: _solved(losses, excesses, function.dim, spread))

    def truth(params: Params) -> Outputs:
        point = cube_point(params)
        values = [*losses(point)[0].tolist(), *excesses(point)[0].tolist()]
        return dict(zip(problem.outputs, values, strict=True))

    problem = Problem(cube(function.dim), truth, **several_objectives(front, spread, *limited))
    return problem


def _solved(losses: Function, excesses: Function, dimension: int, spread: np.ndarray) -> np.ndarray:
    """The Pareto front of 60,000 evaluations by pymoo's NSGA-II."""
    count = excesses(np.full((1, dimension), 0.5)).shape[1]
    search = NSGA2(pop_size=300, eliminate_duplicates=False)
    search.setup(PymooProblem(dimension, len(spread), count, xl=0.0, xu=1.0), seed=0)
    feasible = []
    for _ in range(200):
        population = search.ask()
        found, excess = losses(population.get("X")), excesses(population.get("X"))
        feasible.append(found[(excess <= 0).all(1)])
        search.tell(population.set("F", found, "G", excess))
    front = moocore.filter_dominated(np.concatenate(feasible))
    # A point that is best in one objective by a hair would otherwise set the reference.
    scaled = front / spread
    return front[moocore.is_nondominated(scaled + 1e-4 * scaled.sum(1, keepdims=True))]
