"""The time and the memory for a suggestion from 100,000 candidates, beside one with no list."""

import numpy as np

from es_linconga import Optimizer
from experiments.common.random_functions import gp_function
from experiments.common.records import (
    Record,
    in_fresh_process,
    output_directory,
    run_missing,
    show,
    timed,
)
from experiments.common.spaces import cube, cube_settings

NUM_ROWS = 100_000
NUM_TOLD = 46
NUM_TIMED = 20


def run(parameters: int) -> Record:
    source = np.random.default_rng(0)
    function = gp_function(parameters, source)
    space = cube(parameters)
    rows = cube_settings(source.random((NUM_ROWS, parameters)))

    def tell(optimizer: Optimizer, params: dict) -> None:
        optimizer.tell(params, function(np.array([list(params.values())])).item())

    optimizers = {
        "listed": Optimizer(space, candidates=rows, seed=0),
        "unlisted": Optimizer(space, seed=0),
    }
    seconds = dict.fromkeys(optimizers, 0.0)
    for step in range(-NUM_TOLD - 4, NUM_TIMED):  # the first four suggestions pay for caches
        for name, optimizer in optimizers.items():
            if step < -4:
                tell(optimizer, rows[step])
            else:
                trial, took = timed(optimizer.ask)
                seconds[name] += took / NUM_TIMED * (step >= 0)
                tell(optimizer, trial.params)
    return {
        "seconds with the list": seconds["listed"],
        "without": seconds["unlisted"],
        "ratio": seconds["listed"] / seconds["unlisted"],
    }


if __name__ == "__main__":
    path = output_directory(__doc__) / "long_list.jsonl"
    jobs = [{"parameters": count} for count in (4, 12)]
    show(run_missing(path, jobs, lambda **job: in_fresh_process(run, **job)))
