"""Tables of learning curves: published ones, and those of boosting, trained here once.

A published one is a `.npz` file with `settings`, their `names`, and `valid`: the validation loss
before training and after each epoch.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.preprocessing import scale

from experiments.problems.problem import FIDELITY, NUM_EPOCHS, OBJECTIVE, Outputs, Params, Problem
from experiments.problems.tables import Rows, data_file, listed
from experiments.problems.variations import FIDELITY_SPACE
from experiments.runner.records import kept_array

PUBLISHED = {
    "LCBench": "lcbench_blood",
    "LSTM with embeddings": "patch128_LSTM128_embed128_bs64",
    "GRU": "patch32_GRU64_avg_bs128",
    "IRNN": "patch32_IRNN64_relu_last_bs128",
    "long LSTM": "patch128_LSTM128_avg_bs64",
    "short LSTM": "patch32_LSTM128_bs128",
    "plain RNN": "patch32_VRNN64_relu_avg_bs128",
}
# A low rate starts poorly and ends well, so these curves cross late.
BOOSTED = {
    "boosting on Friedman 1": partial(datasets.make_friedman1, 500, noise=1.0, random_state=0),
    "boosting on diabetes": partial(datasets.load_diabetes, return_X_y=True),
    "boosting on Friedman 3": partial(datasets.make_friedman3, 500, noise=0.1, random_state=0),
}
_RANGES = {
    "learning_rate": (0.005, 1),
    "max_depth": (1, 7),
    "min_samples_leaf": (1, 60),
    "subsample": (0.15, 1),
}
_NUM_BOOSTED, _TRAINING_ROWS = 500, 300


def _boosted(name: str, settings: pd.DataFrame) -> np.ndarray:
    """The validation error after each tree."""
    X, y = BOOSTED[name]()
    (X, X_valid), (y, y_valid) = (np.split(one, [_TRAINING_ROWS]) for one in (X, scale(y)))
    curves = []
    for params in settings.to_dict("records"):
        model = GradientBoostingRegressor(n_estimators=NUM_EPOCHS, random_state=0, **params)
        stages = model.fit(X, y).staged_predict(X_valid)
        curves.append([np.square(predicted - y_valid).mean() for predicted in stages])
    return np.array(curves)


@cache
def _load(name: str, data: Path | None) -> tuple[Rows, np.ndarray]:
    if name in PUBLISHED:
        found = np.load(data_file(data, f"curves/{PUBLISHED[name]}.npz"))
        settings = pd.DataFrame(found["settings"], columns=found["names"].tolist())
        return Rows(settings), found["valid"][:, 1:].astype(float)
    low, high = np.log(list(_RANGES.values())).T
    logs = np.random.default_rng(0).uniform(low, high, (_NUM_BOOSTED, len(_RANGES)))
    settings = pd.DataFrame(np.exp(logs), columns=list(_RANGES))
    settings[["max_depth", "min_samples_leaf"]] = settings.iloc[:, 1:3].round().astype(int)
    return Rows(settings), kept_array(name, lambda: _boosted(name, settings))


def to_prune(name: str, *, data: Path | None, **_: Any) -> Problem:
    rows, curves = _load(name, data)
    return replace(listed(rows, curves[:, -1]), curve=lambda params: curves[rows.number(params)])


def with_epochs_as_fidelity(name: str, **arguments: Any) -> Problem:
    """Each trial trains from the start."""
    problem = to_prune(name, **arguments)

    def truth(params: Params) -> Outputs:
        return {OBJECTIVE: float(problem.curve(params)[params[FIDELITY] - 1])}

    space, options = {**problem.space, **FIDELITY_SPACE}, {**problem.options, "fidelity": FIDELITY}
    return replace(problem, space=space, truth=truth, options=options, curve=None)
