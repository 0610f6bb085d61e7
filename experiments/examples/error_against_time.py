"""Trade a random forest's error on handwritten digits off against its time to predict.

It needs the extras `plot` and `sklearn`.
"""

import timeit

from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from es_linconga import Integer, Optimizer, Real
from es_linconga.plotting import plot_front

X_train, X_valid, y_train, y_valid = train_test_split(*load_digits(return_X_y=True), random_state=0)


def measure(params):
    forest = RandomForestClassifier(**params).fit(X_train, y_train)
    seconds = min(timeit.repeat(lambda: forest.predict(X_valid), number=1, repeat=5))
    return {"error": 1 - forest.score(X_valid, y_valid), "milliseconds": 1000 * seconds}


optimizer = Optimizer(
    {
        "n_estimators": Integer(2, 100, log=True),
        "min_samples_leaf": Integer(1, 30, log=True),
        "max_features": Real(0.03, 0.5, log=True),
    },
    objectives={"error": "minimize", "milliseconds": "minimize"},
    seed=0,
)
optimizer.run(measure, budget=40)

assessment = optimizer.assess()
print(assessment)
quickest = optimizer.recommend(limits={"error": (None, 0.06)})
print(f"The quickest with an error of at most 6%: {quickest.params}")
plot_front(assessment).figure.savefig("front.png")
