"""Whether widening a collapsed posterior helps: pure Entropy Search with and without it."""

import math
from unittest.mock import patch

import numpy as np

from es_linconga import minimize
from es_linconga.acquisition.questions import lowest
from experiments.common.ratios import Regrets, geometric_interval
from experiments.common.records import Record, run_comparison, show


def slope_with_a_well(x: np.ndarray) -> float:
    """A slope into one corner soon convinces the model. The minimum is in a well elsewhere."""
    return x.sum() - 2.5 * math.exp(-np.square(x - 0.75).sum() / 0.03) + 1.00600723


def near_a_corner(x: np.ndarray) -> float:
    return np.square(x - 0.03).sum() + 0.3 * np.abs(x - 0.03).sum()


PROBLEMS = {"slope with a well": (slope_with_a_well, 2), "near a corner": (near_a_corner, 3)}
MAX_LEAD = {"with temperature": lowest._MAX_LEAD_CHOSEN, "without": math.inf}


def run(case: str, method: str, seed: int) -> Record:
    function, dimension = PROBLEMS[case]
    with patch.object(lowest, "_MAX_LEAD_CHOSEN", MAX_LEAD[method]):
        result = minimize(
            function, [(0, 1)] * dimension, budget=25, policy="entropy_search", seed=seed
        )
    return {"recommended": function(result.x_recommended)}


def table(records: list[Record]) -> list[Record]:
    """Geometric mean regrets. Each ratio is for one problem, so its interval is over seeds."""
    regrets = Regrets(records, "recommended")
    logs = regrets.logs().reindex(columns=list(MAX_LEAD))
    return [
        {"problem": case}
        | np.exp(logs.loc[case].mean()).to_dict()
        | {"ratio": geometric_interval(np.subtract(*logs.loc[case].to_numpy().T))}
        for case in regrets.cases
    ]


if __name__ == "__main__":
    show(table(run_comparison(__doc__, "temperature", PROBLEMS, list(MAX_LEAD), run)[0]))
