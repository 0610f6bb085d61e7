"""Problems of each kind of study whose truth is known at every point, for checking assessments."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cocoex
import numpy as np
import torch
from botorch import test_functions as functions

from es_linconga import Categorical, Real
from experiments.common import constrained_problems
from experiments.common.fidelity_tables import FIDELITY, FIDELITY_SPACE, SIZES, load_fidelity_table
from experiments.common.pools import load_pool
from experiments.common.random_functions import gp_function, lowest_point, wells_function
from experiments.common.spaces import Params, cube, cube_settings
from experiments.common.tuning_tables import SPLITS, load_table

Source = np.random.Generator

_STANDARD = {
    "Branin": functions.Branin(),
    "Hartmann-3": functions.Hartmann(dim=3),
    "Hartmann-6": functions.Hartmann(dim=6),
    "Levy-4": functions.Levy(dim=4),
    "Ackley-3": functions.Ackley(dim=3, bounds=[(-20.0, 30.0)] * 3),
    "Rosenbrock-3": functions.Rosenbrock(dim=3),
    "Shekel": functions.Shekel(),
    "camel": functions.SixHumpCamel(),
    "Styblinski-Tang-3": functions.StyblinskiTang(dim=3),
    "Michalewicz-2": functions.Michalewicz(dim=2),
    "Rastrigin-2": functions.Rastrigin(dim=2),
    "Dixon-Price-4": functions.DixonPrice(dim=4),
    "augmented Branin": functions.AugmentedBranin(),
    "augmented Hartmann": functions.AugmentedHartmann(),
}
_NOISE = 0.15  # beside a random function's deviation of 1


class Problem(NamedTuple):
    space: Mapping[str, Any]
    truth: Callable[[Params], dict[str, float]]  # every output. A constraint is met up to zero
    lowest: float  # of the feasible values of the objective
    observe: Callable[[Params], float] | None = None  # the objective, if it has noise
    options: Mapping[str, Any] = {}  # for `Optimizer`
    optima: Sequence[Params] = ()  # all the best settings, if they are known

    def regret(self, params: Params) -> float:
        """In the objective's units, and infinite where a constraint is not met."""
        loss, *excesses = self.truth(params).values()
        return math.inf if max(excesses, default=0) > 0 else max(loss - self.lowest, 0.0)

    def run(self, params: Params) -> tuple[float, dict[str, float]]:
        """What a trial shows: the objective, and the constraints by name.

        A constraint that `options` does not name is hidden. A trial that breaks it fails.
        """
        values = self.truth(params)
        loss = values.pop("objective")
        if values and "constraints" not in self.options:
            return math.nan if max(values.values()) > 0 else loss, {}
        return self.observe(params) if self.observe else loss, values


def _point(params: Params) -> np.ndarray:
    return np.array([[params[name] for name in sorted(params) if name.startswith("x")]])


def _in_cube(function: Callable, optima: np.ndarray, lowest: float) -> Problem:
    def truth(params: Params) -> dict[str, float]:
        return {"objective": function(_point(params)).item()}

    return Problem(cube(optima.shape[1]), truth, lowest, optima=cube_settings(optima))


def _noisy(make: Callable[[Source], Problem], source: Source) -> Problem:
    problem = make(source)
    return problem._replace(observe=lambda p: source.normal(problem.truth(p)["objective"], _NOISE))


def _random(draw: Callable, dimension: int, source: Source) -> Problem:
    function = draw(dimension, source)
    best = lowest_point(function, dimension)
    return _in_cube(function, best, function(best).item())


def _standard(name: str, source: Source) -> Problem:
    function = _STANDARD[name]

    def value(x: np.ndarray) -> torch.Tensor:
        points = torch.lerp(*function.bounds, torch.from_numpy(x))
        return function.evaluate_true(points.clamp(*function.bounds))

    if not name.startswith("augmented"):
        low, high = function.bounds
        optima = (function.optimizers - low) / (high - low)
        return _in_cube(value, optima.numpy(), function.optimal_value)
    return Problem(
        cube(function.dim - 1) | FIDELITY_SPACE,
        lambda p: {"objective": value(np.c_[_point(p), p[FIDELITY] / SIZES[-1]]).item()},
        function.optimal_value,
        options={"fidelity": FIDELITY},
    )


def _bbob(number: int, source: Source) -> Problem:
    function = cocoex.BareProblem("bbob", number, 3, int(source.integers(1, 1000)))
    best = (np.array([function.best_parameter()]) + 5) / 10
    return _in_cube(lambda x: np.array(function(10 * x[0] - 5)), best, function.best_value())


def _table(name: str, source: Source) -> Problem:
    table = load_table(name)
    observe = partial(table.observe, source=source)
    problem = Problem(table.space, lambda p: {"objective": table.mean_loss(p)}, table.lowest)
    return problem._replace(observe=observe, optima=table.best_rows)


