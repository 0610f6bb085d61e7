"""Tuning by comparisons alone, against BoTorch's `PairwiseGP` and optuna-dashboard's sampler."""

from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd

from es_linconga import Optimizer
from experiments.benchmarks.contests import Contest, honesty, log_ratios
from experiments.methods import duel_peers
from experiments.methods.verdicts import verdicts
from experiments.problems.catalogue import make_problem
from experiments.problems.duels import JUDGES, Tournament
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record, rounded
from experiments.runner.tables import Table

OURS = "ours"
_PEERS = {
    "PairwiseGP": ("botorch", duel_peers.with_pairwise_gp),
    "optuna-dashboard": ("optuna-dashboard", duel_peers.with_the_dashboard),
    "random challengers": ("numpy", duel_peers.with_random_challengers),
}


def told(run: Tournament) -> Optimizer:
    optimizer = Optimizer(run.problem.space, seed=run.seed, **run.problem.options)
    for duel in run.duels:
        optimizer.tell_ranking(duel)
    return optimizer


def played(run: Tournament, num_duels: int) -> Optimizer:
    optimizer = told(run)
    while len(run.duels) < num_duels:
        optimizer.tell_ranking(run.play(*(trial.params for trial in optimizer.ask_pair())))
    return optimizer


def _ours(run: Tournament, num_duels: int) -> Record:
    optimizer, problem = played(run, num_duels), run.problem
    found = optimizer.assess()
    own = run.loss(found.params)
    truth = {
        "regret": run.chance(own - problem.front.item()),
        "value": fmean(run.chance(run.loss(p) - own) for p in run.tried if p != found.params),
    }
    said = verdicts(found, optimizer.trials, run.loss, **truth, slack=0.005, optima=problem.optima)
    advice = {"advice": rounded(problem.regret([found.params]))}
    return {"regrets": advice, "is tight": found.regret_bound() < 0.995} | said


def duel(case: str, judge: str, method: str, seed: int, duels: int, data: Path | None) -> Record:
    run = Tournament(make_problem(case, seed, data), judge, seed)
    if method == OURS:
        return _ours(run, duels)
    advice = _PEERS[method][1](run, duels)
    return {"regrets": {name: rounded(run.problem.regret([one])) for name, one in advice.items()}}


def table(records: list[Record]) -> Table:
    """A peer that could give several kinds of advice is credited with its best in each row."""
    frame = pd.DataFrame(
        record | {"advice": advice, "log": np.log(regret)}
        for record in records
        for advice, regret in record["regrets"].items()
    )
    rows = []
    for (kind, judge), own in frame.groupby(["kind", "judge"], sort=False):
        means = own.groupby(["method", "advice"]).log.mean()
        is_best = own.set_index(["method", "advice"]).index.isin(means.groupby("method").idxmin())
        rows.append({"problems": kind, "judge": judge} | log_ratios(own[is_best], OURS))
    return rows


DUELS = Contest(
    "duels",
    duel,
    {"short": 2, "tables": 1},
    {OURS: None} | {name: package for name, (package, _) in _PEERS.items()},
    options={"judge": list(JUDGES), "duels": [40]},
    smoke={"duels": 6},
)
BENCHMARKS = [Benchmark(DUELS, {"duels": table, "duels honesty": partial(honesty, by=["judge"])})]
