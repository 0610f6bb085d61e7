"""Tune a support vector classifier for handwritten digits, on growing shares of the data.

It needs the extra `sklearn`.
"""

import time
from statistics import fmean

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

from es_linconga import Optimizer, Real

X_train, X_valid, y_train, y_valid = train_test_split(*load_digits(return_X_y=True), random_state=0)

optimizer = Optimizer(
    {
        "C": Real(1e-2, 1e3, log=True),
        "gamma": Real(1e-6, 1e-1, log=True),
        "share": Real(0.05, 1.0, log=True),
    },
    maximize=True,
    fidelity="share",
    seed=0,
)
for _ in range(25):
    trial = optimizer.ask()
    settings = trial.params
    rows = round(settings.pop("share") * len(X_train))
    start = time.perf_counter()
    accuracy = SVC(**settings).fit(X_train[:rows], y_train[:rows]).score(X_valid, y_valid)
    optimizer.tell(trial, accuracy, cost=time.perf_counter() - start)

share = fmean(trial.params["share"] for trial in optimizer.trials)
print(f"The trials used a mean share of {share:.2f} of the data.")
best = optimizer.best  # the best of the trials on all the data
print(f"Accuracy {best.value:.3f} at {best.params}")
