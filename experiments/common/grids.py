"""Grids of settings that were really run, each with one or more measured results.

SS-* are software configurations, collected by Menzies and colleagues in GitHub timm/moot. nmt-* are
translation models, from Zhang and Duh (2020), GitHub Este1le/hpo_nmt. For the reactions, see
`pools.py`.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.common import pools, tuning_tables
from experiments.common.tuning_tables import Positions, Settings

REACTIONS = ["arylation", "Suzuki"]
SPLITS = {
    "report": ["SS-C", "SS-J", "SS-L", "SS-Q", "nmt-so-en", "nmt-ja-en"],
    "choose": ["SS-A", "SS-D", "SS-H", "SS-M", "nmt-en-ja", "nmt-zh-en"],
}
# The problems with one objective on which results are reported.
REAL_TABLES = {
    "tuning tables": tuning_tables.SPLITS["report"],
    "reactions": REACTIONS,
    "software": SPLITS["report"][:4],
}


class Grid(Settings):
    """Most grids have holes. No method is told of them: a trial there runs the nearest row.

    Attributes:
        losses: `n x m`, for the rows.
    """

    def __init__(self, folder: Path, name: str) -> None:
        file = pools.FILES[name] if name in REACTIONS else f"objectives/{name}.csv"
        table = pools.read_table(folder / file, __doc__).rename(columns={"yield": "yield+"})
        results = [column for column in table if column[-1] in "+-"]
        self.losses = table[results].to_numpy() * [1 if c[-1] == "-" else -1 for c in results]
        inputs = table.drop(columns=results)
        inputs = inputs.loc[:, inputs.nunique() > 1]
        unordered = {key for key in inputs if not pd.api.types.is_numeric_dtype(inputs[key])}
        super().__init__(inputs.nunique().to_dict(), unordered, self.losses[:, 0])
        self._rows = inputs.rank(method="dense").to_numpy(float) - 1

    def losses_at(self, positions: Positions) -> np.ndarray:
        steps = (self._rows - [positions[key] for key in self.sizes]) / list(self.sizes.values())
        return self.losses[np.abs(steps).sum(1).argmin()]

    def mean_loss(self, positions: Positions) -> float:
        """Of the first result."""
        return float(self.losses_at(positions)[0])


load_grid = cache(Grid)


def load_real_table(folder: Path, name: str) -> Settings:
    """A grid from the folder, or a tuning table from its package."""
    is_a_tuning_table = any(name in names for names in tuning_tables.SPLITS.values())
    return tuning_tables.load_table(name) if is_a_tuning_table else load_grid(folder, name)
