"""The recommendation under heavy noise, against BoTorch's default loop with qLogNEI."""

from experiments.benchmarks.regret import OURS, optimise
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.suite import NOISY, spread_of
from experiments.common.warps import WITH_OUR_WARPS

BUDGET = 45
PEERS = ["qLogNEI", "qLogNEI" + WITH_OUR_WARPS]


def run(case: str, method: str, seed: int) -> Record:
    function, share = NOISY[case]
    record = optimise(function, BUDGET, share * spread_of(function), method, seed)
    return {"recommended": record["recommended"]}


def table(records: list[Record]) -> list[Record]:
    """Our regret over each peer's."""
    return Regrets(records, "recommended").comparisons(OURS, PEERS, high_floor=0.1)


if __name__ == "__main__":
    show(table(run_comparison(__doc__, "noise", NOISY, [OURS, *PEERS], run, num_seeds=4)[0]))
