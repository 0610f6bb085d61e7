"""Learning curves of small torch networks and of scikit-learn's boosting, a step at a time.

A high rate under a decaying schedule, or a low one in boosting, starts poorly and ends well. So
these curves cross late. Shapes: S settings train at once, each given by d numbers from 0 to 1.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from sklearn import datasets
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from experiments.problems.problem import NUM_EPOCHS

_WIDEST = 32
_BATCH = 128
_TREES_A_STEP = 3
# Each is searched on a log scale.
_NETWORK_RANGES = {
    "rate": (1e-3, 3),
    "one less momentum": (0.03, 1),
    "decay": (1e-6, 0.1),
    "width": (4, _WIDEST),
    "first weights": (0.05, 3),
    "input noise": (0.01, 1),
}
_BOOSTING_RANGES = {"rate": (0.005, 1), "depth": (1, 7), "leaf": (1, 60), "rows": (0.15, 1)}

_DATA = {
    "digits": partial(datasets.load_digits, return_X_y=True),
    "cancer": partial(datasets.load_breast_cancer, return_X_y=True),
    "clusters": partial(datasets.make_classification, 1200, 16, n_informative=10, n_classes=4),
    "Friedman 1": partial(datasets.make_friedman1, 900, noise=1.0),
    "Friedman 3": partial(datasets.make_friedman3, 600, noise=0.1),
}
# From the share of the training that is done, to the share of the rate.
_SCHEDULES = {
    "constant": lambda done: 1.0,
    "cosine": lambda done: (1 + math.cos(math.pi * done)) / 2,
    "a late drop": lambda done: 1.0 if done < 0.8 else 0.05,
    "one cycle": lambda done: 0.01 + min(done / 0.3, (1 - done) / 0.7),
}


@cache
def _split(name: str) -> list[np.ndarray]:
    make = _DATA[name]
    X, y = make() if "return_X_y" in make.keywords else make(random_state=0)
    y = scale(y) if y.dtype == float else y
    return train_test_split(scale(X), y, test_size=0.4, random_state=0)


def _settings(ranges: dict[str, tuple[float, float]], points: np.ndarray) -> np.ndarray:
    low, high = np.log(list(ranges.values())).T
    return np.exp(low + (high - low) * points)


def _train_network(data: str, schedule: str, points: np.ndarray) -> Iterator[np.ndarray]:
    """One hidden layer, and SGD with momentum. It yields `S` validation losses after each epoch."""
    settings = _settings(_NETWORK_RANGES, points)
    rate, friction, decay, width, size, noise = torch.tensor(settings.T).float()[..., None, None]
    X, X_valid, y, y_valid = map(torch.tensor, _split(data))
    X, X_valid = X.float(), X_valid.float()
    generator = torch.Generator().manual_seed(0)
    randn = partial(torch.randn, generator=generator)
    outputs = 1 if y.is_floating_point() else int(y.max()) + 1
    shapes = [(X.shape[1], _WIDEST), (1, _WIDEST), (_WIDEST, outputs), (1, outputs)]
    weights = [(size * randn(one) / 6).requires_grad_() for one in shapes]
    velocities = [torch.zeros_like(one) for one in weights]

    def losses(inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        hidden = (inputs @ weights[0] + weights[1]).relu() * (torch.arange(_WIDEST) < width)
        found = hidden @ weights[2] + weights[3]
        if outputs == 1:
            return (found[..., 0] - targets.float()).square().mean(1)
        return -found.log_softmax(-1)[:, torch.arange(len(targets)), targets].mean(1)

    for epoch in range(NUM_EPOCHS):
        step = rate * _SCHEDULES[schedule](epoch / NUM_EPOCHS)
        for batch in torch.randperm(len(X), generator=generator).split(_BATCH):
            loss = losses(X[batch] + noise * randn(X[batch].shape), y[batch]).sum()
            gradients = torch.autograd.grad(loss, weights)
            for weight, velocity, gradient in zip(weights, velocities, gradients, strict=True):
                velocity.mul_(1 - friction).add_(gradient + decay * weight.data)
                weight.data -= step * velocity
        # Tiny numbers would slow the processor down a hundredfold.
        for own in (*weights, *velocities):
            own.data.masked_fill_(own.abs() < 1e-12, 0)
        yield losses(X_valid, y_valid).detach().double().numpy()


def _train_boosting(data: str, points: np.ndarray) -> Iterator[np.ndarray]:
    """It yields `S` validation errors after every few trees."""
    X, X_valid, y, y_valid = _split(data)
    models = [
        GradientBoostingRegressor(
            learning_rate=rate,
            max_depth=round(depth),
            min_samples_leaf=round(leaf),
            subsample=min(rows, 1.0),
            max_features=0.5,
            random_state=0,
            warm_start=True,
        )
        for rate, depth, leaf, rows in _settings(_BOOSTING_RANGES, points)
    ]
    for step in range(1, NUM_EPOCHS + 1):
        for model in models:
            model.set_params(n_estimators=_TREES_A_STEP * step).fit(X, y)
        yield np.array([np.square(model.predict(X_valid) - y_valid).mean() for model in models])


class Training(NamedTuple):
    names: list[str]
    train: Callable[[np.ndarray], Iterator[np.ndarray]]  # from `S x d` points


def network(data: str, schedule: str) -> Training:
    return Training(list(_NETWORK_RANGES), partial(_train_network, data, schedule))


def boosting(data: str) -> Training:
    return Training(list(_BOOSTING_RANGES), partial(_train_boosting, data))


TRAININGS = {
    "digits, cosine": network("digits", "cosine"),
    "Friedman 1, a late drop": network("Friedman 1", "a late drop"),
    "clusters, one cycle": network("clusters", "one cycle"),
    "Friedman 1, boosting": boosting("Friedman 1"),
    "clusters, a late drop": network("clusters", "a late drop"),
    "Friedman 3, cosine": network("Friedman 3", "cosine"),
    "cancer, constant": network("cancer", "constant"),
    "Friedman 3, boosting": boosting("Friedman 3"),
}
