"""Choose among 12 classifiers of digits, from a tenth of the predictions that a full test needs.

A prediction stands in for something costly, such as a graded answer to a prompt. It needs the extra
`sklearn`.
"""

from collections import Counter

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from es_linconga import Categorical, Optimizer

X, X_test, y, y_test = train_test_split(
    *load_digits(return_X_y=True), train_size=150, test_size=500, random_state=0
)
models = {"naive Bayes": GaussianNB()}
models |= {f"kNN {count}": KNeighborsClassifier(count) for count in (1, 10, 25, 50)}
models |= {
    f"tree {deep}": DecisionTreeClassifier(max_depth=deep, random_state=0) for deep in (3, 9)
}
models |= {f"SVC {gamma}": SVC(gamma=gamma) for gamma in (3e-5, 1e-4, 1e-3, 5e-3, 1e-2)}
for model in models.values():
    model.fit(X, y)


def is_right(params: dict, block: int) -> float:
    return float(models[params["model"]].predict(X_test[[block]])[0] == y_test[block])


optimizer = Optimizer(
    {"model": Categorical(list(models))},
    maximize=True,
    blocks=len(X_test),
    value_range=(0, 1),
    seed=0,
)
optimizer.run(is_right, budget=len(models) * len(X_test) // 10)
print(assessment := optimizer.assess())

accuracies = {name: model.score(X_test, y_test) for name, model in models.items()}
print("\nItems run, and the accuracy on all of them:")
for name, count in Counter(trial.params["model"] for trial in optimizer.trials).most_common():
    print(f"  {name:14} {count:4} {accuracies[name]:.3f}")
print(f"True regret: {max(accuracies.values()) - accuracies[assessment.params['model']]:.3f}")
