"""Functions with one objective on the unit cube: standard ones, BBOB, and random draws."""

from collections.abc import Callable
from typing import Any

import cocoex
import numpy as np
import torch
from botorch import test_functions
from botorch.test_functions import synthetic

from es_linconga import Categorical, Real
from experiments.problems.problem import (
    OBJECTIVE,
    Outputs,
    Params,
    Problem,
    Source,
    constraints,
    cube,
    cube_point,
    cube_settings,
    scales,
)
from experiments.problems.random_functions import Function, gp_function, lowest_point

STANDARD = {
    "Branin": test_functions.Branin(),
    "Hartmann-3": test_functions.Hartmann(dim=3),
    "Hartmann-6": test_functions.Hartmann(dim=6),
    "camel": test_functions.SixHumpCamel(),
    "Styblinski-Tang-3": test_functions.StyblinskiTang(dim=3),
    "Michalewicz-2": test_functions.Michalewicz(dim=2),
    "Levy-4": test_functions.Levy(dim=4),
    "Ackley-3": test_functions.Ackley(dim=3, bounds=[(-20.0, 30.0)] * 3),
    "Rosenbrock-3": test_functions.Rosenbrock(dim=3),
}
# Each has its lowest feasible value. BoTorch publishes higher minima for the last three. Ours come
# from SLSQP, or for the vessel from trying all its thicknesses.
CONSTRAINED = {
    "Gramacy": (synthetic.ConstrainedGramacy(), 0.59978805),
    "Hartmann-6": (synthetic.ConstrainedHartmann(), -3.32236801),
    "pressure vessel": (synthetic.PressureVessel(), 5633.9502),
    "spring": (synthetic.TensionCompressionString(), 0.01266523),
    "welded beam": (synthetic.WeldedBeamSO(), 1.5870775),
}
_FIRST_INSTANCE = 3  # of BBOB. The defaults were tuned on the first two


def no_excesses(points: np.ndarray) -> np.ndarray:
    return points[:, :0]


def on_cube(
    function: Function,
    dimension: int,
    lowest: float,
    optima: np.ndarray | None = None,
    excesses: Function = no_excesses,
) -> Problem:
    """`excesses` gives the `n x c` values of the constraints, and `optima` is `k x d`."""
    typical = np.random.default_rng(0).random((2048, dimension))
    names = [f"c{number}" for number in range(excesses(typical).shape[1])]

    def truth(params: Params) -> Outputs:
        point = cube_point(params)
        values = [*function(point).tolist(), *excesses(point)[0].tolist()]
        return dict(zip([OBJECTIVE, *names], values, strict=True))

    return Problem(
        cube(dimension),
        truth,
        **scales(function(typical[(excesses(typical) <= 0).all(1)]), lowest),
        options=constraints(*names),
        optima=() if optima is None else cube_settings(optima),
    )


def from_botorch(function: Any, evaluate: Callable, sign: int = 1) -> Function:
    """One of a test function's methods, as a function on the unit cube."""

    def values(points: np.ndarray) -> np.ndarray:
        inputs = torch.lerp(*function.bounds, torch.from_numpy(points)).clamp(*function.bounds)
        return sign * evaluate(inputs).numpy()

    return values


def standard(function: synthetic.SyntheticTestFunction, **_: Any) -> Problem:
    low, high = function.bounds
    optima = ((function.optimizers - low) / (high - low)).numpy()
    values = from_botorch(function, function.evaluate_true)
    return on_cube(values, function.dim, function.optimal_value, optima)


def constrained(function: synthetic.SyntheticTestFunction, lowest: float, **_: Any) -> Problem:
    excesses = from_botorch(function, function.evaluate_slack_true, -1)
    values = from_botorch(function, function.evaluate_true)
    return on_cube(values, function.dim, lowest, excesses=excesses)


def bbob(number: int, dimension: int, *, seed: int, **_: Any) -> Problem:
    function = cocoex.BareProblem("bbob", number, dimension, _FIRST_INSTANCE + seed)
    best = (np.array([function.best_parameter()]) + 5) / 10

    def values(points: np.ndarray) -> np.ndarray:
        return np.array([function(point) for point in 10 * points - 5])

    return on_cube(values, dimension, function.best_value(), best)


def _source(draw: Callable, dimension: int, seed: int) -> Source:
    return np.random.default_rng([seed, dimension, *draw.__name__.encode()])


def _drawn(function: Function, dimension: int) -> Problem:
    best = lowest_point(function, dimension)
    return on_cube(function, dimension, function(best).item(), best)


def drawn(draw: Callable, dimension: int, *, seed: int, **_: Any) -> Problem:
    return _drawn(draw(dimension, _source(draw, dimension, seed)), dimension)


def drawn_with_a_constraint(draw: Callable, dimension: int, *, seed: int, **_: Any) -> Problem:
    """The constraint is another random function, which 40% of the cube meets."""
    source = _source(draw, dimension, seed)
    function, other = draw(dimension, source), gp_function(dimension, source)
    limit = np.quantile(other(source.random((1024, dimension))), 0.4)
    best = lowest_point(function, dimension, lambda points: other(points) - limit)
    lowest = function(best).item()
    return on_cube(function, dimension, lowest, best, lambda x: other(x)[:, None] - limit)


def branches(draw: Callable, dimension: int, *, seed: int, **_: Any) -> Problem:
    """Three unrelated functions, of up to `dimension` parameters. They share only the first."""
    source = _source(draw, dimension, seed)
    parts = [_drawn(draw(size, source), size) for size in (2, dimension, 1)]
    kinds = {f"x{n}{dim}": n for n, part in enumerate(parts) for dim in range(1, len(part.space))}
    best = min(range(len(parts)), key=lambda kind: parts[kind].front.item())
    names = ["x", *(name for name in kinds if kinds[name] == best)]
    medians = np.array([(part.front + part.units).item() for part in parts])
    return Problem(
        {"kind": Categorical(range(len(parts)))} | dict.fromkeys(["x", *kinds], Real(0, 1)),
        lambda params: parts[params["kind"]].truth(params),
        **scales(medians, parts[best].front.item()),
        options={"conditions": {name: {"kind": [kind]} for name, kind in kinds.items()}},
        optima=[{"kind": best} | dict(zip(names, parts[best].optima[0].values(), strict=True))],
    )
