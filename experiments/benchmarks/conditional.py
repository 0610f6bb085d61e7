"""`EntropySearchSampler` against TPE on spaces where some parameters exist only given others."""

import math

import optuna
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import scale
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from experiments.common.assessed_problems import make_problem
from experiments.common.histories import suggest
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import run_study

NUM_TRIALS = 50
DIABETES = [scale(part) for part in load_diabetes(return_X_y=True)]


def tree(trial: optuna.Trial) -> float:
    """The tree function of Jenatton et al. (2017), less its minimum."""
    branch = trial.suggest_categorical("branch", [0, 1])
    twig = trial.suggest_categorical(f"twig {branch}", [0, 1])
    leaf = 2 * branch + twig
    return (
        trial.suggest_float(f"x {leaf}", 0, 1) ** 2
        + 0.1 * leaf
        + trial.suggest_float(f"r {branch}", 0, 1)
    )


def layers(trial: optuna.Trial) -> float:
    """A made-up network. Each layer has a width, and one optimiser has a momentum."""
    depth = trial.suggest_int("depth", 1, 4)
    widths = [trial.suggest_float(f"width {n}", 8, 512, log=True) for n in range(depth)]
    loss = (
        0.15 * abs(depth - 3)
        + sum(math.log(w * 2**n / 200) ** 2 for n, w in enumerate(widths)) / 20
    )
    rate = math.log10(trial.suggest_float("rate", 1e-5, 1, log=True))
    if trial.suggest_categorical("optimiser", ["adam", "sgd"]) == "adam":
        return loss + 0.05 + (rate + 3.2) ** 2 / 8
    momentum = trial.suggest_float("momentum", 0, 1)
    return loss + (rate + 0.7 + 1.5 * momentum) ** 2 / 8 + (momentum - 0.8) ** 2


def model_choice(trial: optuna.Trial) -> float:
    """The cross-validated squared error of one of four real models on the diabetes data."""
    family = trial.suggest_categorical("family", ["linear", "SVM", "neighbours", "tree"])
    if family == "linear":
        strength = trial.suggest_float("strength", 1e-4, 10, log=True)
        model = ElasticNet(strength, l1_ratio=trial.suggest_float("sparsity", 0.01, 1))
    elif family == "neighbours":
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        model = KNeighborsRegressor(
            trial.suggest_int("neighbours", 1, 100, log=True), weights=weights
        )
    elif family == "tree":
        leaf = trial.suggest_int("leaf", 1, 100, log=True)
        model = DecisionTreeRegressor(
            max_depth=trial.suggest_int("depth", 1, 10), min_samples_leaf=leaf, random_state=0
        )
    else:
        model = SVR(
            kernel=trial.suggest_categorical("kernel", ["rbf", "poly"]),
            C=trial.suggest_float("C", 1e-2, 1e2, log=True),
            gamma=trial.suggest_float("gamma", 1e-4, 1, log=True),
            epsilon=trial.suggest_float("epsilon", 0.01, 1, log=True),
            coef0=1,
            max_iter=5000,
        )
        if model.kernel == "poly":
            model.degree = trial.suggest_int("degree", 2, 4)
    return -cross_val_score(model, *DIABETES, cv=3, scoring="neg_mean_squared_error").mean()


SPACES = {"tree function": tree, "layers": layers, "model choice": model_choice}
ASSESSED = {
    "two random branches": "conditional/random functions/(1, 1)",
    "three random branches": "conditional/random functions/(1, 2, 0)",
    "protein table": "conditional/tables/protein_structure",
}
OURS, PEER = "EntropySearchSampler", "TPESampler"


def run(case: str, method: str, seed: int) -> Record:
    """The true loss of the best trial, less the optimum where that is known."""
    if case in SPACES:
        return {"best": min(t.value for t in run_study(SPACES[case], method, NUM_TRIALS, seed))}
    problem = make_problem(ASSESSED[case], seed)
    trials = run_study(lambda t: problem.run(suggest(problem, t))[0], method, NUM_TRIALS, seed)
    return {"best": problem.regret(min(trials, key=lambda trial: trial.value).params)}


def _regrets(records: list[Record]) -> Regrets:
    """For the real models, regret is measured from the best of all the runs."""
    lowest = min((r["best"] for r in records if r["case"] == "model choice"), default=0.0)
    return Regrets(records, lambda r: r["best"] - lowest * (r["case"] == "model choice"), 1e-4)


def table(records: list[Record]) -> list[Record]:
    return _regrets(records).comparisons(OURS, [PEER], high_floor=0.01)


def detail_table(records: list[Record]) -> list[Record]:
    regrets = _regrets(records)
    return [{"sampler": method} | regrets.by_problem(method) for method in regrets.methods]


if __name__ == "__main__":
    cases = [*SPACES, *ASSESSED]
    records, _ = run_comparison(__doc__, "conditional", cases, [OURS, PEER], run, num_seeds=6)
    show(table(records))
    show(detail_table(records))
