"""Calibration: how a regret bound does over all assessments, doubted or not."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from experiments.benchmarks.scores import as_frame
from experiments.benchmarks.searches import Answers
from experiments.methods.answers import LEVELS
from experiments.methods.bounds import EVALUATOR, SPREADS, WARPED_EVALUATOR, evaluators, spreads
from experiments.problems.problem import PRECISION
from experiments.runner.declaration import Selection
from experiments.runner.pool import Runner
from experiments.runner.records import Record
from experiments.runner.statistics import Estimate, jackknife, share_of
from experiments.runner.tables import Table

CONFIDENCE = 0.95
# In `units`. A greater shortfall or bound counts as this, so that one infinity decides no mean.
_CAP = 2.0
_MULTIPLES = np.geomspace(0.01, 100, 201)


def looks_of(records: list[Record]) -> pd.DataFrame:
    """A row for each assessment, indexed by its kind, family, seed, method and look."""
    frame = as_frame(
        {name: record[name] for name in ("case", "seed", "method")} | one | {"look": look}
        for record in records
        for look, one in zip(("halfway", "at the end"), record["looks"], strict=True)
    ).set_index(["method", "look"], append=True)
    return frame.assign(bound=bound_at(frame, CONFIDENCE)) if "bounds" in frame else frame


def bound_at(looks: pd.DataFrame, level: float) -> pd.Series:
    return looks.bounds.str[LEVELS.index(level)]


def holds(looks: pd.DataFrame) -> pd.Series:
    return looks.shortfall <= looks.bound + PRECISION


def pinball(looks: pd.DataFrame) -> pd.Series:
    """The loss that the true 95% quantile minimises. It punishes a miss, and also a loose bound."""
    excess = looks.shortfall.clip(upper=_CAP) - looks.bound.clip(upper=_CAP)
    return np.maximum(CONFIDENCE * excess, (CONFIDENCE - 1) * excess)


def pinball_ratio(ours: pd.DataFrame, other: pd.DataFrame) -> Estimate:
    """Over the assessments that both have."""
    losses = pd.DataFrame({"ours": pinball(ours), "other": pinball(other)}).dropna()
    return jackknife(lambda means: means.ours / means.other, losses)


def lift_of_a_doubt(looks: pd.DataFrame) -> Estimate:
    """How many times as often the bound fails under a doubt as without one."""
    fails, doubted = ~holds(looks), looks.doubted
    shares = pd.DataFrame({"doubted": doubted, "both": fails & doubted, "other": fails & ~doubted})
    return jackknife(lambda one: one.both / one.doubted * (1 - one.doubted) / one.other, shares)


def summary(looks: pd.DataFrame) -> Record:
    return {
        "assessments": len(looks),
        "the bound holds": share_of(holds(looks)).as_share(),
        "its median": float(looks.bound.median()),
        "doubted": share_of(looks.doubted).as_share(),
        "fails under a doubt, over without": lift_of_a_doubt(looks).as_text(),
    }


def best_multiple(choosing: pd.DataFrame) -> tuple[str, float]:
    """The measure of spread, and the multiple of it, that have the least pinball loss."""

    def loss(spread: str, multiple: float) -> float:
        bounded = choosing.assign(bound=multiple * choosing[spread])
        return pinball(bounded).groupby("family").mean().mean()

    return min(((one, k) for one in SPREADS for k in _MULTIPLES), key=lambda pair: loss(*pair))


def against_baselines(
    ours: pd.DataFrame, runs: list[Record], choosing: list[Record], runner: Runner
) -> Table:
    """Our bound beside the others, on some runs. The multiple is set on the `choosing` runs."""

    def looks_by(judge: Callable, package: str, histories: list[Record]) -> pd.DataFrame:
        return looks_of(Answers(judge, package=package).of(histories, runner, Selection()))

    spread_of_choosing = looks_by(spreads, "numpy", choosing)
    by_optuna, rows = looks_by(evaluators, "optuna", runs), []
    for kind, own in looks_by(spreads, "numpy", runs).groupby("kind", sort=False):
        spread, multiple = best_multiple(spread_of_choosing.loc[[kind]])
        bounds = {
            "ours": ours.reindex(own.index),
            f"{multiple:.2g} × {spread}": own.assign(bound=multiple * own[spread]),
            **{name: own.assign(bound=by_optuna[name]) for name in (EVALUATOR, WARPED_EVALUATOR)},
        }
        rows += [
            {"studies": kind, "bound": name, "holds": share_of(holds(looks)).as_share()}
            | {"its median": float(looks.bound.median())}
            | {"pinball loss": float(pinball(looks).groupby("family").mean().mean())}
            | {"ours over it": "" if name == "ours" else pinball_ratio(ours, looks).as_text()}
            for name, looks in bounds.items()
        ]
    return rows
