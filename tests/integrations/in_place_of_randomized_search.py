"""A pytest plugin for scikit-learn's own tests. It keeps those of `RandomizedSearchCV`, and gives
them our class under that name."""

import inspect

import numpy as np
import sklearn.model_selection

from es_linconga.integrations.sklearn import EntropySearchCV
from tests.helpers import SEED

sklearn.model_selection.RandomizedSearchCV = EntropySearchCV
sklearn.model_selection._search.RandomizedSearchCV = EntropySearchCV


def uses_our_class(item):
    arguments = item.callspec.params if hasattr(item, "callspec") else {}
    body = inspect.getsource(item.function).partition(f"def {item.originalname}(")[2]
    return "RandomizedSearchCV" in body or "EntropySearchCV" in repr(arguments)


def pytest_collection_modifyitems(items):
    items[:] = filter(uses_our_class, items)


def pytest_runtest_setup():
    np.random.seed(SEED)  # many of them pass no `random_state`
