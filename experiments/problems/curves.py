"""Tables of learning curves: published ones, and those of models that are trained here, once.

A published one is a `.npz` file with `settings`, their `names`, and `valid`: the validation loss
before training and after each epoch.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.problems.problem import FIDELITY, OBJECTIVE, Outputs, Params, Problem
from experiments.problems.tables import Rows, data_file, listed
from experiments.problems.training import TRAININGS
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
_NUM_TRAINED = 500


@cache
def _load(name: str, data: Path | None) -> tuple[Rows, np.ndarray]:
    if name in PUBLISHED:
        found = np.load(data_file(data, f"curves/{PUBLISHED[name]}.npz"))
        settings = pd.DataFrame(found["settings"], columns=found["names"].tolist())
        return Rows(settings), found["valid"][:, 1:].astype(float)
    names, train = TRAININGS[name]
    points = np.random.default_rng(0).random((_NUM_TRAINED, len(names)))
    curves = kept_array(name, lambda: np.transpose(list(train(points))))
    return Rows(pd.DataFrame(points, columns=names)), curves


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
