"""The time of a decision to prune, in a study that has 1,000 trials or more."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import optuna
from optuna.trial import TrialState

from es_linconga import Optimizer
from es_linconga.integrations.optuna import PruneWhenSure
from experiments.common.records import Record, output_directory, run_missing, show, timed
from experiments.common.spaces import cube

SPACE = cube(6)
STEPS = range(1, 51)
_BEFORE, _TIMED = 1000, 200  # trials


def _run(
    point: np.ndarray, report: Callable, should_prune: Callable, seconds: list[float]
) -> float | None:
    """The result of a made-up run, or `None` if it was pruned."""
    source = np.random.default_rng(int(1e9 * point[0]))
    for step in STEPS:
        loss = (
            np.square(point - 0.4).sum() + math.exp(-step * point[0] / 5) + 0.01 * source.normal()
        )
        report(step, loss)
        stops, own = timed(should_prune)
        seconds.append(own)
        if stops:
            return None
    return loss


def run(method: str) -> Record:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    pruner = optuna.pruners.MedianPruner() if "Median" in method else PruneWhenSure()
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), pruner=pruner)
    optimizer, source = Optimizer(SPACE, seed=0), np.random.default_rng(0)

    def in_optimizer(seconds: list[float]) -> None:
        point = source.random(len(SPACE))
        trial = optimizer.ask(fixed=dict(zip(SPACE, point, strict=True)))
        report = partial(optimizer.report, trial)
        loss = _run(point, report, partial(optimizer.should_prune, trial), seconds)
        optimizer.tell(trial, loss, pruned=loss is None)

    def in_optuna(seconds: list[float]) -> None:
        trial = study.ask()
        point = np.array([trial.suggest_float(name, 0, 1) for name in SPACE])
        loss = _run(
            point, lambda step, value: trial.report(value, step), trial.should_prune, seconds
        )
        study.tell(trial, loss, TrialState.PRUNED if loss is None else None)

    seconds: list[float] = []
    for number in range(_BEFORE + _TIMED):
        (in_optimizer if method == "`Optimizer`" else in_optuna)(
            seconds if number >= _BEFORE else []
        )
    ms = 1e3 * np.array(seconds)
    return {"mean, ms": ms.mean(), "longest, ms": ms.max(), "over 10 ms": f"{(ms > 10).mean():.1%}"}


if __name__ == "__main__":
    jobs = [{"method": name} for name in ("`Optimizer`", "PruneWhenSure", "MedianPruner")]
    show(run_missing(output_directory(__doc__) / "pruning_time.jsonl", jobs, run))
