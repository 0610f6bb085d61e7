"""The recommendation under heavy noise, against BoTorch's default loop with qLogNEI."""

import numpy as np

from experiments.benchmarks.regret import optimise
from experiments.common import curves
from experiments.common.records import Record, run_comparison, show
from experiments.common.suite import NOISY, spread_of

BUDGET = 45
METHODS = {"minimize": "default", "improvement alone": "expected_improvement", "qLogNEI": "LogEI"}


def run(problem: str, method: str, seed: int) -> Record:
    function, share = NOISY[problem]
    record = optimise(function, BUDGET, share * spread_of(function), METHODS[method], seed)
    return {"recommended": record["recommended"]}


def table(records: list[Record]) -> list[Record]:
    """Geometric mean regret, and ours over each method's, paired by problem and seed."""
    logs = curves.logs_by_method(records, "problem", "recommended")
    rows = []
    for method in (name for name in METHODS if name in logs):
        rows.append(
            {"method": method}
            | dict(zip(NOISY, np.exp(logs[method].mean(0)).tolist(), strict=True))
        )
        if method != "minimize" and "minimize" in logs:
            rows[-1]["ours over it"] = curves.geometric_interval(
                (logs["minimize"] - logs[method]).flatten()
            )
    return rows


if __name__ == "__main__":
    show(table(run_comparison(__doc__, "noise", "problem", NOISY, list(METHODS), run)[0]))
