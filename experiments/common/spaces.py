"""Search spaces for the benchmarks, and the same spaces in Optuna's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna

from es_linconga import Categorical, Integer, Real

Params = dict[str, Any]


def cube(dimension: int, low: float = 0, high: float = 1) -> dict[str, Real]:
    """Its parameters are "x0", "x1" and so on."""
    return {f"x{dim}": Real(low, high) for dim in range(dimension)}


def cube_settings(points: np.ndarray) -> list[Params]:
    """The params of `n x d` points of a `cube`."""
    names = list(cube(points.shape[1]))
    return [dict(zip(names, point, strict=True)) for point in points.tolist()]


def suggest_all(trial: optuna.Trial, space: Mapping[str, Any]) -> Params:
    """A value of each parameter. Log scales and steps are not passed on."""
    params = {}
    for name, parameter in space.items():
        if isinstance(parameter, Categorical):
            params[name] = trial.suggest_categorical(name, parameter.choices)
        else:
            suggest = trial.suggest_int if isinstance(parameter, Integer) else trial.suggest_float
            params[name] = suggest(name, parameter.low, parameter.high)
    return params
