"""The true Sobol indices of a problem: exact on a full grid, and otherwise by brute force."""

import math
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import qmc

from es_linconga import Categorical, Integer
from experiments.problems.problem import Params, Problem

_NUM_POINTS = 4096
_ATTEMPTS = 4  # at a feasible move, as in the definition of `importances`
_LARGEST_GRID = 20_000


def true_indices(problem: Problem, count: int = _NUM_POINTS) -> np.ndarray | None:
    """`2 x d x k`, total and first-order. None for a list with holes, or a lone parameter."""
    names = [name for name in problem.space if name not in problem.target]
    sizes = [problem.space[name].num_values for name in names]
    rows = problem.rows
    if len(names) == 1:
        return None
    if not rows and math.prod(sizes) <= _LARGEST_GRID:
        steps = (np.linspace(0, 1, size, endpoint=False) + 0.5 / size for size in sizes)
        rows = [_setting(problem, names, levels) for levels in product(*steps)]
    if not rows:
        return _by_sampling(problem, names, count)
    table = pd.DataFrame(rows)
    losses = pd.DataFrame(problem.feasible_losses(rows))
    if len(losses) < len(rows) or len(rows) < table.nunique().astype(float).prod():
        return None
    variance, keys = losses.var(ddof=0), {name: table[name] for name in names}

    def explained(by: list[str]) -> np.ndarray:
        return (
            losses.groupby([keys[n] for n in by]).transform("mean").var(ddof=0) / variance
        ).values

    total = [1 - explained([other for other in names if other != name]) for name in names]
    return np.array([total, [explained([name]) for name in names]])


def _setting(problem: Problem, names: list[str], levels: np.ndarray) -> Params:
    params: Params = {}
    for name, level in zip(names, levels, strict=True):
        if problem.exists(name, params):
            one = problem.space[name]
            if isinstance(one, Categorical):
                params[name] = one.choices[int(level * one.num_values)]
            elif isinstance(one, Integer):
                params[name] = one.low + int(level * one.num_values)
            else:
                params[name] = one.low + float(level) * (one.high - one.low)
    return params


def _by_sampling(problem: Problem, names: list[str], count: int) -> np.ndarray:
    """The estimators of Jansen and of Saltelli, over the feasible settings."""

    def losses(levels: np.ndarray) -> np.ndarray:
        found = (problem.feasible_losses([_setting(problem, names, own)]) for own in levels)
        nothing = [math.nan] * len(problem.objectives)
        return np.array([own[0] if len(own) else nothing for own in found])

    halves = np.split(qmc.Sobol(2 * len(names), seed=0).random(count), 2, axis=1)
    values = list(map(losses, halves))
    kept = [np.flatnonzero(np.isfinite(own[:, 0])) for own in values]
    kept = [own[: min(map(len, kept))] for own in kept]
    (points, donors), (before, at_donors) = (
        [own[n] for own, n in zip(pair, kept, strict=True)] for pair in (halves, values)
    )
    total, first = [], []
    for dim in range(len(names)):
        after = np.full_like(before, math.nan)
        for attempt in range(_ATTEMPTS):
            if (is_waiting := np.isnan(after[:, 0])).any():
                others = np.where(np.arange(len(names)) == dim, np.roll(donors, attempt, 0), points)
                after[is_waiting] = losses(others[is_waiting])
        changes = np.nan_to_num(after - before)
        total.append(np.square(changes).mean(0) / 2)
        first.append(((at_donors - at_donors.mean(0)) * changes).mean(0))
    return (np.array([total, first]) / np.concatenate([before, at_donors]).var(0)).clip(0, 1)
