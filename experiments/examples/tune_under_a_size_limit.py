"""Find the most accurate random forest for handwritten digits that has at most 3,000 nodes.

It needs the extra `sklearn`.
"""

from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from es_linconga import Integer, Optimizer, Real

X_train, X_valid, y_train, y_valid = train_test_split(*load_digits(return_X_y=True), random_state=0)

optimizer = Optimizer(
    {
        "n_estimators": Integer(2, 100, log=True),
        "min_samples_leaf": Integer(1, 50, log=True),
        "max_features": Real(0.02, 1.0, log=True),
    },
    maximize=True,
    constraints={"nodes": (None, 3000)},
    seed=0,
)
for _ in range(30):
    trial = optimizer.ask()
    forest = RandomForestClassifier(**trial.params, random_state=0).fit(X_train, y_train)
    nodes = sum(tree.tree_.node_count for tree in forest.estimators_)
    optimizer.tell(trial, forest.score(X_valid, y_valid), constraints={"nodes": nodes})

best = optimizer.best  # None, if no trial had kept to the limit
print(f"Accuracy {best.value:.3f} with {best.constraints['nodes']:.0f} nodes, at {best.params}")
