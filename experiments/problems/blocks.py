"""Tables of options by shared blocks. docs/benchmarks/results.md credits the real ones."""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from es_linconga import Categorical
from experiments.problems.catalogue import CHOOSE
from experiments.problems.problem import Params
from experiments.problems.tables import Rows, data_file

PROMPTS = "simulated prompts"
_CHOOSE = {*CHOOSE, "ucr", PROMPTS}
# How many runs each family gets for a seed. They take its tables in turn.
RUNS = {"amidation": 8, "aryl-scope-ligand": 8, "merck-cn": 8, "ucr": 24, "tser": 24, "mqm": 4}


class BlockTable(NamedTuple):
    space: dict[str, Any]
    settings: list[Params]
    losses: np.ndarray  # options x blocks

    @property
    def regrets(self) -> np.ndarray:
        """Of the options, as shares of the gap from the best one to the median one."""
        return (self.losses.mean(1) - self.losses.mean(1).min()) / self.unit

    @property
    def unit(self) -> float:
        means = self.losses.mean(1)
        return float(np.median(means) - means.min()) or float(np.ptp(means)) or 1.0


def cases(kind: str, split: str, *, has_data: bool = True) -> list[str]:
    """Without the data there are only simulated prompts, on which the defaults were chosen."""
    runs = RUNS | {PROMPTS: 2}
    families = [one for one in runs if (one in _CHOOSE) == (split == "choose")]
    chosen = families if has_data else [PROMPTS]
    return [f"{kind}/{family}/{number}" for family in chosen for number in range(runs[family])]


def simulated_prompts(seed: int, num_prompts: int = 60, num_items: int = 2000) -> BlockTable:
    """Whether each prompt gets each item wrong, in a probit model of skill and difficulty."""
    source = np.random.default_rng(seed)
    skills = -source.gamma(4, 0.2, (num_prompts, 1))
    margins = 1.5 + skills - 1.5 * source.normal(size=num_items)
    losses = source.normal(size=margins.shape) > margins
    settings = [{"prompt": number} for number in range(num_prompts)]
    return BlockTable({"prompt": Categorical(range(num_prompts))}, settings, losses.astype(float))


@lru_cache(4)
def block_table(case: str, seed: int, data: Path | None) -> BlockTable:
    """The options come in a random order, since some methods take them in turn."""
    _, family, number = case.split("/")
    if family == PROMPTS:
        return simulated_prompts(run_seed(case, seed))
    index = pd.read_csv(data_file(data, "blocks/index.csv"))
    own = index[index.family.str.endswith(f"/{family}")]
    entry = own.iloc[int(number) % len(own)]
    frame = pd.read_csv(data_file(data, f"blocks/{entry.source}/{entry['name']}.csv"))
    frame = frame.sample(frac=1, random_state=run_seed(case, seed))
    is_a_block = frame.columns.str.startswith("block_")
    rows, sign = Rows(frame.loc[:, ~is_a_block]), 1 if entry.better == "lower" else -1
    return BlockTable(rows.space, rows.settings, sign * frame.loc[:, is_a_block].to_numpy(float))


def run_seed(case: str, seed: int) -> int:
    return 100 * seed + int(case.rpartition("/")[2])
