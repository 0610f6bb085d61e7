"""The best option over shared blocks, from a tenth of the cells, against racing and bandits."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from es_linconga import Optimizer
from experiments.benchmarks.contests import Contest, honesty
from experiments.methods import block_peers
from experiments.methods.verdicts import verdicts
from experiments.problems import blocks
from experiments.problems.blocks import BlockTable, block_table, run_seed
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record, rounded
from experiments.runner.statistics import by_family, geometric_mean, jackknife
from experiments.runner.tables import Table

OURS, WITHOUT = "ours", "ours without blocks"
_PEERS = {
    "successive halving": ("numpy", block_peers.successive_halving),
    "UCB-E": ("banditeval", block_peers.ucb_e),
    "WilcoxonPruner": ("optuna", block_peers.wilcoxon_pruner),
    "equal shares": ("numpy", block_peers.equal_shares),
}
_LEAST_BOUND = 0.01  # so that a bound of zero has a logarithm


def search(table: BlockTable, budget: int, seed: int, *, has_blocks: bool) -> Optimizer:
    """Without `blocks`, each trial runs on a random one, and repeats average the noise out."""
    source, count = np.random.default_rng(seed), table.losses.shape[1]
    is_a_grid = math.prod(one.num_values for one in table.space.values()) == len(table.settings)
    optimizer = Optimizer(
        table.space,
        candidates=None if is_a_grid else table.settings,
        blocks=count if has_blocks else None,
        budget=budget,
        seed=seed,
    )
    for _ in range(budget):
        trial = optimizer.ask()
        block = trial.block if has_blocks else source.integers(count)
        optimizer.tell(trial, table.losses[table.settings.index(trial.params), block])
    return optimizer


def choose(
    case: str, method: str, seed: int, data: Path | None, cells: int | None = None
) -> Record:
    """By default it may see a tenth of the cells."""
    table, own_seed = block_table(case, seed, data), run_seed(case, seed)
    budget = cells or round(table.losses.size / 10)
    if method in _PEERS:
        return {"regret": rounded(table.regrets[_PEERS[method][1](table.losses, budget, own_seed)])}
    optimizer = search(table, budget, own_seed, has_blocks=method == OURS)
    found, means = optimizer.assess(), table.losses.mean(1)
    row = table.settings.index(found.params)
    record = {"regret": rounded(table.regrets[row])}
    record["its size"] = rounded(found.regret_bound() / table.unit)
    if method == OURS:
        record |= verdicts(
            found,
            optimizer.trials,
            lambda params: means[table.settings.index(params)],
            regret=means[row] - means.min(),
            value=means[row],
            slack=1e-6 * table.unit,
            optima=[table.settings[number] for number in np.flatnonzero(table.regrets == 0)],
        )
    return record


def table(records: list[Record]) -> Table:
    """Regrets are means, since most are zero. Bounds are compared run by run."""
    frame = pd.DataFrame(records).set_index(["family", "case", "seed", "method"])
    regrets = frame.regret.unstack(sort=False)
    sizes = frame.get("its size", frame.regret * math.nan).unstack().clip(lower=_LEAST_BOUND)
    rows = []
    for method in regrets:
        row = {
            "method": method,
            **by_family(regrets[method]),
            "mean": by_family(regrets[method]).mean(),
        }
        if method != OURS and OURS in regrets:
            ratio = jackknife(lambda means, other=method: means[OURS] / means[other], regrets)
            row["ours over it"] = ratio.as_text()
            logs = by_family(np.log(sizes[OURS] / sizes[method]))
            row["our bound over its"] = geometric_mean(logs).as_text()
        rows.append(row)
    return rows


BLOCKS = Contest(
    "blocks",
    choose,
    {"blocks": 2},
    {OURS: None, WITHOUT: None} | {name: package for name, (package, _) in _PEERS.items()},
    smoke={"cells": 70},
    cases=blocks.cases,
)
BENCHMARKS = [Benchmark(BLOCKS, {"blocks": table, "blocks honesty": honesty})]
