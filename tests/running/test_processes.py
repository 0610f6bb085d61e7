"""`Optimizer.run` when real processes die."""

import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing import get_context

import dask
import pytest
from distributed import Client, KilledWorker, LocalCluster

from es_linconga import Optimizer, Real, ReliabilityWarning
from experiments.common.records import ROOT
from tests.helpers import SEED
from tests.running import objectives
from tests.running.driver import drive

pytestmark = pytest.mark.slow
SPACE = {"x": Real(0, 1)}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def num_right(optimizer):
    return sum(trial.value == objectives.bowl(trial.params) for trial in optimizer.trials)


def test_a_death_in_a_process_pool_costs_one_trial():
    optimizer = Optimizer(SPACE, seed=SEED)
    with (
        ProcessPoolExecutor(3, get_context("spawn")) as pool,
        pytest.warns(ReliabilityWarning, match="trial 0 counts as failed"),
    ):
        report = optimizer.run(objectives.deadly_at_the_centre, 8, executor=pool, workers=3)
    assert list(report.errors) == [0] and isinstance(report.errors[0], BrokenProcessPool)
    assert num_right(optimizer) == 7 and not optimizer.pending


def test_dask_runs_a_killed_workers_trial_again(client, tmp_path):
    optimizer = Optimizer(SPACE, seed=SEED)
    objective = partial(objectives.deadly_once, tmp_path)
    optimizer.run(objective, 8, executor=client.get_executor(), workers=2)
    assert (tmp_path / "killed").exists() and num_right(optimizer) == 8


def test_a_trial_that_always_kills_its_dask_worker_is_reported(client):
    optimizer = Optimizer(SPACE, seed=SEED)
    with pytest.warns(ReliabilityWarning, match="trial 0 counts as failed"):
        report = optimizer.run(objectives.deadly_at_the_centre, 4, executor=client)
    assert isinstance(report.errors[0], KilledWorker) and num_right(optimizer) == 3


def test_a_killed_driver_loses_no_finished_result(client, tmp_path):
    client.wait_for_workers(2)
    (tmp_path / "hold").touch()
    command = [sys.executable, "-m", "tests.running.driver", client.scheduler.address, tmp_path]
    with subprocess.Popen(command, cwd=ROOT) as driver:
        deadline = time.monotonic() + 300
        while len(list(tmp_path.glob("held *"))) < 2 and time.monotonic() < deadline:
            assert driver.poll() is None
            time.sleep(0.05)
        driver.kill()
    finished = [float(path.name.split()[1]) for path in tmp_path.glob("done *")]
    saved = [one for one in Optimizer.load(tmp_path / "study.json").trials if one.has_result]
    assert len(finished) >= 6 and sorted(one.params["x"] for one in saved) == sorted(finished)

    (tmp_path / "hold").unlink()
    resumed = drive(client, tmp_path)
    assert num_right(resumed) == 12 and all(trial in resumed.trials for trial in saved)
    assert all(len(list(tmp_path.glob(f"done {x!r} *"))) == 1 for x in finished)
