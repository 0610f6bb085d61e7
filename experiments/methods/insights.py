"""An assessment's further answers, beside the truth."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.importance import FanovaImportanceEvaluator, PedAnovaImportanceEvaluator
from optuna.trial import create_trial

from es_linconga import Categorical, Optimizer
from experiments.methods.answers import looks
from experiments.methods.ours import Warps, raw_outputs, told
from experiments.methods.run import Run
from experiments.methods.samplers import distributions, new_study
from experiments.problems.problem import PRECISION, Params, Problem
from experiments.problems.sensitivity import true_indices
from experiments.runner.records import Record, rounded

AMOUNTS = (0.01, 0.03, 0.1, 0.3)  # of a gain
MORE_TRIALS = 25
NUM_BINS = 10  # of a stated probability
TOLERANCE = 0.1  # of the safe ranges
_NUM_UNTRIED, _NUM_PAIRS, _NUM_RIVALS = 200, 40, 10
_EARLY_LOOK = 15  # trials. Plain searches are also asked then what more may gain
# fANOVA's time is exponential in the number of choices. More are ordered by their mean result.
_MOST_ONE_HOT = 12

Scale = Callable[[np.ndarray], np.ndarray]  # from true leads to the amounts that are stated


def _as_vector(answer: Any) -> np.ndarray:
    return np.array(list(answer.values()) if isinstance(answer, dict) else [answer])


def _by_objective(problem: Problem, answer: dict) -> list[dict]:
    return list(answer.values()) if len(problem.objectives) > 1 else [answer]


def _losses(problem: Problem, settings: Sequence[Params]) -> np.ndarray:
    """`n x k`, feasible or not."""
    truths = [problem.truth(params | problem.target) for params in settings]
    return np.array([[truth[name] for name in problem.objectives] for truth in truths])


def _are_feasible(problem: Problem, settings: Sequence[Params]) -> np.ndarray:
    return np.array([len(problem.feasible_losses([params])) for params in settings], bool)


def _binned(stated: np.ndarray, happened: np.ndarray) -> list[list[float]]:
    """For each bin of a stated probability: its count, and the sums of both arrays."""
    bins = np.minimum(stated * NUM_BINS, NUM_BINS - 1).astype(int).ravel()
    sums = [np.bincount(bins, own, NUM_BINS) for own in (None, stated.ravel(), happened.ravel())]
    return [[*map(rounded, own)] for own in sums]


def about_settings(
    found: Any,
    problem: Problem,
    tried: Sequence[Params],
    value_of: Callable[[Sequence[Params]], np.ndarray] | None = None,
) -> Record:
    """`predict` and `compare` on untried settings. By default a true value is the loss."""
    source, seen = np.random.default_rng(0), set(map(repr, tried))
    settings = [problem.rows[n] for n in source.permutation(len(problem.rows))]
    settings = settings or [problem.random_setting(source) for _ in range(_NUM_UNTRIED)]
    settings = [one for one in settings if repr(one) not in seen][:_NUM_UNTRIED] or list(tried)
    predicted, is_feasible = found.predict(settings), _are_feasible(problem, settings)
    truth = value_of(settings) if value_of else _losses(problem, settings)
    value, stderr, interval = (
        np.array([_as_vector(getattr(one, field)) for one in predicted])
        for field in ("value", "stderr", "interval")
    )
    slack = 0.005 if value_of else PRECISION * problem.units
    # Where a trial would fail, the objective has no value to predict.
    counts = is_feasible | bool(problem.options.get("constraints"))
    is_inside = (interval[..., 0] - slack <= truth) & (truth <= interval[..., 1] + slack)
    record = {"value": (abs(value - truth) <= 2 * stderr + slack)[counts].mean()}
    record = {n: rounded(v) for n, v in (record | {"interval": is_inside[counts].mean()}).items()}
    if not is_feasible.all():
        record["p_feasible"] = _binned(np.array([one.p_feasible for one in predicted]), is_feasible)
    advice = found.recommend().params
    rivals = [one | problem.target for one in tried[-_NUM_RIVALS:]]
    pairs = list(zip(settings[:_NUM_PAIRS], settings[::-1], strict=False))
    pairs += [(one, advice)[:: source.choice([1, -1])] for one in rivals if one != advice]
    record["p_better"] = _about_pairs(found, problem, pairs)
    return record if value_of else record | _about_safe_ranges(found, problem, advice)


def _about_pairs(found: Any, problem: Problem, pairs: list) -> list[list[float]]:
    stated, happened = [], []
    for pair in pairs:
        stated.append(_as_vector(found.compare(*pair).p_better))
        lead = int(np.subtract(*_are_feasible(problem, pair).astype(int)))
        by_value = np.sign(np.diff(_losses(problem, pair), axis=0)[0])
        happened.append((1 + (by_value if lead == 0 else np.full_like(by_value, lead))) / 2)
    return _binned(np.array(stated), np.array(happened))


def _about_safe_ranges(found: Any, problem: Problem, advice: Params) -> Record:
    """The share of the ends and the choices that are truly safe, of those beyond the advice."""
    tolerances, own, holds = TOLERANCE * problem.units, _losses(problem, [advice])[0], []
    ranges = _by_objective(problem, found.safe_ranges(tolerances.squeeze().tolist()))
    for objective, by_name in enumerate(ranges):
        for name, ends in by_name.items():
            for end in (end for end in ends or () if not _is_same(end, advice[name])):
                if way := _way_to(problem, advice, name, end):
                    lost = (_losses(problem, way) - own)[:, objective].max()
                    holds.append(
                        lost <= tolerances[objective] and _are_feasible(problem, way).all()
                    )
    return {"safe": rounded(fmean(holds))} if holds else {}


def _is_same(first: Any, second: Any) -> bool:
    return first == second or (isinstance(first, float) and math.isclose(first, second))


def _way_to(problem: Problem, advice: Params, name: str, end: Any) -> list[Params]:
    """The settings from the advice to one end. A move into another branch is left out."""
    parameter = problem.space[name]
    if isinstance(parameter, Categorical):
        is_a_parent = any(name in one for one in problem.options.get("conditions", {}).values())
        return [] if is_a_parent else [advice | {name: end}]
    low, high = sorted([advice[name], end])
    if not problem.rows:
        return [advice | {name: parameter.from_number(one)} for one in np.linspace(low, high, 9)]
    return [
        one
        for one in problem.rows
        if one == advice | {name: one[name]} and low <= one[name] <= high
    ]


def about_importances(found: Any, problem: Problem, truth: np.ndarray | None) -> Record:
    if truth is None:
        return {}
    names = [name for name in problem.space if name not in problem.target]
    own = [[one[name] for name in names] for one in _by_objective(problem, found.importances())]
    shares, intervals = (
        np.array([[getattr(one, field) for one in row] for row in own])
        for field in ("share", "interval")
    )
    total = truth[0].T
    holds = (intervals[..., 0] <= total) & (total <= intervals[..., 1])
    return {"share holds": rounded(holds.mean()), "errors": _errors(shares[0], truth)}


def _errors(shares: np.ndarray, truth: np.ndarray) -> list[float]:
    """From the total and the first-order indices: the share of the importance that is misplaced.

    Optuna's importances add up to 1, so all are scaled to that.
    """
    own, *true = (one / (one.sum() or 1) for one in (shares, *truth[..., 0]))
    return [rounded(abs(own - one).sum() / 2) for one in true]


def about_a_gain(
    early: Any,
    later: Any,
    problem: Problem,
    trials: int,
    amounts: np.ndarray,
    scale: Scale = np.asarray,
) -> Record:
    """Each stated chance for `a x k` amounts with what happened, and the printout's two gains."""
    # It is not public, since the printout rounds it.
    from es_linconga.optimize.answers.remarks import likely_gains

    old, new = ([point.params for point in getattr(one, "front", [one])] for one in (early, later))
    before = np.where(_are_feasible(problem, old)[:, None], _losses(problem, old), np.inf)
    gain = _true_gain(before, problem.feasible_losses(new))
    gain = np.where(gain > PRECISION * problem.units, scale(gain), 0)
    stated = [_as_vector(early.chance_of_gain(trials, own.squeeze().tolist())) for own in amounts]
    record = {
        "stated": np.round(stated, 3).tolist(),
        "gained": (1 * ((gain > 0) & (gain >= amounts))).tolist(),
    }
    if not getattr(early, "has_units", True):
        return record
    for name, own in zip(("even", "lucky"), likely_gains(early.subject, trials), strict=True):
        if (is_printed := np.isfinite(own) & ((own > 0) | (name == "lucky"))).any():
            record[name] = rounded(((gain > 0) & (gain >= own))[is_printed].mean())
    return record


