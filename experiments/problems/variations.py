"""Other kinds of study, each made from a problem on the unit cube by changing what a trial sees."""

from dataclasses import replace
from typing import Any

import numpy as np

from es_linconga import Integer
from experiments.problems.problem import (
    FIDELITY,
    NUM_EPOCHS,
    Maker,
    Outputs,
    Params,
    Problem,
    Source,
    cube_point,
)
from experiments.problems.random_functions import gp_function

FIDELITY_SPACE = {FIDELITY: Integer(1, NUM_EPOCHS, log=True)}
_NOISE = 0.1  # its standard deviation, in the problem's units
_OUTLIERS = 0.1  # their share of the trials


def noisy(make: Maker, **arguments: Any) -> Problem:
    problem = make(**arguments)

    def noise(_: Params, outputs: Outputs, source: Source) -> Outputs:
        errors = zip(problem.objectives, source.normal(0, _NOISE * problem.units), strict=True)
        return outputs | {name: outputs[name] + error for name, error in errors}

    return replace(problem, noise=noise)


def with_outliers(make: Maker, **arguments: Any) -> Problem:
    """Some trials come out 1 to 3 units too high."""
    problem = make(**arguments)

    def noise(_: Params, outputs: Outputs, source: Source) -> Outputs:
        error = (source.random() < _OUTLIERS) * source.uniform(1, 3) * problem.units.item()
        return {name: value + error for name, value in outputs.items()}

    return replace(problem, noise=noise)


def pass_or_fail(make: Maker, **arguments: Any) -> Problem:
    """A trial shows only whether it met each constraint."""
    problem = make(**arguments)

    def flags(_: Params, outputs: Outputs, source: Source) -> Outputs:
        return outputs | {name: float(outputs[name] > 0) for name in problem.options["constraints"]}

    return replace(problem, noise=flags)


def failing(make: Maker, **arguments: Any) -> Problem:
    """The constraints are hidden, so a trial that violates one fails."""
    problem = make(**arguments)
    kept = {name: value for name, value in problem.options.items() if name != "constraints"}
    return replace(problem, options=kept)


def measured_apart(make: Maker, **arguments: Any) -> Problem:
    """The first objective costs three times as much as each other output."""
    problem = make(**arguments)
    costs = dict.fromkeys(problem.outputs, 1) | {problem.outputs[0]: 3}
    return replace(problem, options={**problem.options, "costs": costs})


def with_a_fidelity(make: Maker, *, misleads: bool = False, **arguments: Any) -> Problem:
    """A low fidelity adds a constant, and some of a random function. Or it turns upside down."""
    problem = make(**arguments)
    source = np.random.default_rng(arguments["seed"])
    biases = [gp_function(len(problem.space), source) for _ in problem.objectives]

    def truth(params: Params) -> Outputs:
        outputs, lack = problem.truth(params), 1 - params[FIDELITY] / NUM_EPOCHS
        for name, bias, unit in zip(problem.objectives, biases, problem.units, strict=True):
            error = unit * (0.5 + 0.25 * bias(cube_point(params)).item())
            outputs[name] += lack * (-2 * outputs[name] if misleads else error)
        return outputs

    options = {**problem.options, "fidelity": FIDELITY}
    return replace(problem, space={**problem.space, **FIDELITY_SPACE}, truth=truth, options=options)
