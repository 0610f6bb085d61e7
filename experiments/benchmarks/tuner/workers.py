"""How busy `Optimizer.run` keeps four Dask workers, beside `minimize`, which runs in batches."""

from distributed import Client, LocalCluster

from es_linconga import Optimizer, minimize
from experiments.common.records import Record, output_directory, run_missing, show, timed
from experiments.common.sleepy import DIMENSION, seconds_for, sleepy
from experiments.common.spaces import cube

WORKERS = 4
BUDGET = 120


def run(caller: str, seed: int = 0) -> Record:
    """The share of the whole run's time, from its call to its end, that the workers work."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    minimize(sum, [(0, 1)] * 2, budget=9, seed=0)  # pays for imports and caches
    with LocalCluster(n_workers=WORKERS, **options) as cluster, Client(cluster) as client:
        if caller == "`Optimizer.run`":
            optimizer = Optimizer(cube(DIMENSION), seed=seed)
            _, seconds = timed(optimizer.run, sleepy, BUDGET, executor=client, workers=WORKERS)
            points = [trial.params for trial in optimizer.trials if trial.has_result]
        else:
            arguments = {"budget": BUDGET, "q": WORKERS, "executor": client.get_executor()}
            result, seconds = timed(minimize, sleepy, [(0, 1)] * DIMENSION, seed=seed, **arguments)
            points = result.x_iters
    return {"seconds": seconds, "busy": f"{sum(map(seconds_for, points)) / seconds / WORKERS:.0%}"}


if __name__ == "__main__":
    callers = ["`Optimizer.run`", "`minimize(q=4)`"]
    jobs = [{"caller": caller} for caller in callers]
    show(run_missing(output_directory(__doc__) / "workers.jsonl", jobs, run))
