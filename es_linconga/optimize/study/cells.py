"""The trials of a task that has `blocks`, as the cells of a table of settings by blocks.

Shapes: n trials, at u distinct points of d coordinates.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from es_linconga.models.lookup import Lookup, keys_of
from es_linconga.models.measurements import Pooling
from es_linconga.models.pooling import Results, plain_means, pool
from es_linconga.optimize.study.blocks import Blocks
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Outcome, Trial


class Cells:
    """A pending trial takes up its cell, and an abandoned one does not.

    A cell that has failed once is open to a second attempt, if its setting has worked elsewhere.
    A setting that has never worked, or has failed twice in one cell, counts as failed.

    Attributes:
        points: `u x d`, in the order of their first trials.
        params: Their settings, which decoding a point could change in the last digits.
        counts: `u`: how many cells each has taken.
        is_open: `u`: which have a cell left, and have not failed.
        summaries: For each setting that has a result, its last such trial, with the estimated mean
            of each output over all the blocks as its outcome.
        numbers: For each of those, the numbers of all the trials that it stands for.
        sizes: For each of those, how many results it stands for.
        pooling: By output, for those summaries.
        degrees: By output, the degrees of freedom behind its errors.
    """

    def __init__(self, task: Task, blocks: Blocks, trials: Sequence[Trial]) -> None:
        self._blocks = blocks
        trials = [one for one in trials if one.state != "abandoned" and one.block is not None]
        points = task.space.to_points([trial._params for trial in trials])
        _, firsts, by_key = np.unique(keys_of(points), return_index=True, return_inverse=True)
        self.points = points[np.sort(firsts)]
        self.params = [trials[first].params for first in np.sort(firsts)]
        settings = firsts.argsort().argsort()[by_key]
        positions = np.array([blocks.positions[trial.block] for trial in trials], np.int64)
        cells = settings * len(blocks.labels) + positions
        is_told = np.array([bool(trial.outcomes) for trial in trials], bool)
        told = np.flatnonzero(is_told)
        shown, sizes = np.unique(settings[told], return_counts=True)
        groups = np.split(told[settings[told].argsort(kind="stable")], sizes.cumsum())[:-1]
        numbers = np.array([trial.number for trial in trials], int)
        self.numbers = [np.unique(numbers[group]).tolist() for group in groups]
        self.sizes = torch.from_numpy(sizes)

        self.pooling: dict[str, Pooling] = {}
        self.degrees: dict[str, float] = {}
        outcomes: list[dict[str, Outcome]] = [{} for _ in shown]
        has_failed = np.zeros(len(self.points), bool)
        is_failure = np.zeros(len(trials), bool)
        for name, output in task.outputs.items():
            own = [trial.outcomes.get(name) for trial in trials]
            rows = np.flatnonzero([one is not None for one in own])
            values = np.array([one.value for one in own if one is not None])
            is_failure[rows[~np.isfinite(values)]] = True
            found = self._estimates(name, cells[rows], values, output.sign or 1, shown)
            for setting, outcome in found.items():
                outcomes[shown.searchsorted(setting)][name] = outcome
                has_failed[setting] |= math.isnan(outcome.value)
        pairs = zip(groups, outcomes, strict=True)
        self.summaries = [replace(trials[own[-1]], outcomes=one, block=None) for own, one in pairs]

        failed, failures = np.unique(cells[is_failure], return_counts=True)
        taken = np.union1d(cells[~is_failure], failed[failures > 1])
        self._settings, self._positions = np.divmod(taken, len(blocks.labels))
        self.counts = torch.from_numpy(np.bincount(self._settings, minlength=len(self.points)))
        self.is_open = (self.counts < len(blocks.labels)) & ~torch.from_numpy(has_failed)
        self.is_open &= blocks.are_revisited

    def _estimates(
        self, name: str, cells: np.ndarray, values: np.ndarray, sign: int, shown: np.ndarray
    ) -> dict[int, Outcome]:
        """By setting, from one output's values. Repeats of a cell are averaged."""
        size, is_sound = len(self._blocks.labels), np.isfinite(values)
        sound, cell_of = np.unique(cells[is_sound], return_inverse=True)
        failed, failures = np.unique(cells[~is_sound], return_counts=True)
        is_fatal = ((failures > 1) & ~np.isin(failed, sound)) | ~np.isin(
            failed // size, sound // size
        )
        found = dict.fromkeys((failed[is_fatal] // size).tolist(), Outcome(math.nan, None))
        if not (is_kept := ~np.isin(sound // size, list(found))).any():
            return found
        (kept, settings), (_, blocks) = (
            np.unique(one, return_inverse=True) for one in np.divmod(sound[is_kept], size)
        )
        results = Results(settings, blocks, plain_means(cell_of, sign * values[is_sound])[is_kept])
        means, stderr, own, self.degrees[name] = pool(results, size, new_data=self._blocks.new_data)
        rows = torch.from_numpy(shown.searchsorted(kept))
        correlation = (
            torch.eye(len(shown)).double().index_put((rows[:, None], rows), own.correlation)
        )
        deviation = torch.zeros(len(shown)).double().index_put((rows,), own.deviation)
        self.pooling[name] = Pooling(correlation, deviation)
        estimates = map(Outcome, (sign * means).tolist(), stderr.tolist())
        return found | dict(zip(kept.tolist(), estimates, strict=True))

    def find(self, points: Tensor) -> Tensor:
        """The positions of `m x d` points among the settings, or -1."""
        if not len(self.points):
            return torch.full((len(points),), -1)
        positions, is_there = Lookup(keys_of(self.points))(keys_of(points))
        return positions.where(is_there, -1)

    def free_blocks(self, setting: int, order: np.ndarray) -> np.ndarray:
        """The positions of its free blocks: the most used first, and then in `order`."""
        uses = np.bincount(self._positions, minlength=len(order))
        order = order[(-uses[order]).argsort(kind="stable")]
        return order[~np.isin(order, self._positions[self._settings == setting])]
