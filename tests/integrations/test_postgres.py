import os
import subprocess
import sys
import time
from pathlib import Path

import optuna
import pytest
from optuna.trial import TrialState

WORKER = Path(__file__).with_name("postgres_worker.py")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.mark.postgres
def test_four_workers_one_of_which_is_killed_and_restarted():
    url = os.environ["POSTGRES_URL"]
    study = optuna.create_study(
        storage=optuna.storages.RDBStorage(url, heartbeat_interval=1, grace_period=10)
    )
    workers = []

    def start(*arguments):
        command = [sys.executable, WORKER, url, study.study_name, *arguments]
        workers.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))

    def count(state):
        optuna.storages.fail_stale_trials(study)
        return len(study.get_trials(states=[state]))

    # Until a trial has finished no sampler knows the space, and parameters are drawn one by one.
    space = dict.fromkeys("ab", optuna.distributions.IntDistribution(0, 7))
    study.add_trial(optuna.create_trial(params={"a": 0, "b": 0}, distributions=space, value=29))
    try:
        for arguments in (["10"], ["10"], ["10"], ["1", "hang"]):
            start(*arguments)
        wait_until(lambda: any(trial.user_attrs for trial in study.trials))
        wait_until(lambda: count(TrialState.COMPLETE) >= 8)
        workers[3].kill()
        start("10")
        output = "".join(worker.communicate(timeout=200)[0] for worker in workers)
    finally:
        for worker in workers:
            worker.kill()
    assert [worker.returncode for worker in workers] == [0, 0, 0, -9, 0]
    wait_until(lambda: count(TrialState.FAIL) == 1)

    reported = {int(n): float(value) for n, value in map(str.split, output.splitlines())}
    stored = {t.number: t.value for t in study.get_trials(states=[TrialState.COMPLETE])[1:]}
    assert len(reported) == 40 and stored == reported
    assert len({(t.params["a"], t.params["b"]) for t in study.trials}) == len(study.trials) == 42
    assert {"a": 5, "b": 2} in [trial.params for trial in study.trials]  # perhaps the killed one
