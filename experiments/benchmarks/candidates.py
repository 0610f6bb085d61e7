"""On real lists of candidates: how many trials until one of the best 1% is found?"""

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from botorch.acquisition import LogExpectedImprovement

from es_linconga import Optimizer
from experiments.common.peers import fit_default_gp
from experiments.common.pools import FILES, Pool, load_pool
from experiments.common.ratios import geometric_interval
from experiments.common.records import Record, run_comparison, show
from experiments.common.warps import WITH_OUR_WARPS, as_study, warped_outputs

OURS = "Optimizer"
PEERS = ["LogEI", "LogEI" + WITH_OUR_WARPS]
NUM_SHARED = 5  # random rows that every method starts from
MAX_TRIALS = 150


def by_optimizer(pool: Pool, first: list[int], seed: int) -> Iterator[int]:
    rows = pool.rows.to_dict("records")
    optimizer = Optimizer(pool.space, candidates=rows, num_initial=NUM_SHARED, seed=seed)
    for number in first:
        optimizer.tell(rows[number], pool.losses[number])
    while True:
        trial = optimizer.ask()
        number = rows.index(trial.params)
        optimizer.tell(trial, pool.losses[number])
        yield number


def by_log_ei(pool: Pool, first: list[int], seed: int, is_warped: bool) -> Iterator[int]:
    torch.manual_seed(seed)
    X = torch.tensor(pd.get_dummies(pool.rows).to_numpy(float))
    X = (X - X.amin(0)) / (X.amax(0) - X.amin(0))
    tried = list(first)
    while True:
        losses = torch.tensor(pool.losses[tried])
        if is_warped:
            study = as_study(pool.space, pool.rows.iloc[tried].to_dict("records"), losses.tolist())
            losses = warped_outputs(study)["objective"]
        model = fit_default_gp(X[tried], -losses[:, None])
        acquisition = LogExpectedImprovement(model, -losses.min())
        with torch.no_grad():
            scores = acquisition(X[:, None])
        scores[tried] = -math.inf
        tried.append(int(scores.argmax()))
        yield tried[-1]


def run(case: str, method: str, seed: int, data: Path) -> Record:
    pool = load_pool(data, case)
    is_top = pool.losses <= np.sort(pool.losses)[math.ceil(len(pool.losses) / 100) - 1]
    first = np.random.default_rng(seed).choice(np.flatnonzero(~is_top), NUM_SHARED, False).tolist()
    if method == OURS:
        search = by_optimizer(pool, first, seed)
    else:
        search = by_log_ei(pool, first, seed, is_warped=method.endswith(WITH_OUR_WARPS))
    later = enumerate(islice(search, MAX_TRIALS - NUM_SHARED), NUM_SHARED + 1)
    # Random search goes on from the same rows, and its mean has a closed form.
    at_random = NUM_SHARED + (len(is_top) - NUM_SHARED + 1) / (int(is_top.sum()) + 1)
    return {"trials": next((n for n, row in later if is_top[row]), MAX_TRIALS), "random": at_random}


def table(records: list[Record]) -> list[Record]:
    """Mean trials. The ratios' intervals are over the lists."""
    frame = pd.DataFrame(records)
    means = frame.pivot_table("trials", "method", "case", sort=False)
    means.loc["random search"] = frame.groupby("case").random.mean()
    rows = []
    for method, own in means.iterrows():
        ratio = geometric_interval(np.log(means.loc[OURS] / own).to_numpy())
        rows.append({"method": method, **own, "ours over it": "" if method == OURS else ratio})
    return rows


if __name__ == "__main__":
    methods = [OURS, *PEERS]
    records, _ = run_comparison(
        __doc__, "candidates", FILES, methods, run, num_seeds=6, takes_data=True
    )
    show(table(records))
