"""The time of a suggestion after many duels, and after many results on shared blocks."""

import gc
from collections.abc import Callable
from statistics import fmean

import numpy as np
from botorch.models import PairwiseGP

from es_linconga import Optimizer, SkewPairwiseGP
from experiments.benchmarks.tuner.duels import told
from experiments.methods.duel_peers import eubo_pair
from experiments.problems.blocks import simulated_prompts
from experiments.problems.catalogue import make_problem
from experiments.problems.duels import Tournament
from experiments.problems.problem import OBJECTIVE
from experiments.runner.declaration import Sweep, grid
from experiments.runner.pool import AFRESH_ON_ONE_THREAD
from experiments.runner.records import Record
from experiments.runner.timing import timed

_CASE = "short/Hartmann-6"


def duelling(duels: int, rounds: int = 4) -> Record:
    """All choose from the same duels. The mean includes our first fit, from a cold start."""
    for count, repeats in ((6, 1), (duels, rounds)):  # the first pays for imports and caches
        run = Tournament(make_problem(_CASE, 0), "noisy", 0)
        run.challenge_at_random(count)
        optimizer, seconds = told(run), []
        for _ in range(repeats):
            gc.collect()
            pair, own = timed(optimizer.ask_pair)
            others = (timed(eubo_pair, run, kind)[1] for kind in (PairwiseGP, SkewPairwiseGP))
            seconds.append([own, *others])
            winner, _ = run.play(*(trial.params for trial in pair))
            optimizer.tell_ranking(sorted(pair, key=lambda trial: trial.params != winner))
    ours, peer, in_its_place = np.mean(seconds, 0).tolist()
    return {
        "`ask_pair`": ours,
        "PairwiseGP": peer,
        "ratio": ours / peer,
        "the ratio for `SkewPairwiseGP`": in_its_place / peer,
    }


def _seconds_a_trial(optimizer: Optimizer, result: Callable, trials: int) -> float:
    """After four that pay for imports and caches."""

    def step() -> None:
        optimizer.tell(trial := optimizer.ask(), result(trial))

    gc.collect()
    return fmean([timed(step)[1] for _ in range(4 + trials)][4:])


def racing(results: int, plain: int = 200, trials: int = 20) -> Record:
    """Better prompts have run on more items, as they would have in a race."""
    table, problem = simulated_prompts(0), make_problem(_CASE, 0)
    optimizer = Optimizer(table.space, blocks=table.losses.shape[1], seed=0)
    ranks = 1 + table.regrets.argsort().argsort()
    urgency = np.outer(ranks, 1 + np.arange(table.losses.shape[1]))
    for cell in urgency.argsort(None)[:results].tolist():
        prompt, item = divmod(cell, urgency.shape[1])
        optimizer.tell(table.settings[prompt], table.losses[prompt, item], block=item)
    ours = _seconds_a_trial(optimizer, lambda t: table.losses[t.params["prompt"], t.block], trials)

    optimizer, source = Optimizer(problem.space, seed=0), np.random.default_rng(0)
    for params in (problem.random_setting(source) for _ in range(plain - 4)):
        optimizer.tell(params, problem.truth(params)[OBJECTIVE])
    usual = _seconds_a_trial(optimizer, lambda t: problem.truth(t.params)[OBJECTIVE], trials)
    return {"with `blocks`": ours, "a plain study": usual, "ratio": ours / usual}


_SWEEPS = [
    ("duel_time", duelling, grid(duels=[50, 500]), {"duels": 7, "rounds": 1}),
    ("block_time", racing, grid(results=[5000, 20_000, 80_000]), {"results": 300, "plain": 15}),
]
BENCHMARKS = [Sweep(*one, AFRESH_ON_ONE_THREAD).shown_as() for one in _SWEEPS]
