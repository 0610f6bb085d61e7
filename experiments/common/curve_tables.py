"""Learning curves as problems: recorded ones, and those of models that are trained on the spot.

The recorded ones are from TaskSet (Metz et al. 2020) and LCBench (Zimmer et al. 2021). Each is a
`.npz` file in the folder `curves`, with `settings`, their `names`, and `valid`: the validation loss
before training and after each of 50 epochs. There a trial runs the nearest recorded setting.
"""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import rankdata

from es_linconga import Real
from experiments.common.live_curves import TRAININGS, Training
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
CASES = {split: [*names, *TRAININGS[split]] for split, names in _PUBLIC.items()}
_NUM_REFERENCES = 500  # random settings of a live problem, against which a loss is ranked
_REFERENCES = ROOT / "output" / "curves"  # they take up to a few minutes each to train


class RecordedSettings:
    """Each parameter is the quantile of a recorded one, so every method gets the same scales."""

    def __init__(self, names: list[str], settings: np.ndarray) -> None:
        self.space = {str(name): Real(0, 1) for name in names}
        self.points = (rankdata(settings, axis=0) - 0.5) / len(settings)

    def row(self, params: dict[str, Any]) -> int:
        point = [params[name] for name in self.space]
        return int(np.square(self.points - point).sum(1).argmin())


def share_that_is_better(losses: np.ndarray, loss: float) -> float:
    """The regret. That of the best is half a setting's share, so that it has a logarithm."""
    return max(int((losses < loss).sum()), 0.5) / len(losses) if np.isfinite(loss) else 1.0


class CurveTable(RecordedSettings):
    """`S x 50` curves of some settings, which also decide the regret of a loss."""

    def __init__(self, names: list[str], settings: np.ndarray, curves: np.ndarray) -> None:
        super().__init__(names, settings)
        self.curves = curves.astype(float)

    def train(self, params: dict[str, Any]) -> Iterator[float]:
        """The loss after each epoch."""
        return iter(self.curves[self.row(params)].tolist())

    def loss_after(self, params: dict[str, Any], epochs: int) -> float:
        return next(islice(self.train(params), epochs - 1, None))

    def regret(self, loss: float) -> float:
        return share_that_is_better(self.curves[:, -1], loss)


class LiveCurves(CurveTable):
    def __init__(self, name: str, training: Training) -> None:
        points = np.random.default_rng(0).random((_NUM_REFERENCES, len(training.names)))
        if not (path := _REFERENCES / f"{name}.npy").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, np.transpose(list(training.train(points))))
        super().__init__(training.names, points, np.load(path))
        self._training = training

    def train(self, params: dict[str, Any]) -> Iterator[float]:
        point = np.array([[params[name] for name in self.space]])
        return (losses.item() for losses in self._training.train(point))


@cache
def load_curves(name: str, data: Path) -> CurveTable:
    if training := (TRAININGS["report"] | TRAININGS["choose"]).get(name):
        return LiveCurves(name, training)
    if not (path := data / "curves" / f"{name}.npz").exists():
        raise SystemExit(
            f"{path} is missing. The curves come from github.com/machinelearningnuremberg/DPL "
            "and github.com/ltiao/LCBenchLite. Name their folder with --data."
        )
    recorded = np.load(path)
    return CurveTable(recorded["names"], recorded["settings"], recorded["valid"][:, 1:])
