"""A script's whole life on each kind of worker: interrupted, killed, and finished at last."""

import math
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from es_linconga import Optimizer
from experiments.runner.records import ROOT
from tests.running.driver import KINDS
from tests.running.objectives import PATIENCE, bowl, wait_until

pytestmark = pytest.mark.slow
BUDGET = 14
LIKE_ANOTHER = ("loky", "dask executor")  # they share most code with "spawn" and "dask client"


@contextmanager
def driver(kind, folder, hold_after=None):
    """In a process group of its own, as in a terminal. It yields once its workers all wait."""
    for path in folder.glob("held *"):
        path.unlink()
    if hold_after is not None:
        (folder / "hold").write_text(str(hold_after))
    command = [sys.executable, "-m", "tests.running.driver", kind, folder, str(BUDGET)]
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            command, cwd=ROOT, env=environment, stderr=log, start_new_session=True
        )
    try:
        if hold_after is not None:
            count = 1 if kind == "one worker" else 2
            wait_until(lambda: len(points(folder, "held")) == count or process.poll() is not None)
            assert process.poll() is None
        yield process
    finally:
        print((folder / "log").read_text())
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        (folder / "hold").unlink(missing_ok=True)


def points(folder, mark):
    return sorted(float(path.name.split()[1]) for path in folder.glob(f"{mark} *"))


def saved(folder, state):
    trials = Optimizer.load(folder / "study.json").trials
    kept = [one for one in trials if one.state == state and not math.isnan(one.value or 0)]
    assert all(one.value in (None, bowl(one.params)) for one in kept)
    return sorted(one.params["x"] for one in kept)


def interrupt(process, folder):
    os.killpg(process.pid, signal.SIGINT)
    wait_until(lambda: "Press Ctrl-C again" in (folder / "log").read_text())


def is_alive(pid):
    with suppress(FileNotFoundError, ProcessLookupError), open(f"/proc/{pid}/stat") as status:
        return status.read().rpartition(") ")[2][0] != "Z"
    return False


@pytest.mark.parametrize(
    "kind", [pytest.param(one, marks=[pytest.mark.soak] * (one in LIKE_ANOTHER)) for one in KINDS]
)
def test_no_result_is_lost_and_nothing_hangs(kind, tmp_path):
    with driver(kind, tmp_path, hold_after=3) as process:
        running = points(tmp_path, "held")
        interrupt(process, tmp_path)
        (tmp_path / "hold").unlink()
        assert process.wait(PATIENCE) == -signal.SIGINT
    assert saved(tmp_path, "finished") == points(tmp_path, "done")
    assert set(running) <= set(saved(tmp_path, "finished")) and not saved(tmp_path, "pending")

    with driver(kind, tmp_path, hold_after=8) as process:
        cut_off = points(tmp_path, "held")
        if kind != "one worker":  # whose next trial follows from the file alone
            wait_until(lambda: set(cut_off) <= set(saved(tmp_path, "pending")))
        process.kill()
        process.wait()
        workers = [path.name.split()[2] for path in tmp_path.glob("held *")]
        wait_until(lambda: not any(map(is_alive, workers)))
    assert saved(tmp_path, "finished") == points(tmp_path, "done")

    has_processes = kind not in ("one worker", "threads")
    if has_processes:
        (tmp_path / "deadly").touch()
    with driver(kind, tmp_path) as process:
        assert process.wait(PATIENCE) == 0
    finished, deadly = saved(tmp_path, "finished"), points(tmp_path, "deadly")
    assert len(deadly) == has_processes and len(finished) == BUDGET - len(deadly)
    # A call that ends just as another breaks its pool runs twice, so this counts no repeats.
    assert set(finished) == set(points(tmp_path, "done")) and set(cut_off) <= {*finished, *deadly}


@pytest.mark.parametrize("kind", ["one worker", "threads", "fork", "dask client"])
def test_a_second_interrupt_gives_the_trials_up_and_they_stay_pending(kind, tmp_path):
    with driver(kind, tmp_path, hold_after=2) as process:
        running = points(tmp_path, "held")
        interrupt(process, tmp_path)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE / 2) == -signal.SIGINT
    assert saved(tmp_path, "pending") == running
    assert saved(tmp_path, "finished") == points(tmp_path, "done")
