"""Pairs of a scikit-learn model and some data, each with distributions of its parameters."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn import datasets
from sklearn.ensemble import ExtraTreesClassifier, GradientBoostingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, SGDClassifier
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import SVC, SVR

_MAX_TRAINING_ROWS = 400
_KERNEL = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-5, 1)}
_MODELS = {
    "SVC": (SVC(), _KERNEL),
    "SVR": (SVR(max_iter=10_000), _KERNEL | {"epsilon": loguniform(1e-3, 1)}),
    "kernel ridge": (
        KernelRidge(),
        {"alpha": loguniform(1e-5, 100), "gamma": _KERNEL["gamma"], "kernel": ["rbf", "laplacian"]},
    ),
    "elastic net": (ElasticNet(), {"alpha": loguniform(1e-4, 3), "l1_ratio": uniform(0, 1)}),
    "SGD": (
        SGDClassifier(penalty="elasticnet", learning_rate="constant", max_iter=30, random_state=0),
        {"alpha": loguniform(1e-6, 1), "eta0": loguniform(1e-5, 1), "l1_ratio": uniform(0, 1)},
    ),
    "extra trees": (
        ExtraTreesClassifier(15, random_state=0),
        {
            "max_features": uniform(0.05, 0.95),
            "min_samples_leaf": randint(1, 30),
            "max_depth": randint(2, 20),
        },
    ),
    "boosting": (
        GradientBoostingRegressor(n_estimators=25, random_state=0),
        {
            "learning_rate": loguniform(0.01, 1),
            "max_depth": randint(1, 7),
            "min_samples_leaf": randint(1, 40),
            "subsample": uniform(0.2, 0.8),
        },
    ),
}
_DATA = {
    "digits": partial(datasets.load_digits, return_X_y=True),
    "cancer": partial(datasets.load_breast_cancer, return_X_y=True),
    "diabetes": partial(datasets.load_diabetes, return_X_y=True),
    "clusters": partial(
        datasets.make_classification, 4000, 16, n_informative=8, n_classes=3, random_state=0
    ),
    "Friedman 1": partial(datasets.make_friedman1, 4000, noise=1.0, random_state=0),
    "Friedman 3": partial(datasets.make_friedman3, 4000, noise=0.1, random_state=0),
    "sparse": partial(datasets.make_regression, 4000, 150, noise=150, random_state=0),
}
CASES = {
    "report": [
        "SVC on digits",
        "SGD on cancer",
        "kernel ridge on diabetes",
        "extra trees on clusters",
        "boosting on Friedman 1",
        "SVR on Friedman 3",
        "elastic net on sparse",
    ],
    "choose": [
        "SVC on clusters",
        "kernel ridge on Friedman 1",
        "SGD on digits",
    ],
}
ALL_CASES = [*CASES["report"], *CASES["choose"]]


class SearchProblem(NamedTuple):
    estimator: Pipeline
    distributions: dict[str, Any]
    training: tuple[np.ndarray, np.ndarray]
    held_out: tuple[np.ndarray, np.ndarray]


def load_search_problem(case: str, seed: int) -> SearchProblem:
    """The seed decides which rows are held out. The score is the accuracy, or else R²."""
    model, data = case.split(" on ")
    estimator, distributions = _MODELS[model]
    X, y = _DATA[data]()
    y = scale(y) if y.dtype == float else y
    size = min(_MAX_TRAINING_ROWS, len(X) // 2)
    X, X_test, y, y_test = train_test_split(X, y, train_size=size, random_state=seed)
    return SearchProblem(
        Pipeline([("scale", StandardScaler()), ("model", estimator)]),
        {f"model__{name}": one for name, one in distributions.items()},
        (X, y),
        (X_test, y_test),
    )
