"""Tune a support vector classifier on scikit-learn's breast cancer data with Optuna."""

import optuna
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from es_linconga.integrations.optuna import EntropySearchSampler

X, y = load_breast_cancer(return_X_y=True)


def objective(trial: optuna.Trial) -> float:
    classifier = SVC(
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-5, 1.0, log=True),
        kernel=trial.suggest_categorical("kernel", ["rbf", "sigmoid"]),
    )
    return cross_val_score(make_pipeline(StandardScaler(), classifier), X, y, cv=5).mean()


study = optuna.create_study(direction="maximize", sampler=EntropySearchSampler(seed=0))
study.optimize(objective, n_trials=30)
print(f"Best accuracy {study.best_value:.4f} with {study.best_params}")
