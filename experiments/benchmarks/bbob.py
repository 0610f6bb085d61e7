"""`minimize` against PyBADS, on the BBOB functions of `coco-experiment`."""

import cocoex
import numpy as np

from es_linconga import minimize
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show

BUDGETS = {5: 60, 20: 100}
SAMPLE_IN_20D = (1, 8, 10, 15, 21)  # one from each of BBOB's five groups
CASES = [f"5-d f{n}" for n in range(1, 25)] + [f"20-d f{n}" for n in SAMPLE_IN_20D]
OURS, PEER = "minimize", "PyBADS"
GROUPS = {
    "5-d, all 24": CASES[:24],
    "5-d, functions 1 to 14": CASES[:14],
    "5-d, multimodal": CASES[14:24],
    "20-d, five functions": CASES[24:],
}


def run(case: str, method: str, seed: int) -> Record:
    """The seed is the number of the function's instance. Both methods start at the centre."""
    dimension, function = map(int, case.split("-d f"))
    problem = cocoex.BareProblem("bbob", function, dimension, seed)
    budget = BUDGETS[dimension]
    values = []

    def objective(x: np.ndarray) -> float:
        values.append(problem(np.ravel(x)))
        return values[-1]

    if method == PEER:
        from pybads import BADS

        edge = np.ones(dimension)
        options = {
            "max_fun_evals": budget,
            "random_seed": seed,
            "display": "off",
            "uncertainty_handling": False,
        }
        # It is also told that the optimum probably lies within 4 of the centre, as BBOB's do.
        search = BADS(
            objective, 0 * edge, -5 * edge, 5 * edge, -4 * edge, 4 * edge, options=options
        )
        search.optimize()
    else:
        bounds = [(-5, 5)] * dimension
        minimize(objective, bounds, budget=budget, seed=100 * function + seed, progress=False)
    return {"regret": min(values[:budget]) - problem.best_value()}


def table(records: list[Record]) -> list[Record]:
    """Our regret over the peer's."""
    rows = []
    for group, cases in GROUPS.items():
        own = [record for record in records if record["case"] in cases]
        if len({record["method"] for record in own}) == 2:
            regrets = Regrets(own, "regret", floor=1e-8)
            rows.append({"functions": group} | regrets.comparison(OURS, PEER, high_floor=0.1))
    return rows


if __name__ == "__main__":
    # Instances 1 and 2 are for choosing a design, and these for reporting.
    records, _ = run_comparison(
        __doc__, "bbob", CASES, [OURS, PEER], run, first_seed=3, num_seeds=3
    )
    show(table(records))
