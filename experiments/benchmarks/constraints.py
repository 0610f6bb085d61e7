"""`EntropySearchSampler` against GPSampler and qLogNEI, under measured constraints."""

import math
from pathlib import Path

from experiments.common import curves
from experiments.common.constrained_peers import Evaluation, run_qlognei, run_sampler
from experiments.common.constrained_problems import NUM_SHARED, SPLITS, Problem, load_problem
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.warps import WITH_OUR_WARPS

NUM_TRIALS = 50
OURS = "EntropySearchSampler"
WITH_BILOG = " with bilog"
PEERS = ["GPSampler" + WITH_BILOG, "GPSampler" + WITH_OUR_WARPS, "qLogNEI" + WITH_OUR_WARPS]


def best_feasible(problem: Problem, history: list[Evaluation]) -> list[float]:
    """After the shared trials and each later one, the regret of the best feasible trial."""
    regrets = []
    lowest = math.inf
    regret = 1.0
    for params, loss, constraints in history:
        if loss < lowest and max(constraints.values()) <= 0:
            lowest = loss
            regret = problem.regret(params)
        regrets.append(regret)
    return regrets[NUM_SHARED - 1 :]


def run(case: str, method: str, seed: int) -> Record:
    problem = load_problem(case)
    if method.startswith("qLogNEI"):
        history = run_qlognei(problem, NUM_TRIALS, seed)
    else:
        sampler = method.removesuffix(WITH_BILOG)
        history = run_sampler(problem, sampler, NUM_TRIALS, seed, has_bilog=sampler != method)
    return {"regrets": [float(f"{regret:.4g}") for regret in best_feasible(problem, history)]}


def _last(records: list[Record]) -> Regrets:
    return Regrets(records, lambda record: record["regrets"][-1])


def table(records: list[Record]) -> list[Record]:
    """Our last regret over each peer's."""
    return _last(records).comparisons(OURS, PEERS, high_floor=1e-3)


def detail_table(records: list[Record]) -> list[Record]:
    """Each method's last regret on each problem."""
    regrets = _last(records)
    means = {name: regrets.by_problem(name) for name in (OURS, *PEERS) if name in regrets.methods}
    return [
        {"problem": case} | {name: own[case] for name, own in means.items()}
        for case in regrets.cases
    ]


def plot(records: list[Record], output: Path) -> None:
    figure = curves.plot_progress(
        records,
        (OURS, *PEERS),
        range(NUM_SHARED, NUM_TRIALS + 1),
        title="How soon each method finds a good feasible point",
        ylabel="regret of the best feasible trial",
    )
    curves.save_figure(figure, output / "constraints.png")


if __name__ == "__main__":
    methods = [OURS, *PEERS]
    records, output = run_comparison(__doc__, "constraints", SPLITS, methods, run, num_seeds=4)
    show(table(records))
    show(detail_table(records))
    plot(records, output)
