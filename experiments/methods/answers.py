"""Our answers on a kept history, beside the truth. Amounts are in the problem's `units`."""

import math
from statistics import fmean
from typing import Any

import moocore
import numpy as np

from experiments.methods.ours import tell, told
from experiments.methods.run import Run
from experiments.problems.problem import NUM_EPOCHS, OBJECTIVE, PRECISION, Problem
from experiments.runner.records import Record, rounded

LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)
TOLERANCE = 0.1  # of the stopping rules
PATIENCE = (10, 25)
_ROUNDING = 1e-4  # of a range. True optima and fronts are themselves known only this well


def looks(run: Run) -> list[Run]:
    """The run as it stood after half its budget, and at its end."""
    return [Run(run.problem, run.budget / 2, run.seed).replay(run.history), run]


def advice(run: Run) -> Record:
    """The regret of the recommendation, or of the advised front."""
    optimizer = told(run)
    points = (
        optimizer.assess().front if len(run.problem.objectives) > 1 else [optimizer.recommend()]
    )
    return {"advice": rounded(run.problem.regret([point.params for point in points]))}


def assessments(run: Run) -> Record:
    return {"looks": [_assessed(part) for part in looks(run)]}


def _assessed(run: Run) -> Record:
    problem, found = run.problem, told(run).assess()
    has_a_front = len(problem.objectives) > 1
    points = found.front if has_a_front else [found]
    settings = [point.params for point in points]
    bounds = np.array([_as_vector(found.regret_bound(level)) for level in LEVELS]) / problem.units
    # A front's bounds are multiples of one vector, along which its shortfall is measured too.
    direction = next((one / one.mean() for one in bounds if 0 < one.mean() < math.inf), 1)
    truths = [problem.truth(params | problem.target) for params in settings]
    errors = []
    for point, truth in zip(points, truths, strict=True):
        error = _as_vector(point.values if has_a_front else point.value)
        error -= [truth[name] for name in problem.objectives]
        errors.append(error / (_as_vector(point.stderr) + PRECISION * problem.units))
    record = {
        "shortfall": problem.shortfall(settings, direction * problem.units),
        "best trial's": problem.shortfall(run.best(), direction * problem.units),
        "value": (np.abs(errors) <= 2).mean(),
    }
    if len(truths[0]) > len(problem.objectives):
        record["p_feasible"] = fmean(point.p_feasible for point in points)
        record["feasible"] = len(problem.feasible_losses(settings)) / len(settings)
    record |= _about_a_front(run, found) if has_a_front else _about_an_optimum(run, found)
    record = {name: rounded(value) for name, value in record.items()}
    return record | {"bounds": [*map(rounded, bounds.mean(1))], "doubted": bool(found.doubts)}


def _as_vector(amounts: float | dict[str, float]) -> np.ndarray:
    return np.array(list(amounts.values()) if isinstance(amounts, dict) else [amounts])


def _about_an_optimum(run: Run, found: Any) -> Record:
    """Whether the fewest settings that share 90% of `p_best` hold the best one, and more."""
    problem = run.problem
    numbers = {repr(result.params | problem.target): n for n, result in enumerate(run.results)}
    ranked = sorted(numbers.values(), key=lambda number: -found.p_best[number])
    likely = ranked[: 1 + int((found.p_best[ranked].cumsum() < 0.9).sum())]
    settings = [result.params for result in run.results]
    lowest = problem.shortfall([settings[number] for number in likely])
    record = {"p_best": float(lowest <= problem.shortfall(settings))}
    if problem.optima:
        record["intervals"] = max(
            fmean(is_inside(value, found.intervals[name]) for name, value in optimum.items())
            for optimum in problem.optima
        )
    return record


def is_inside(value: Any, where: dict | tuple | None) -> bool:
    """Whether a value is in one of an assessment's `intervals`, or among its likeliest 95%."""
    if isinstance(where, dict):
        return sum(share for share in where.values() if share > where[value]) < 0.95
    return where is not None and where[0] - _ROUNDING <= value <= where[1] + _ROUNDING


def _about_a_front(run: Run, found: Any) -> Record:
    """The share of the true front that the 90% band holds, and the truth behind `p_front`."""
    problem = run.problem
    limits, best, worst = found.band(*problem.objectives[:2])
    first, second = problem.front[:, :2].T
    truth = np.where(first[:, None] <= limits, second[:, None], np.inf).min(0)
    slack = _ROUNDING * problem.units[1]
    record = {"band": ((best - slack <= truth) & (truth <= worst + slack)).mean()}
    is_likely = found.p_front >= 0.5
    if is_likely.any() and all(result.cost == 1 for result in run.results):
        record["p_front"] = found.p_front[is_likely].mean()
        record["on the front"] = _are_nondominated(run)[is_likely].mean()
    return record


def _are_nondominated(run: Run) -> np.ndarray:
    losses = [run.problem.feasible_losses([result.params]) for result in run.results]
    found = np.array([len(one) > 0 for one in losses])
    found[found] = moocore.is_nondominated(np.concatenate(losses), keep_weakly=True)
    return found


def stops(run: Run) -> Record:
    """For each rule that would have ended the run: after how many trials, and the shortfall."""
    from es_linconga.optimize.answers.stopping import StoppingRule  # it is not public

    problem, found = run.problem, {}
    rule = StoppingRule((TOLERANCE * problem.units).squeeze().tolist(), 0.95)
    optimizer = told(Run(problem, 0, run.seed))
    bests = [run.best(count) for count in range(len(run.results) + 1)]
    for count, result in enumerate(run.results, 1):
        tell(optimizer, problem, result)
        if "sure" not in found and (sure := rule.assessment_if_met(optimizer.study)):
            found["sure"] = _stop(
                problem, count, [p.params for p in getattr(sure, "front", [sure])]
            )
        for patience in PATIENCE:
            if count > patience and bests[count] == bests[count - patience]:
                found.setdefault(str(patience), _stop(problem, count, bests[count]))
    return {"stops": found}


def _stop(problem: Problem, count: int, settings: list) -> list:
    return [count, rounded(problem.shortfall(settings))]


def pruning_errors(run: Run) -> Record:
    """How many runs were pruned, and how many of those would have beaten the best run so far."""
    lowest, would_have_won = math.inf, []
    for result in run.results:
        if result.is_pruned:
            would_have_won.append(run.problem.truth(result.params)[OBJECTIVE] < lowest)
        elif len(result.reports) == NUM_EPOCHS:
            lowest = np.fmin(lowest, result.outputs[OBJECTIVE])
    return {"pruned": len(would_have_won), "would have won": int(sum(would_have_won))}
