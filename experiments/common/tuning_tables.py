"""Tables of real training runs, from Shuhei Watanabe's `simple-hpo-bench`.

The runs are those of HPOBench (Eggensperger et al. 2021), HPOLib (Klein and Hutter 2019) and
NAS-Bench-201 (Dong and Yang 2020).
"""

from functools import cache

import numpy as np
import optuna
from hpo_benchmarks import HPOBench, HPOLib, NASBench201

from es_linconga import Categorical, Integer

SPLITS = {
    "report": ["phoneme", "kc1", "protein_structure", "parkinsons_telemonitoring", "cifar100"],
    "choose": ["car", "australian", "credit_g", "naval_propulsion", "cifar10"],
}


class Table:
    """Every setting of a grid, with the losses of several repeats of its training."""

    def __init__(self, name: str) -> None:
        kinds = (HPOBench, HPOLib, NASBench201)
        bench = next(kind for kind in kinds if name in kind.available_dataset_names)(name)
        (metric,) = bench.metric_names
        sign = 1 if bench.directions[metric] == "minimize" else -1
        self.sizes = {key: len(values) for key, values in bench.search_space.items()}
        self.unordered = {key for key, kind in bench.param_types.items() if kind is str}
        self.space = {
            key: Categorical(range(size)) if key in self.unordered else Integer(0, size - 1)
            for key, size in self.sizes.items()
        }
        # A row's key is the position of each of its values, as a digit.
        self._losses = {key: sign * np.array(row[metric]) for key, row in bench._dataset.items()}
        self._model_sizes = {key: row.get("model_size") for key, row in bench._dataset.items()}
        self._means = np.sort([losses.mean() for losses in self._losses.values()])
        self.lowest = float(self._means[0])

    def rows(self) -> list[dict[str, int]]:
        return [dict(zip(self.sizes, map(int, key), strict=True)) for key in self._losses]

    def _key(self, positions: dict[str, int]) -> str:
        return "".join(str(positions[key]) for key in self.sizes)

    def _row(self, positions: dict[str, int]) -> np.ndarray:
        return self._losses[self._key(positions)]

    def mean_loss(self, positions: dict[str, int]) -> float:
        return float(self._row(positions).mean())

    def model_size(self, positions: dict[str, int]) -> float:
        """The number of weights, which HPOLib's and NAS-Bench-201's tables have."""
        return self._model_sizes[self._key(positions)][0]

    def losses_and_model_sizes(self) -> np.ndarray:
        """The mean loss and the model's size, for every row."""
        return np.array(
            [(row.mean(), self._model_sizes[key][0]) for key, row in self._losses.items()]
        )

    def observe(self, positions: dict[str, int], source: np.random.Generator) -> float:
        """The loss of one of the row's repeats."""
        return float(source.choice(self._row(positions)))

    def regret(self, positions: dict[str, int]) -> float:
        """The share of rows whose mean beats this row's. The best row gets half a row's share."""
        return max(float(self._means.searchsorted(self.mean_loss(positions))), 0.5) / len(
            self._means
        )

    def suggest(self, trial: optuna.Trial) -> dict[str, int]:
        return {
            key: trial.suggest_categorical(key, list(range(size)))
            if key in self.unordered
            else trial.suggest_int(key, 0, size - 1)
            for key, size in self.sizes.items()
        }


load_table = cache(Table)