def _random_constrained(draw: Callable, dimension: int, source: Source) -> Problem:
    """The constraint is another random function, which 40% of the cube meets."""
    function, other = draw(dimension, source), gp_function(dimension, source)
    limit = np.quantile(other(source.random((1024, dimension))), 0.4)
    best = lowest_point(function, dimension, lambda x: other(x) - limit)
    return Problem(
        cube(dimension),
        lambda p: {"objective": function(_point(p)).item(), "c": other(_point(p)).item() - limit},
        function(best).item(),
        options={"constraints": {"c": (None, 0)}},
        optima=cube_settings(best),
    )


def _as_a_flag(make: Callable[[Source], Problem], source: Source) -> Problem:
    """A trial shows only whether it met the constraint."""
    problem = make(source)

    def truth(params: Params) -> dict[str, float]:
        values = problem.truth(params)
        return values | {"c": float(values["c"] > 0)}

    return problem._replace(truth=truth)


def _hidden(make: Callable[[Source], Problem], source: Source) -> Problem:
    return make(source)._replace(options={})


def _apart(make: Callable[[Source], Problem], source: Source) -> Problem:
    problem = make(source)
    return problem._replace(options={**problem.options, "costs": {"objective": 1, "c": 1}})


def _constrained(name: str, source: Source) -> Problem:
    problem = constrained_problems.load_problem(name)
    return Problem(
        problem.space,
        problem.truth,
        problem.lowest,
        lambda params: problem.observe(params, source)[0],
        {"constraints": dict.fromkeys(problem.constraints, (None, 0))},
    )


def _with_fidelity(make: Callable[[Source], Problem], source: Source) -> Problem:
    """A low fidelity adds a constant, and some of another random function."""
    problem = make(source)
    other = gp_function(len(problem.space), source)

    def truth(params: Params) -> dict[str, float]:
        bias = (1 - params[FIDELITY] / SIZES[-1]) * (1 + 0.5 * other(_point(params)).item())
        return {"objective": problem.truth(params)["objective"] + bias}

    options = {"fidelity": FIDELITY}
    return problem._replace(space={**problem.space, **FIDELITY_SPACE}, truth=truth, options=options)


def _fidelity_table(task: str, source: Source) -> Problem:
    table = load_fidelity_table(task, misleads=False)
    return Problem(
        table.space | FIDELITY_SPACE,
        lambda p: {"objective": table.observe(p, p[FIDELITY])[0]},
        table.lowest,
        options={"fidelity": FIDELITY},
    )


def _branches(draw: Callable, own: tuple[int, ...], source: Source) -> Problem:
    """Unrelated functions of one shared parameter, and of some that are each branch's `own`."""
    branches = [_random(draw, 1 + count, source) for count in own]
    kinds = {f"x{kind}{dim}": kind for kind, count in enumerate(own) for dim in range(count)}
    best = min(range(len(own)), key=lambda kind: branches[kind].lowest)
    names = ["x", *(name for name in kinds if kinds[name] == best)]
    optimum = dict(zip(names, branches[best].optima[0].values(), strict=True))
    return Problem(
        {"kind": Categorical(range(len(own)))} | dict.fromkeys(["x", *kinds], Real(0, 1)),
        lambda p: branches[p["kind"]].truth(p),
        branches[best].lowest,
        options={"conditions": {name: {"kind": [kind]} for name, kind in kinds.items()}},
        optima=[{"kind": best} | optimum],
    )


def _tree(source: Source) -> Problem:
    """The tree function of Jenatton et al. (2017)."""
    space: dict[str, Any] = {"branch": Categorical([0, 1])}
    conditions = {}
    for branch in (0, 1):
        space |= {f"twig{branch}": Categorical([0, 1]), f"r{branch}": Real(0, 1)}
        conditions |= {f"{name}{branch}": {"branch": [branch]} for name in ("twig", "r")}
        for twig in (0, 1):
            space[f"x{2 * branch + twig}"] = Real(0, 1)
            conditions[f"x{2 * branch + twig}"] = {f"twig{branch}": [twig]}

    def truth(params: Params) -> dict[str, float]:
        leaf = 2 * params["branch"] + params[f"twig{params['branch']}"]
        return {"objective": params[f"x{leaf}"] ** 2 + 0.1 * leaf + params[f"r{params['branch']}"]}

    optimum = {"branch": 0, "twig0": 0, "r0": 0.0, "x0": 0.0}
    return Problem(space, truth, 0.0, options={"conditions": conditions}, optima=[optimum])


def _branched_table(name: str, source: Source) -> Problem:
    """A table whose dropout exists only for one activation. For the other, it is off."""
    problem = _table(name, source)
    table = load_table(name)
    off = {"dropout_1": 0, "dropout_2": 0}
    conditions = {f"dropout_{layer}": {f"activation_fn_{layer}": [0]} for layer in (1, 2)}
    lowest = min(
        table.mean_loss(row)
        for row in table.rows()
        if not any(row[f"dropout_{n}"] and row[f"activation_fn_{n}"] for n in (1, 2))
    )
    return Problem(
        problem.space,
        lambda p: problem.truth(off | p),
        lowest,
        lambda p: table.observe(off | p, source),
        {"conditions": conditions},
    )


