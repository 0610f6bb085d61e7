"""`minimize` against release 0.1.0 and PyBADS, on the BBOB functions of `coco-experiment`."""

import cocoex
import numpy as np

from es_linconga import minimize
from experiments.common import curves
from experiments.common.records import Record, run_comparison, show
from experiments.common.release import in_release

BUDGETS = {5: 60, 20: 100}
SAMPLE_IN_20D = (1, 8, 10, 15, 21)  # one from each of BBOB's five groups
CASES = [f"5-d f{n}" for n in range(1, 25)] + [f"20-d f{n}" for n in SAMPLE_IN_20D]
METHODS = ["minimize", "release 0.1.0", "PyBADS"]
GROUPS = {
    "5-d, all 24": CASES[:24],
    "5-d, functions 1 to 14": CASES[:14],
    "5-d, multimodal": CASES[14:24],
    "20-d, five functions": CASES[24:],
}


def best_regret(case: str, instance: int, by_pybads: bool = False) -> Record:
    dimension, function = map(int, case.split("-d f"))
    problem = cocoex.BareProblem("bbob", function, dimension, instance)
    budget = BUDGETS[dimension]
    values = []

    def objective(x: np.ndarray) -> float:
        values.append(problem(np.ravel(x)))
        return values[-1]

    if by_pybads:
        from pybads import BADS

        start = np.random.default_rng([function, instance]).uniform(-4, 4, dimension)
        edge = np.ones(dimension)
        options = {
            "max_fun_evals": budget,
            "random_seed": instance,
            "display": "off",
            "uncertainty_handling": False,
        }
        BADS(objective, start, -5 * edge, 5 * edge, -4 * edge, 4 * edge, options=options).optimize()
    else:
        minimize(
            objective,
            [(-5, 5)] * dimension,
            budget=budget,
            seed=100 * function + instance,
            progress=False,
        )
    return {"regret": min(values[:budget]) - problem.best_value()}


def run(case: str, method: str, seed: int) -> Record:
    """The seed is the number of the function's instance."""
    if method == "release 0.1.0":
        return in_release("0.1.0", best_regret, case, seed)
    return best_regret(case, seed, by_pybads=method == "PyBADS")


def table(records: list[Record]) -> list[Record]:
    """Our regret over each peer's, paired by function and instance."""
    rows = []
    for group, cases in GROUPS.items():
        logs = curves.logs_by_method(
            [r for r in records if r["case"] in cases], "case", "regret", floor=1e-8
        )
        ours = logs.pop("minimize", None)
        if ours is not None:
            ratios = {
                f"over {peer}": curves.geometric_interval((ours - own).flatten())
                for peer, own in logs.items()
            }
            rows.append({"functions": group, "pairs": ours.size, **ratios})
    return rows


if __name__ == "__main__":
    # Instances 1 and 2 are for choosing a design, and these for reporting.
    records, _ = run_comparison(
        __doc__, "bbob", "case", CASES, METHODS, run, first_seed=3, num_seeds=3
    )
    show(table(records))
