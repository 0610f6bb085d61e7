"""Peers from Optuna, and those that need no model. On a list, each knows which rows exist."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import optuna
from optuna._gp.search_space import SearchSpace
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from es_linconga import Categorical, Integer
from experiments.methods.ours import Warps, raw_outputs
from experiments.methods.run import Result, Run
from experiments.problems.problem import FIDELITY, NUM_EPOCHS, OBJECTIVE, Params, Problem

_EPOCHS_IN_TURN = (2, 10, NUM_EPOCHS)
_RUNGS = (1, 3, 9, 27, NUM_EPOCHS)
_SAMPLER_SEED = 10_000  # added to the run's, so that a sampler does not repeat the shared start


def distributions(problem: Problem) -> dict[str, Any]:
    """Of all the parameters but a fidelity."""
    found = {}
    for name, one in problem.space.items():
        if isinstance(one, Categorical):
            found[name] = CategoricalDistribution(one.choices)
        elif name not in problem.target:
            kind = IntDistribution if isinstance(one, Integer) else FloatDistribution
            found[name] = kind(one.low, one.high)
    return found


def new_study(problem: Problem, **options: Any) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(directions=["minimize"] * len(problem.objectives), **options)


def _suggest(problem: Problem, trial: optuna.Trial) -> Params:
    params: Params = {}
    for name, distribution in distributions(problem).items():
        if problem.exists(name, params):
            params[name] = trial._suggest(name, distribution)
    return params


def _tell(study: optuna.Study, trial: optuna.Trial, problem: Problem, result: Result) -> None:
    for name in result.outputs.keys() - problem.objectives:
        trial.set_constraint(name, result.outputs[name])
    values = [result.outputs.get(name, np.nan) for name in problem.objectives]
    if result.is_pruned or result.cost < 1 or np.isnan(values).any():
        study.tell(trial, state=TrialState.PRUNED if result.is_pruned else TrialState.FAIL)
    else:
        study.tell(trial, values)


def by_optuna(
    run: Run, sampler: Callable[..., Any] | None, pruner: Callable[[], Any] | None = None
) -> None:
    """A sampler at its defaults, or else random search. It learns from the complete trials.

    On a list it runs the nearest untried row, and is told that row. These samplers cannot choose a
    fidelity or what to measure. So, for histories that have cheap trials, those take turns.
    """
    problem = run.problem
    study = new_study(
        problem,
        study_name=f"seed {run.seed}",  # which decides each trial's bracket in Hyperband
        sampler=(sampler or optuna.samplers.RandomSampler)(seed=_SAMPLER_SEED + run.seed),
        pruner=(pruner or optuna.pruners.NopPruner)(),
    )

    def trial_at(params: Params) -> optuna.Trial:
        study.enqueue_trial({name: params[name] for name in params.keys() - problem.target})
        _suggest(problem, trial := study.ask())
        return trial

    def should_prune(epoch: int, loss: float) -> bool:
        trial.report(loss, epoch)
        return epoch < NUM_EPOCHS and trial.should_prune()

    for result in run.results:
        _tell(study, trial_at(result.params), problem, result)
    measures = [problem.outputs, problem.outputs[1:]] if "costs" in problem.options else [()]
    for measure, epochs in zip(cycle(measures), cycle(_EPOCHS_IN_TURN)):
        run.check_budget()
        if sampler is None:
            trial = trial_at(params := run.random_setting())
        else:
            params = _suggest(problem, trial := study.ask())
            if problem.rows:
                study.tell(trial, state=TrialState.FAIL)  # samplers ignore failed trials
                trial = trial_at(params := run.nearest_untried(params))
        params = params | dict.fromkeys(problem.target, epochs)
        _tell(study, trial, problem, run.evaluate(params, measure, should_prune))


def as_study(run: Run, outputs: np.ndarray, **options: Any) -> optuna.Study:
    """The run's trials, with these `n x outputs` values."""
    problem, count = run.problem, len(run.problem.objectives)
    study, known = new_study(problem, **options), distributions(problem)
    for result, values in zip(run.results, outputs.tolist(), strict=True):
        limited = dict(zip(problem.outputs[count:], values[count:], strict=True))
        trial = {"params": result.params, "values": values[:count], "constraints": limited}
        study.add_trial(optuna.trial.create_trial(distributions=known, **trial))
    return study


def normalised_rows(problem: Problem) -> np.ndarray:
    """A list's rows, as Optuna's GP takes them."""
    space = SearchSpace(dict(sorted(distributions(problem).items())))
    return space.get_normalized_params(problem.rows, problem.rows)


def by_gp_sampler(run: Run, *, has_warps: bool) -> None:
    """`GPSampler`'s model and acquisition. On a list it scores every untried row."""
    sampler = optuna.samplers.GPSampler(seed=_SAMPLER_SEED + run.seed)
    if run.problem.rows:
        rows = normalised_rows(run.problem)

        def best_row(acquisition: Any, _: object) -> np.ndarray:
            untried = rows[run.is_untried]
            parts = np.array_split(untried, 1 + len(untried) // 512)
            return untried[np.concatenate([*map(acquisition.eval_acqf_no_grad, parts)]).argmax()]

        sampler._optimize_acqf = best_row
    warps = Warps(run) if has_warps else None
    while True:
        run.check_budget()
        outputs = raw_outputs(run) if warps is None else warps.outputs()
        trial = as_study(run, outputs.numpy(), sampler=sampler).ask(distributions(run.problem))
        run.evaluate(run.nearest_untried(trial.params))


def by_halving_that_restarts(run: Run) -> None:
    """As Optuna's pruner decides: a random setting goes on while it is in its rung's best third."""
    seen: dict[int, list[float]] = {rung: [] for rung in _RUNGS}
    while True:
        run.check_budget()
        params = run.random_setting()
        for rung, losses in seen.items():
            if np.isnan(loss := run.evaluate(params | {FIDELITY: rung}).outputs[OBJECTIVE]):
                break
            losses.append(loss)
            if loss > sorted(losses)[max(len(losses) // 3 - 1, 0)]:
                break