def _listed(make: Callable[[Source], Problem], source: Source) -> Problem:
    """Only 1,000 random points of the cube can be run."""
    problem = make(source)
    rows = cube_settings(source.random((1000, len(problem.space))))
    best = min(rows, key=problem.regret)
    lowest = problem.truth(best)["objective"]
    return problem._replace(lowest=lowest, options={"candidates": rows}, optima=[best])


def _pool(folder: Path, name: str, source: Source) -> Problem:
    pool = load_pool(folder, name)
    rows = pool.rows.to_dict("records")
    return Problem(
        pool.space,
        lambda p: {"objective": float(pool.losses[rows.index(p)])},
        float(pool.losses.min()),
        options={"candidates": rows},
        optima=[rows[number] for number in np.flatnonzero(pool.losses == pool.losses.min())],
    )


Maker = Callable[[Source], Problem]


def _each(make: Callable, *names: Any) -> dict[str, Maker]:
    return {str(name): partial(make, name) for name in names}


def _gps(*dimensions: int, wrap: Callable = lambda make, source: make(source)) -> dict[str, Maker]:
    return {f"{d}-d": partial(wrap, partial(_random, gp_function, d)) for d in dimensions}


def _and_noisy(makers: dict[str, Maker]) -> dict[str, Maker]:
    return makers | {f"{name}, noisy": partial(_noisy, make) for name, make in makers.items()}


def groups(split: str, data: Path = Path("data")) -> dict[tuple[str, str], dict[str, Maker]]:
    """The problems to "report" or to "choose" on, by the kind of study and of problem.

    Random functions stand in both, since the two use different seeds.
    """
    constrained = {f"{d}-d": partial(_random_constrained, gp_function, d) for d in (2, 4)}
    branches = {f"{own}": partial(_branches, gp_function, own) for own in ((1, 1), (1, 2, 0))}
    shared = {
        ("plain", "random functions"): _and_noisy(_gps(2, 3, 5, 8)),
        ("constrained", "random functions"): _and_noisy(constrained),
        ("fidelity", "random functions"): _gps(2, 4, wrap=_with_fidelity),
        ("conditional", "random functions"): _and_noisy(branches),
        ("listed", "random functions"): _gps(3, 6, wrap=_listed),
        **{
            (study, "random functions"): {n: partial(wrap, one) for n, one in constrained.items()}
            for study, wrap in (
                ("pass or fail", _as_a_flag),
                ("failures", _hidden),
                ("apart", _apart),
            )
        },
    }
    standard, limited = list(_STANDARD), constrained_problems.SPLITS[split]
    wells = {f"{d}-d": partial(_random, wells_function, d) for d in (3, 5, 7)}
    if split == "choose":
        return shared | {
            ("plain", "standard functions"): _each(_standard, *standard[7:12]),
            ("plain", "BBOB"): _each(_bbob, 7, 13, 17, 21),
            ("plain", "wells"): wells,
            ("plain", "tables"): _each(_table, *SPLITS[split]),
            ("constrained", "others"): _each(_constrained, *limited)
            | {"wells": partial(_random_constrained, wells_function, 5)},
            ("fidelity", "others"): _each(_fidelity_table, "SVM")
            | {"wells": partial(_with_fidelity, wells["5-d"])},
            ("conditional", "others"): _each(_branched_table, "naval_propulsion")
            | {"wells": partial(_branches, wells_function, (1, 2))},
            ("listed", "tables"): _each(partial(_pool, data), "AgNP", "arylation"),
        }
    return shared | {
        ("plain", "standard functions"): _each(_standard, *standard[:6]),
        ("plain", "tables"): _each(_table, *SPLITS[split]),
        ("plain", "a needle"): _each(_standard, "Shekel"),
        ("constrained", "standard functions"): _each(_constrained, *limited[:4]),
        ("constrained", "tables"): _each(_constrained, "protein table"),
        ("fidelity", "standard functions"): _each(_standard, *standard[12:]),
        ("fidelity", "tables"): _each(_fidelity_table, "network"),
        ("conditional", "standard functions"): {"tree": _tree},
        ("conditional", "tables"): _each(_branched_table, "protein_structure"),
        ("listed", "tables"): _each(partial(_pool, data), "AutoAM", "P3HT", "Suzuki"),
    }


def cases(split: str, data: Path = Path("data")) -> dict[str, Maker]:
    """The same, by names such as "plain/random functions/3-d, noisy"."""
    found = groups(split, data).items()
    return {"/".join([*key, name]): make for key, own in found for name, make in own.items()}


def make_problem(case: str, seed: int, data: Path = Path("data")) -> Problem:
    make = (cases("choose", data) | cases("report", data))[case]
    return make(np.random.default_rng([seed, *case.encode()]))
