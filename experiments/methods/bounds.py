"""The baselines for our regret bound. Each is about the best trial, in the problem's `units`."""

from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
from optuna._gp import optim_sample
from optuna.study import StudyDirection
from optuna.terminator import RegretBoundEvaluator
from torch import Tensor

from experiments.methods.answers import looks
from experiments.methods.ours import Warps, raw_outputs
from experiments.methods.run import Run
from experiments.methods.samplers import as_study, normalised_rows
from experiments.problems.problem import OBJECTIVE
from experiments.runner.records import Record, rounded

SPREADS = ("standard deviation", "median less minimum")
EVALUATOR, WARPED_EVALUATOR = "RegretBoundEvaluator", "RegretBoundEvaluator with our warps"


def spreads(run: Run) -> Record:
    """Two measures of the values' spread. A multiple of one is a bound that needs no model."""
    found = []
    for part in looks(run):
        values = raw_outputs(part).numpy() / run.problem.units
        amounts = (values.std(), np.median(values) - values.min())
        shortfall = {"shortfall": rounded(run.problem.shortfall(part.best()))}
        found.append(shortfall | dict(zip(SPREADS, map(rounded, amounts), strict=True)))
    return {"looks": found}


def evaluators(run: Run) -> Record:
    """Optuna's bound, on the values as they are and with our warp."""
    found = []
    for part in looks(run):
        values, warp = raw_outputs(part), Warps(part).models()[OBJECTIVE].warp
        warped = warp.forward(values)
        lowest = warp.inverse(warped.min() - _by_optuna(part, warped))
        bounds = {EVALUATOR: _by_optuna(part, values), WARPED_EVALUATOR: values.min() - lowest}
        found.append(
            {n: rounded(float(one) / run.problem.units.item()) for n, one in bounds.items()}
        )
    return {"looks": found}


def _by_optuna(run: Run, values: Tensor) -> float:
    """It takes the optimum to be at one of some random points. On a list it gets the rows."""

    def at_the_rows(acquisition: Any, **_: Any) -> tuple[None, float]:
        return None, acquisition.eval_acqf_no_grad(normalised_rows(run.problem)).max()

    trials = as_study(run, values.numpy()).trials
    evaluator = RegretBoundEvaluator(min_n_trials=min(len(trials), 20), seed=run.seed)
    search = SimpleNamespace(optimize_acqf_sample=at_the_rows) if run.problem.rows else optim_sample
    with patch(f"{RegretBoundEvaluator.__module__}.optim_sample", search):
        return float(evaluator.evaluate(trials, StudyDirection.MINIMIZE))
