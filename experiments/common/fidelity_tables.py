"""The tables that `tabulate_fidelities` made, as problems with a cheap fidelity."""

from functools import cache
from pathlib import Path

import numpy as np

from es_linconga import Integer
from experiments.benchmarks.tabulate_fidelities import EPOCHS, GRIDS
from experiments.common.records import load
from experiments.common.spaces import Params

FIDELITY = "size"  # epochs, or thirty-seconds of the data
SIZES = EPOCHS
FIDELITY_SPACE = {FIDELITY: Integer(SIZES[0], SIZES[-1], log=True)}
_PATH = Path(__file__).parents[1] / "results" / "fidelity_tables.jsonl"


class FidelityTable:
    """A setting is a position in the grid. Costs are in units of the mean full training.

    With `misleads`, the cheap errors are those of the opposite setting in the grid.
    """

    def __init__(self, task: str, *, misleads: bool) -> None:
        self.space = {name: Integer(0, len(values) - 1) for name, values in GRIDS[task].items()}
        self.can_resume = task == "network"
        shape = (*(len(values) for values in GRIDS[task].values()), len(SIZES))
        rows = sorted((r for r in load(_PATH) if r["task"] == task), key=lambda r: r["position"])
        self._errors = np.reshape([row["errors"] for row in rows], shape)
        if misleads:
            self._errors[..., :-1] = np.flip(self._errors[..., :-1], tuple(range(len(self.space))))
        seconds = np.reshape([row["seconds"] for row in rows], shape)
        self._costs = seconds / seconds[..., -1].mean()
        self._ranked = np.sort(self._errors[..., -1].ravel())
        self.lowest = float(self._ranked[0])

    def observe(self, params: Params, size: int) -> tuple[float, float]:
        """The error, and the cost of training from the start."""
        cell = (*(params[name] for name in self.space), SIZES.index(size))
        return float(self._errors[cell]), float(self._costs[cell])

    def regret(self, params: Params | None) -> float:
        """The share of settings that are better at full fidelity, or half a setting's."""
        if params is None:
            return 0.5  # that of a random guess
        rank = self._ranked.searchsorted(self.observe(params, SIZES[-1])[0])
        return max(float(rank), 0.5) / len(self._ranked)


load_fidelity_table = cache(FidelityTable)
