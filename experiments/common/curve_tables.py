"""Recorded learning curves, as problems. A trial runs the recorded setting that is nearest to it.

The public ones are from TaskSet (Metz et al. 2020) and LCBench (Zimmer et al. 2021). Each is a
`.npz` file in the folder `curves`, with `settings`, their `names`, and `valid`: the validation loss
before training and after each of 50 epochs.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from scipy.stats import rankdata

from es_linconga import Real
from experiments.common.own_curves import MAKERS, NUM_STEPS
from experiments.common.records import ROOT

_PUBLIC = {
    "report": [
        "lcbench_blood",
        "patch128_LSTM128_embed128_bs64",
        "patch32_GRU64_avg_bs128",
        "patch32_IRNN64_relu_last_bs128",
    ],
    "choose": [
        "patch128_LSTM128_avg_bs64",
        "patch32_LSTM128_bs128",
        "patch32_VRNN64_relu_avg_bs128",
    ],
}
CASES = {split: [*names, *MAKERS[split]] for split, names in _PUBLIC.items()}
_OWN_FOLDER = ROOT / "output" / "curves"  # they take up to a minute each to make


class RecordedSettings:
    """Each parameter is the quantile of a recorded one, so every method gets the same scales."""

    def __init__(self, names: list[str], settings: np.ndarray) -> None:
        self.space = {str(name): Real(0, 1) for name in names}
        self.points = (rankdata(settings, axis=0) - 0.5) / len(settings)

    def suggest(self, trial: optuna.Trial) -> dict[str, float]:
        return {name: trial.suggest_float(name, 0, 1) for name in self.space}

    def row(self, params: dict[str, Any]) -> int:
        point = [params[name] for name in self.space]
        return int(np.square(self.points - point).sum(1).argmin())


def share_that_is_better(losses: np.ndarray, loss: float) -> float:
    """The regret. That of the best is half a setting's share, so that it has a logarithm."""
    return max(int((losses < loss).sum()), 0.5) / len(losses) if np.isfinite(loss) else 1.0


class CurveTable(RecordedSettings):
    def __init__(self, recorded: Any) -> None:
        super().__init__(recorded["names"], recorded["settings"])
        self.curves = recorded["valid"][:, -NUM_STEPS:].astype(float)

    def curve(self, params: dict[str, Any]) -> np.ndarray:
        return self.curves[self.row(params)]

    def regret(self, loss: float) -> float:
        return share_that_is_better(self.curves[:, -1], loss)


@cache
def load_curves(name: str, data: Path) -> CurveTable:
    if make := (MAKERS["report"] | MAKERS["choose"]).get(name):
        path = _OWN_FOLDER / f"{name}.npz"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, **make())
    elif not (path := data / "curves" / f"{name}.npz").exists():
        raise SystemExit(
            f"{path} is missing. The curves come from github.com/machinelearningnuremberg/DPL "
            "and github.com/ltiao/LCBenchLite. Name their folder with --data."
        )
    return CurveTable(np.load(path))
