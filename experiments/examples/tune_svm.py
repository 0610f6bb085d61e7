"""Tune a support vector classifier on the breast cancer data with Optuna, and assess the study.

It needs the extras `optuna`, `plot` and `sklearn`.
"""

from pathlib import Path

import optuna
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from es_linconga.integrations.optuna import EntropySearchSampler, assess
from es_linconga.plotting import plot_assessment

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

assessment = assess(study, seed=0)
print(assessment)
Path("output").mkdir(exist_ok=True)
plot_assessment(assessment).figure.savefig("output/assessment.png")
