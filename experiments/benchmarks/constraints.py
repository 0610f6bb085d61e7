"""Measured constraints, with all outputs measured together and with each measured apart."""

import math
from pathlib import Path

import numpy as np

from es_linconga import Optimizer
from experiments.common import curves
from experiments.common.constrained_peers import Evaluation, run_qlognei, run_sampler
from experiments.common.constrained_problems import (
    NUM_SHARED,
    SPLITS,
    Params,
    Problem,
    load_problem,
    shared_start,
)
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import SAMPLERS

NUM_TRIALS = 50
OURS = "EntropySearchSampler"
PEERS = ("GPSampler", "qLogNEI")
OBJECTIVE_COSTS = {"apart, equal costs": 1, "apart, 10 to 1": 10}  # each constraint costs 1
RECOMMENDED = ("together", *OBJECTIVE_COSTS)
METHODS = [OURS, *PEERS, *RECOMMENDED]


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


def run_optimizer(problem: Problem, costs: Params | None, budget: int, seed: int) -> list[float]:
    """The regret of the recommendation at each whole cost."""
    source = np.random.default_rng(seed)
    optimizer = Optimizer(
        problem.space,
        constraints=dict.fromkeys(problem.constraints, (None, 0)),
        costs=costs,
        num_initial=NUM_SHARED,
        seed=seed,
    )
    for params in shared_start(problem, seed):
        loss, values = problem.observe(params, source)
        optimizer.tell(params, loss, constraints=values)
    spent = float(NUM_SHARED)
    regrets: list[float] = []
    while True:
        trial = optimizer.ask()
        spent += sum(costs[name] for name in trial.measure) / sum(costs.values()) if costs else 1
        if spent > NUM_SHARED + len(regrets) + 1e-9:  # this trial would pass the next whole cost
            regrets.append(problem.regret(optimizer.recommend().params))
            if NUM_SHARED + len(regrets) > budget:
                return regrets
        loss, values = problem.observe(trial.params, source)
        told = {name: value for name, value in values.items() if name in trial.measure}
        optimizer.tell(trial, loss if "objective" in trial.measure else None, constraints=told)


def run(problem: str, method: str, seed: int) -> Record:
    """The regret at each whole cost from `NUM_SHARED` on. Measuring every output once costs 1."""
    loaded = load_problem(problem)
    if method == "qLogNEI":
        regrets = best_feasible(loaded, run_qlognei(loaded, NUM_TRIALS, seed))
    elif method in SAMPLERS:
        regrets = best_feasible(loaded, run_sampler(loaded, method, NUM_TRIALS, seed))
    elif method in OBJECTIVE_COSTS:
        costs = {"objective": OBJECTIVE_COSTS[method]} | dict.fromkeys(loaded.constraints, 1)
        regrets = run_optimizer(loaded, costs, NUM_TRIALS // 2, seed)
    else:
        regrets = run_optimizer(loaded, None, NUM_TRIALS // 2, seed)
    return {"regrets": [float(f"{regret:.4g}") for regret in regrets]}


def table(records: list[Record]) -> list[Record]:
    """Geometric mean regret at each method's last cost."""
    logs = curves.logs_by_method(records, "problem", "regrets")
    problems = dict.fromkeys(record["problem"] for record in records)
    return [
        {"method": method, "cost": _last_cost(logs[method])}
        | dict(zip(problems, np.exp(logs[method][..., -1].mean(0)).tolist(), strict=True))
        for method in METHODS
        if method in logs
    ]


def ratio_table(records: list[Record]) -> list[Record]:
    """Our last regret over a peer's, paired by problem and seed."""
    logs = curves.logs_by_method(records, "problem", "regrets")
    # The peers all but fail on the spring, which alone could decide the mean.
    is_kept = [name != "spring" for name in dict.fromkeys(r["problem"] for r in records)]
    pairs = [(ours, peer) for ours in (OURS, *RECOMMENDED) for peer in PEERS]
    pairs += [(apart, "together") for apart in OBJECTIVE_COSTS]
    rows = []
    for ours, peer in (pair for pair in pairs if set(pair) <= logs.keys()):
        ratios = logs[ours][..., -1] - logs[peer][..., -1]
        rows.append(
            {
                "method": f"{ours} ({_last_cost(logs[ours])})",
                "over": f"{peer} ({_last_cost(logs[peer])})",
                "all problems": curves.geometric_interval(ratios.mean(1)),
                "without the spring": curves.geometric_interval(ratios[:, is_kept].mean(1)),
            }
        )
    return rows


def _last_cost(regrets: np.ndarray) -> int:
    return NUM_SHARED + regrets.shape[-1] - 1


def report(records: list[Record], output: Path) -> None:
    show(table(records))
    show(ratio_table(records))
    logs = curves.logs_by_method(records, "problem", "regrets")
    problems = list(dict.fromkeys(record["problem"] for record in records))
    panels = {name: slice(column, column + 1) for column, name in enumerate(problems)}
    figure = curves.new_figure(12, 7)
    axes = figure.subplots(2, len(problems) // 2 + 1, squeeze=False).flatten()
    for ax, (title, columns) in zip(axes, (panels | {"all": slice(None)}).items(), strict=False):
        for method in (name for name in METHODS if name in logs):
            by_seed = logs[method][:, columns].mean(1)
            label = f"{method} ({'recommended' if method in RECOMMENDED else 'best trial'})"
            curves.plot_geometric(ax, NUM_SHARED + np.arange(by_seed.shape[1]), by_seed, label)
        ax.set(title=title, xlabel="cost, in trials of every output", ylabel="regret")
    curves.add_legend_below(figure, columns=3)
    curves.save_figure(figure, output / "constraints.png")


if __name__ == "__main__":
    report(*run_comparison(__doc__, "constraints", "problem", SPLITS, METHODS, run))
