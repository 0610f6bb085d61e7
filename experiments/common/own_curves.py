"""Learning curves of small torch networks and of scikit-learn's boosting, for random settings.

A high rate under a decaying schedule, or a low one in boosting, starts poorly and ends well. So
these curves cross late. Shapes: S settings, which all train at once.
"""

import math
from functools import partial

import numpy as np
import torch
from sklearn import datasets
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

NUM_STEPS = 50
_NUM_SETTINGS = 500
_WIDEST = 32
_BATCH = 64
_TREES_A_STEP = 3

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


def _split(name: str) -> list[np.ndarray]:
    make = _DATA[name]
    X, y = make() if "return_X_y" in make.keywords else make(random_state=0)
    y = scale(y) if y.dtype == float else y
    return train_test_split(scale(X), y, test_size=0.4, random_state=0)


def _settings(ranges: dict[str, tuple[float, float]]) -> np.ndarray:
    """`S x d`, even on a log scale."""
    low, high = np.log(list(ranges.values())).T
    return np.exp(np.random.default_rng(0).uniform(low, high, (_NUM_SETTINGS, len(ranges))))


def network(data: str, schedule: str) -> dict[str, np.ndarray]:
    """One hidden layer, and SGD with momentum. The curve is the validation loss of each epoch."""
    ranges = {
        "rate": (1e-3, 3),
        "one less momentum": (0.03, 1),
        "decay": (1e-6, 0.1),
        "width": (4, _WIDEST),
        "first weights": (0.05, 3),
        "input noise": (0.01, 1),
    }
    settings = _settings(ranges)
    rate, friction, decay, width, size, noise = torch.tensor(settings.T).float()[..., None, None]
    X, X_valid, y, y_valid = map(torch.tensor, _split(data))
    X, X_valid = X.float(), X_valid.float()
    generator = torch.Generator().manual_seed(0)
    randn = partial(torch.randn, generator=generator)
    outputs = 1 if y.is_floating_point() else int(y.max()) + 1
    shapes = [(X.shape[1], _WIDEST), (1, _WIDEST), (_WIDEST, outputs), (1, outputs)]
    weights = [(size * randn(len(rate), *one) / 6).requires_grad_() for one in shapes]
    velocities = [torch.zeros_like(one) for one in weights]

    def losses(inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        hidden = (inputs @ weights[0] + weights[1]).relu() * (torch.arange(_WIDEST) < width)
        found = hidden @ weights[2] + weights[3]
        if outputs == 1:
            return (found[..., 0] - targets.float()).square().mean(1)
        return -found.log_softmax(-1)[:, torch.arange(len(targets)), targets].mean(1)

    curves = []
    for epoch in range(NUM_STEPS):
        step = rate * _SCHEDULES[schedule](epoch / NUM_STEPS)
        for batch in torch.randperm(len(X), generator=generator).split(_BATCH):
            loss = losses(X[batch] + noise * randn(X[batch].shape), y[batch]).sum()
            gradients = torch.autograd.grad(loss, weights)
            for weight, velocity, gradient in zip(weights, velocities, gradients, strict=True):
                velocity.mul_(1 - friction).add_(gradient + decay * weight.data)
                weight.data -= step * velocity
                # Tiny numbers would slow the processor down a hundredfold.
                for own in (weight.data, velocity):
                    own.masked_fill_(own.abs() < 1e-12, 0)
        curves.append(losses(X_valid, y_valid).detach().numpy())
    return {"valid": np.transpose(curves), "settings": settings, "names": np.array(list(ranges))}


def boosting(data: str) -> dict[str, np.ndarray]:
    """The curve is the validation error after every few trees."""
    ranges = {"rate": (0.005, 1), "depth": (1, 7), "leaf": (1, 60), "rows": (0.15, 1)}
    settings = _settings(ranges)
    X, X_valid, y, y_valid = _split(data)
    curves = []
    for rate, depth, leaf, rows in settings:
        model = GradientBoostingRegressor(
            n_estimators=_TREES_A_STEP * NUM_STEPS,
            learning_rate=rate,
            max_depth=round(depth),
            min_samples_leaf=round(leaf),
            subsample=rows,
            max_features=0.5,
            random_state=0,
        ).fit(X, y)
        errors = [np.square(one - y_valid).mean() for one in model.staged_predict(X_valid)]
        curves.append(errors[_TREES_A_STEP - 1 :: _TREES_A_STEP])
    return {"valid": np.array(curves), "settings": settings, "names": np.array(list(ranges))}


MAKERS = {
    "report": {
        "digits, cosine": partial(network, "digits", "cosine"),
        "Friedman 1, a late drop": partial(network, "Friedman 1", "a late drop"),
        "clusters, one cycle": partial(network, "clusters", "one cycle"),
        "Friedman 1, boosting": partial(boosting, "Friedman 1"),
    },
    "choose": {
        "clusters, a late drop": partial(network, "clusters", "a late drop"),
        "Friedman 3, cosine": partial(network, "Friedman 3", "cosine"),
        "cancer, constant": partial(network, "cancer", "constant"),
        "Friedman 3, boosting": partial(boosting, "Friedman 3"),
    },
}
