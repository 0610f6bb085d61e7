"""`Optimizer.run` and `minimize` on real processes. `test_drivers.py` signals whole scripts."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
import pytest
import torch
from distributed import Future, KilledWorker
from distributed.client import ClosedClientError
from joblib.externals import loky

from es_linconga import Categorical, Optimizer, Real, ReliabilityWarning, minimize
from es_linconga._core import forking
from tests.helpers import SEED
from tests.running import objectives
from tests.running.driver import local_cluster
from tests.running.objectives import PATIENCE, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork")]
SPACE = {"x": Real(0, 1)}
POOLS = ["fork", "spawn", "forkserver", "loky"]


def make_pool(kind, size):
    if kind == "loky":
        return loky.ProcessPoolExecutor(size)
    return ProcessPoolExecutor(size, multiprocessing.get_context(kind))


@pytest.fixture(scope="module")
def client():
    with ExitStack() as stack:
        yield local_cluster(stack, allowed_failures=1)


def num_right(optimizer):
    return sum(trial.value == objectives.bowl(trial.params) for trial in optimizer.trials)


@contextmanager
def meanwhile(action):
    thread = threading.Thread(target=action)
    thread.start()
    yield
    thread.join()


@pytest.mark.parametrize("kind", POOLS)
def test_a_death_in_a_process_pool_costs_one_trial(kind):
    optimizer = Optimizer(SPACE, seed=SEED)
    with (
        make_pool(kind, 3) as pool,
        pytest.warns(ReliabilityWarning, match="trial 0 counts as failed"),
    ):
        report = optimizer.run(objectives.deadly_at_the_centre, 8, executor=pool, workers=3)
    assert list(report.errors) == [0] and isinstance(report.errors[0], BrokenProcessPool)
    assert num_right(optimizer) == 7 and not optimizer.pending


def test_in_minimize_too_and_the_pools_size_still_holds():
    sizes = []

    def count_processes(_):
        sizes.append(len(set(multiprocessing.active_children()) - others))

    others = set(multiprocessing.active_children())
    options = {"budget": 6, "q": 6, "seed": SEED, "callback": count_processes}
    with make_pool("spawn", 2) as pool, pytest.warns(ReliabilityWarning, match="evaluation 0"):
        result = minimize(objectives.deadly_at_the_centre, [(0, 1)], executor=pool, **options)
    assert np.isnan(result.func_vals[0]) and result.success and sizes[0] <= 2
    assert np.array_equal(result.func_vals[1:], (result.x_iters[1:, 0] - 0.3) ** 2)


@pytest.mark.filterwarnings("ignore:.* counts as failed")
@pytest.mark.parametrize("budget", [2, 40])
def test_minimize_raises_if_every_evaluation_dies_and_keeps_no_false_failure(budget):
    with make_pool("fork", 2) as pool, pytest.raises(BrokenProcessPool) as caught:
        minimize(objectives.die, [(0, 1)], budget=budget, q=2, executor=pool, x0=[0.1], y0=[1.0])
    assert caught.value.result.func_vals.tolist() == [1.0] and caught.value.result.nfev == 0


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    objectives.on_two_threads({"x": 0.0})  # this starts OpenMP's pool, as a fit does
    yield
    torch.set_num_threads(before)


def test_a_process_that_the_user_forks_can_use_torch(two_threads):
    if not forking._release_threads():
        pytest.skip("this torch has an OpenMP from before version 5.0")
    objectives.on_two_threads({"x": 0.0})
    fork = multiprocessing.get_context("fork")
    process = fork.Process(target=objectives.on_two_threads, args=[{"x": 0.0}])
    process.start()
    process.join(PATIENCE)
    process.kill()
    assert process.exitcode == 0 and torch.get_num_threads() == 2


def test_a_forked_pool_works_under_an_old_openmp(two_threads, monkeypatch):
    monkeypatch.setattr(forking, "_find_pause", lambda _: None)
    optimizer = Optimizer(SPACE, seed=SEED)
    with make_pool("fork", 2) as pool:
        watchdog = threading.Timer(PATIENCE, lambda: [p.kill() for p in pool._processes.values()])
        watchdog.start()
        optimizer.run(objectives.on_two_threads, 4, executor=pool, workers=2)
        watchdog.cancel()
        assert pool.submit(abs, -1).result() == 1 and num_right(optimizer) == 4


@pytest.mark.parametrize("kind", POOLS)
def test_a_pool_in_use_outlives_an_interrupt_and_then_handles_the_next_as_before(kind, tmp_path):
    optimizer = Optimizer(SPACE, seed=SEED)

    def interrupt():
        wait_until((tmp_path / "held").exists)
        for pid in [*pool._processes, os.getpid()]:
            os.kill(pid, signal.SIGINT)
        time.sleep(0.2)  # for an unshielded process to die
        (tmp_path / "released").touch()

    with make_pool(kind, 3) as pool:
        wait_until(lambda: len(set(pool.map(objectives.process_id, range(6)))) == 3)
        with meanwhile(interrupt), pytest.raises(KeyboardInterrupt):
            optimizer.run(partial(objectives.held, tmp_path), 5, executor=pool)
        assert num_right(optimizer) == len(optimizer.trials) == 1
        assert all(pool.map(objectives.interrupt_handling, range(9)))
    assert objectives.interrupt_handling()


def test_dask_runs_a_killed_workers_trial_again(client, tmp_path):
    optimizer = Optimizer(SPACE, seed=SEED)
    objective = partial(objectives.deadly_once, tmp_path)
    optimizer.run(objective, 8, executor=client.get_executor(), workers=2)
    assert (tmp_path / "killed").exists() and num_right(optimizer) == 8
    assert not [name for name in client.cluster.scheduler.worker_plugins if "es_linconga" in name]


def test_a_trial_that_always_kills_its_dask_worker_is_reported(client):
    optimizer = Optimizer(SPACE, seed=SEED)
    with pytest.warns(ReliabilityWarning, match="trial 0 counts as failed"):
        report = optimizer.run(objectives.deadly_at_the_centre, 4, executor=client)
    assert isinstance(report.errors[0], KilledWorker) and num_right(optimizer) == 3


def test_dask_runs_each_repeat_of_a_setting(client):
    optimizer = Optimizer({"kind": Categorical(["a", "b"])}, seed=SEED)
    optimizer.run(objectives.noisy, 8, executor=client.get_executor(), workers=4)
    assert len({trial.value for trial in optimizer.trials}) == 8
    same = {"x0": [[0.5]] * 4, "budget": 4, "q": 4}
    result = minimize(objectives.noisy, [(0, 1)], executor=client.get_executor(), **same)
    assert len(set(result.func_vals)) == 4


def test_minimize_repeats_its_batches_on_a_dask_client(client):
    options = {"bounds": [(0, 1)] * 2, "budget": 9, "q": 3, "seed": SEED}
    found = minimize(np.linalg.norm, executor=client, **options)
    assert np.array_equal(found.x_iters, minimize(np.linalg.norm, **options).x_iters)


def test_a_cancelled_dask_task_costs_its_trial(client, tmp_path):
    def cancel():
        wait_until((tmp_path / "held").exists)
        client.cancel([Future(key, client) for key in list(client.futures)], force=True)
        (tmp_path / "released").touch()

    optimizer = Optimizer(SPACE, seed=SEED)
    with meanwhile(cancel), pytest.warns(ReliabilityWarning, match="trial 0.*cancelled"):
        report = optimizer.run(partial(objectives.held, tmp_path), 4, executor=client)
    assert isinstance(report.errors[0], CancelledError) and num_right(optimizer) == 3


@pytest.mark.filterwarnings("ignore:.* counts as failed")
@pytest.mark.parametrize("mishap", ["no worker is left at Ctrl-C", "the client closes"])
def test_trials_that_dask_cannot_finish_run_again_on_resuming(mishap, tmp_path):
    path, optimizer = tmp_path / "study.json", Optimizer(SPACE, seed=SEED)

    def strike():
        wait_until((tmp_path / "held").exists)
        if mishap == "the client closes":
            own.close()
        else:
            os.kill(os.getpid(), signal.SIGINT)
            own.cluster.scale(0)

    with ExitStack() as stack:
        own = local_cluster(stack, allowed_failures=3)
        with meanwhile(strike), pytest.raises((KeyboardInterrupt, ClosedClientError)):
            optimizer.run(partial(objectives.held, tmp_path), 3, executor=own, checkpoint=path)
        (tmp_path / "released").touch()
    resumed = Optimizer(SPACE)
    resumed.run(objectives.bowl, 3, checkpoint=path)
    assert resumed.trials[0].value == objectives.bowl({"x": 0.5}) and num_right(resumed) == 3
