"""Tune a scikit-learn pipeline on the breast cancer data, and see which settings are tied.

It needs the extras `pandas` and `sklearn`.
"""

import pandas as pd
from scipy.stats import loguniform, randint
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from es_linconga.integrations.sklearn import EntropySearchCV

X, X_test, y, y_test = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)
distributions = {
    "pca__n_components": randint(2, 31),
    "svc__C": loguniform(1e-2, 1e3),
    "svc__gamma": loguniform(1e-5, 1),
}
pipeline = make_pipeline(StandardScaler(), PCA(), SVC())
search = EntropySearchCV(pipeline, distributions, n_iter=40, random_state=0).fit(X, y)

results = pd.DataFrame(search.cv_results_).assign(p_best=search.assessment_.p_best)
print(f"Held-out accuracy {search.score(X_test, y_test):.3f} with {search.best_params_}")
print(f"Fits: {results.n_splits_run.sum()} of {search.n_splits_ * len(results)}")
print("These may be the best on new data:")
print(results[results.p_best > 0.02].filter(regex="param_|mean_test|p_best"))
