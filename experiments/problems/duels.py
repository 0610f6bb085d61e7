"""A problem whose settings can only be compared, and real people's choices between light fields."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from experiments.problems.problem import OBJECTIVE, PRECISION, Params, Problem
from experiments.problems.tables import Rows, data_file

JUDGES = {"consistent": 0.0, "noisy": 0.1}  # the deviation of each perceived loss, in `units`
_START = 5  # duels, in which a champion meets random settings. They are the same for every method
SCENES = {
    "choose": "Barcelona Bikes Blob Car",
    "report": "Chair Cobblestone Corner Furniture Gallery LivingRoom Mannequin Room Toys WorkShop",
}


class Tournament:
    """The duels of one run.

    Attributes:
        duels: The winner and the loser of each.
    """

    def __init__(self, problem: Problem, judge: str, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self._deviation = JUDGES[judge] * problem.units.item()
        self._source = np.random.default_rng(seed)
        self.duels: list[tuple[Params, Params]] = []
        self.play(*self.random_pair())
        self.challenge_at_random(_START)

    def random_pair(self) -> list[Params]:
        if rows := self.problem.rows:
            return [rows[n] for n in self._source.choice(len(rows), 2, replace=False)]
        return [self.problem.random_setting(self._source) for _ in range(2)]

    def challenge_at_random(self, num_duels: int) -> None:
        while len(self.duels) < num_duels:
            self.play(self.champion, next(p for p in self.random_pair() if p != self.champion))

    @property
    def champion(self) -> Params:
        return self.duels[-1][0]

    @property
    def tried(self) -> list[Params]:
        return list({repr(one): one for duel in self.duels for one in duel}.values())

    def loss(self, params: Params) -> float:
        return self.problem.truth(params)[OBJECTIVE]

    def play(self, first: Params, second: Params) -> tuple[Params, Params]:
        """Between equal losses, even a consistent judge tosses a coin."""
        lead, error = self.loss(second) - self.loss(first), math.sqrt(2) * self._source.normal()
        has_won = (lead + self._deviation * error or error) > 0
        self.duels.append((first, second) if has_won else (second, first))
        return self.duels[-1]

    def chance(self, lead: float) -> float:
        """That a setting wins whose loss is lower by this much."""
        if self._deviation:
            return float(ndtr(lead / (math.sqrt(2) * self._deviation)))
        return 0.5 if abs(lead) <= PRECISION * self.problem.units.item() else float(lead > 0)


class Choices(NamedTuple):
    rows: Rows
    pairs: np.ndarray  # `n x 2` numbers of rows: the winner and the loser


def light_fields(kind: str, split: str, *, has_data: bool = True) -> list[str]:
    return [f"{kind}/{scene}" for scene in SCENES[split].split() if has_data]


def light_field(scene: str, data: Path | None) -> Choices:
    """Every judge's choices, without the ties."""
    stem = f"preferences/pwcmp/lightfield-{scene}"
    items = pd.read_csv(data_file(data, f"{stem}.items.csv"), index_col="item")
    counts = pd.read_csv(data_file(data, f"{stem}.pairs.csv"))
    pairs = np.stack([items.index.get_indexer(counts[side]) for side in "ab"], 1)
    won = [pairs.repeat(counts.a_wins, 0), pairs[:, ::-1].repeat(counts.b_wins, 0)]
    return Choices(Rows(items), np.concatenate(won))
