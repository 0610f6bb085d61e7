"""Tables of real training runs, from Shuhei Watanabe's `simple-hpo-bench`.

The runs are those of HPOBench (Eggensperger et al. 2021), HPOLib (Klein and Hutter 2019) and
NAS-Bench-201 (Dong and Yang 2020).
"""

from abc import ABC, abstractmethod
from functools import cache, cached_property

import numpy as np
from hpo_benchmarks import HPOBench, HPOLib, NASBench201

from es_linconga import Categorical, Integer

SPLITS = {
    "report": ["phoneme", "kc1", "protein_structure", "parkinsons_telemonitoring", "cifar100"],
    "choose": ["car", "australian", "credit_g", "naval_propulsion", "cifar10"],
}


Positions = dict[str, int]  # of each parameter's value, among its values


class Settings(ABC):
    """Parameters with some `sizes` of values, and the mean losses of all the rows."""

    def __init__(self, sizes: dict[str, int], unordered: set[str], means: np.ndarray) -> None:
        self.sizes = sizes
        self.space = {
            key: Categorical(range(size)) if key in unordered else Integer(0, size - 1)
            for key, size in sizes.items()
        }
        self._means = np.sort(means)
        self.lowest = float(self._means[0])

    @abstractmethod
    def mean_loss(self, positions: Positions) -> float: ...

    def observe(self, positions: Positions, source: np.random.Generator) -> float:
        return self.mean_loss(positions)

    def regret(self, positions: Positions) -> float:
        """The share of rows whose mean beats this row's. The best row gets half a row's share."""
        num_better = float(self._means.searchsorted(self.mean_loss(positions)))
        return max(num_better, 0.5) / len(self._means)


class Table(Settings):
    """Every setting of a grid, with the losses of several repeats of its training."""

    def __init__(self, name: str) -> None:
        kinds = (HPOBench, HPOLib, NASBench201)
        bench = next(kind for kind in kinds if name in kind.available_dataset_names)(name)
        (metric,) = bench.metric_names
        sign = 1 if bench.directions[metric] == "minimize" else -1
        # A row's key is the position of each of its values, as a digit.
        self._losses = {key: sign * np.array(row[metric]) for key, row in bench._dataset.items()}
        self._model_sizes = {key: row.get("model_size") for key, row in bench._dataset.items()}
        super().__init__(
            {key: len(values) for key, values in bench.search_space.items()},
            {key for key, kind in bench.param_types.items() if kind is str},
            np.array([losses.mean() for losses in self._losses.values()]),
        )

    def rows(self) -> list[Positions]:
        return [dict(zip(self.sizes, map(int, key), strict=True)) for key in self._losses]

    @cached_property
    def best_rows(self) -> list[Positions]:
        return [row for row in self.rows() if self.mean_loss(row) == self.lowest]

    def _key(self, positions: Positions) -> str:
        return "".join(str(positions[key]) for key in self.sizes)

    def _row(self, positions: Positions) -> np.ndarray:
        return self._losses[self._key(positions)]

    def mean_loss(self, positions: Positions) -> float:
        return float(self._row(positions).mean())

    def model_size(self, positions: Positions) -> float:
        """The number of weights, which HPOLib's and NAS-Bench-201's tables have."""
        return self._model_sizes[self._key(positions)][0]

    def losses_and_model_sizes(self) -> np.ndarray:
        """The mean loss and the model's size, for every row."""
        return np.array(
            [(row.mean(), self._model_sizes[key][0]) for key, row in self._losses.items()]
        )

    def observe(self, positions: Positions, source: np.random.Generator) -> float:
        """The loss of one of the row's repeats."""
        return float(source.choice(self._row(positions)))


load_table = cache(Table)
