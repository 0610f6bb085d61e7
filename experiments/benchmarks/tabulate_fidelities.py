"""Train two scikit-learn models over a grid of settings and fidelities, and keep the results.

The data are scikit-learn's digits (Alpaydin and Kaynak 1998). Each image also appears shifted by a
pixel in two ways, which makes the task harder and its error rate finer.
"""

import time
import warnings
from functools import cache
from itertools import product

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from experiments.common.records import Record, output_directory, run_missing

SHARES = [1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]
EPOCHS = [1, 2, 4, 8, 16, 32]
GRIDS = {
    "SVM": {
        "C": np.geomspace(1e-2, 1e3, 8),
        "gamma": np.geomspace(1e-3, 10, 11),
        "components": [6, 12, 24, 48],
    },
    "network": {
        "rate": np.geomspace(1e-4, 0.3, 8),
        "decay": np.geomspace(1e-4, 10, 6),
        "width": [16, 40, 100, 250],
        "batch": [64, 200, 600],
    },
}


def _with_shifts(images: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    source = np.random.default_rng(0)
    padded = np.pad(images / 16, ((0, 0), (1, 1), (1, 1)))
    corners = [(top, left) for top in range(3) for left in range(3) if (top, left) != (1, 1)]
    rows = [
        image[top : top + 8, left : left + 8].ravel()
        for image in padded
        for top, left in [(1, 1), *source.permutation(corners)[:2]]
    ]
    order = source.permutation(len(rows))
    return np.array(rows)[order], labels.repeat(3)[order]


@cache
def digits() -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    """The training set and the validation set. They share no original image."""
    data = load_digits()
    parts = train_test_split(data.images, data.target, test_size=1 / 3, random_state=0)
    return _with_shifts(*parts[::2]), _with_shifts(*parts[1::2])


def train_svm(C: float, gamma: float, components: int) -> list[tuple[float, float]]:
    """The error and the CPU seconds for each share of the data."""
    (X, y), validation = digits()
    results = []
    for share in SHARES:
        count = round(share * len(y))
        start = time.process_time()
        model = make_pipeline(PCA(components), SVC(C=C, gamma=gamma)).fit(X[:count], y[:count])
        results.append((1 - model.score(*validation), time.process_time() - start))
    return results


def train_network(rate: float, decay: float, width: int, batch: int) -> list[tuple[float, float]]:
    """The error and the CPU seconds for each number of epochs, from one run."""
    training, validation = digits()
    options = {"learning_rate_init": rate, "alpha": decay, "batch_size": batch}
    model = MLPClassifier([width], random_state=np.random.RandomState(0), **options)
    results = []
    start = time.process_time()
    for epoch in range(1, EPOCHS[-1] + 1):
        model.partial_fit(*training, classes=range(10))
        if epoch in EPOCHS:
            results.append((1 - model.score(*validation), time.process_time() - start))
    return results


def run(task: str, position: list[int]) -> Record:
    setting = [values[at] for values, at in zip(GRIDS[task].values(), position, strict=True)]
    digits()  # so that loading is not timed
    errors, seconds = np.array((train_svm if task == "SVM" else train_network)(*setting)).T
    return {"errors": errors.round(5).tolist(), "seconds": seconds.round(4).tolist()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = [
        {"task": task, "position": list(position)}
        for task, grid in GRIDS.items()
        for position in product(*(range(len(values)) for values in grid.values()))
    ]
    run_missing(output_directory(__doc__) / "fidelity_tables.jsonl", jobs, run)