def _true_gain(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each objective, a new point's lead over the old ones that match it in the others."""
    gains = np.zeros(old.shape[1])
    for objective, point in product(range(len(gains)), new):
        rivals = old[np.delete(old <= point, objective, 1).all(1), objective]
        if len(rivals):
            gains[objective] = max(gains[objective], rivals.min() - point[objective])
    return gains


def amounts_for(optimizer: Optimizer, problem: Problem) -> np.ndarray:
    """`a x k` shares of the gap from the best result to the median of the first ten.

    The problem's `units` depend on its optimum, so they would give away some of the answer.
    """
    history = optimizer.study.history
    columns = [history.measurements[name].values.numpy() for name in problem.objectives]
    gaps = [np.median(own[:10]) - own.min() or np.ptp(own) for own in columns]
    return np.outer(AMOUNTS, gaps)


def insights(run: Run) -> Record:
    """Predictions halfway and at the end, importances at the end, and the gain in between."""
    problem, (half, _) = run.problem, looks(run)
    later, trials = told(run).assess(), round(run.budget - half.budget)
    record: Record = {"looks": [about_settings(later, problem, _tried(run))], "gains": []}
    is_a_plain_table = trials == MORE_TRIALS and problem.rows and len(problem.outputs) == 1
    for budget in (half.budget, _EARLY_LOOK) if is_a_plain_table else (half.budget,):
        part, then = (
            Run(problem, budget + more, run.seed).replay(run.history) for more in (0, trials)
        )
        early = (optimizer := told(part)).assess()
        end = later if budget == half.budget else told(then).assess()
        gain = about_a_gain(early, end, problem, trials, amounts_for(optimizer, problem))
        record["gains"].append(gain | {"idle": _trials_since_an_improvement(part)})
        if budget == half.budget:
            record["looks"].append(about_settings(early, problem, _tried(part)))
    return record | about_importances(later, problem, truth_for(run))


def _tried(run: Run) -> list[Params]:
    return [result.params for result in run.results]


def truth_for(run: Run) -> np.ndarray | None:
    """A run that ends early, as in smoke mode, gets a rough one."""
    is_short = len(run.results) < 20 and run.problem.curve is None
    return true_indices(run.problem, 128) if is_short else true_indices(run.problem)


def _trials_since_an_improvement(run: Run) -> int:
    last = run.best()
    return sum(run.best(count) == last for count in range(1, len(run.results)))


def optunas_importances(run: Run) -> Record:
    """The errors of both evaluators. Those that use the values' sizes also get our warp."""
    if (truth := truth_for(run)) is None:
        return {}
    values = raw_outputs(run)
    evaluators = {
        "fANOVA": (FanovaImportanceEvaluator(seed=run.seed), values),
        "fANOVA with our warps": (FanovaImportanceEvaluator(seed=run.seed), Warps(run).outputs()),
        "PED-ANOVA": (PedAnovaImportanceEvaluator(), values),
        "PED-ANOVA, global": (PedAnovaImportanceEvaluator(evaluate_on_local=False), values),
    }
    found = {}
    for name, (evaluator, own) in evaluators.items():
        shares = evaluator.evaluate(_on_the_grid(run, own[:, 0].tolist(), "fANOVA" in name))
        found[name] = _errors(np.array([shares.get(n, 0.0) for n in run.problem.space]), truth)
    return {"peers": found}


def _on_the_grid(run: Run, values: list[float], is_for_trees: bool) -> Any:
    """As an Optuna study. A table's numbers become their ranks, so each level has equal weight."""
    problem, study = run.problem, new_study(run.problem)
    spaces, levels = distributions(problem), {}
    for name, one in spaces.items() if problem.rows else ():
        if not isinstance(one, CategoricalDistribution):
            levels[name] = sorted({row[name] for row in problem.rows})
        elif is_for_trees and len(one.choices) > _MOST_ONE_HOT:
            means = pd.Series(values).groupby([own.params[name] for own in run.results]).mean()
            levels[name] = (
                means.reindex(one.choices).fillna(means.median()).sort_values().index.tolist()
            )
        if name in levels:
            spaces[name] = IntDistribution(0, len(levels[name]) - 1)
    for result, value in zip(run.results, values, strict=True):
        params = {n: levels[n].index(v) if n in levels else v for n, v in result.params.items()}
        study.add_trial(create_trial(params=params, distributions=spaces, value=value))
    return study
