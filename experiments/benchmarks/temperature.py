"""Whether widening a collapsed posterior helps: pure Entropy Search with and without it."""

import math
from unittest.mock import patch

import numpy as np

from es_linconga import minimize
from es_linconga.acquisition.questions import lowest
from experiments.common import curves
from experiments.common.records import Record, run_comparison, show


def slope_with_a_well(x: np.ndarray) -> float:
    """A slope into one corner soon convinces the model. The minimum is in a well elsewhere."""
    return x.sum() - 2.5 * math.exp(-np.square(x - 0.75).sum() / 0.03) + 1.00600723


def near_a_corner(x: np.ndarray) -> float:
    return np.square(x - 0.03).sum() + 0.3 * np.abs(x - 0.03).sum()


PROBLEMS = {"slope with a well": (slope_with_a_well, 2), "near a corner": (near_a_corner, 3)}
MAX_LEAD = {"with temperature": lowest._MAX_LEAD_CHOSEN, "without": math.inf}


def run(problem: str, method: str, seed: int) -> Record:
    function, dimension = PROBLEMS[problem]
    with patch.object(lowest, "_MAX_LEAD_CHOSEN", MAX_LEAD[method]):
        result = minimize(
            function, [(0, 1)] * dimension, budget=25, policy="entropy_search", seed=seed
        )
    return {"recommended": function(result.x_recommended)}


def table(records: list[Record]) -> list[Record]:
    """Geometric mean regret of the recommendation, and its paired ratio."""
    logs = curves.logs_by_method(records, "problem", "recommended")
    ratios = logs["with temperature"] - logs["without"]
    return [
        {
            "problem": problem,
            **{method: float(np.exp(own[:, column].mean())) for method, own in logs.items()},
            "ratio": curves.geometric_interval(ratios[:, column]),
        }
        for column, problem in enumerate(dict.fromkeys(record["problem"] for record in records))
    ]


if __name__ == "__main__":
    show(table(run_comparison(__doc__, "temperature", "problem", PROBLEMS, list(MAX_LEAD), run)[0]))
