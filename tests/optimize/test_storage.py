import contextlib
import copy
import json
import math
import multiprocessing
import os
import pickle
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest

from es_linconga import (
    AtLeast,
    AtMost,
    Between,
    Categorical,
    Integer,
    Optimizer,
    Real,
    ReliabilityWarning,
)
from tests.helpers import SEED

CHOICES = [None, True, 1, 1.0, "1", "größe", (64, (32, None)), math.inf]
SPACE = {
    "rate": Real(1e-5, 1, log=True),
    "dropout": Real(0, 0.5, step=0.1),
    "layers": Integer(2, 12, step=2),
    "choice": Categorical(CHOICES),
    "constant": Integer(7, 7),
}


def with_every_kind_of_trial(seed=SEED):
    optimizer = Optimizer(SPACE, maximize=True, num_initial=6, seed=seed, budget=40)
    trials = [optimizer.ask(fixed={"choice": choice}) for choice in CHOICES] + optimizer.ask(3)
    for trial, value in zip(trials, [0.1 + 0.2, math.nan, -math.inf, None, -4, 2], strict=False):
        optimizer.tell(trial, value)
    optimizer.tell(trials[6], 1.5, stderr=0.25)
    optimizer.tell(trials[7], -1.0, pruned=True)
    optimizer.abandon(trials[8])
    optimizer.tell({"rate": 2.0, "dropout": 0.25, "layers": 3, "choice": 1}, 0.7)
    return optimizer


def with_constraints():
    optimizer = Optimizer(
        {"a": Real(0, 1), "b": Real(0, 1), "epochs": Integer(1, 64, log=True)},
        constraints={"latency": (None, 20), "größe": (-1, 1.5)},
        costs={"objective": 10, "latency": 1, "größe": 0.5},
        fidelity="epochs",
        linear_constraints=[({"a": 1, "b": 2}, (None, 2))],
        num_initial=2,
        seed=0,
    )
    for a, epochs, value, told, cost in (
        (0.1, 64, 0.3, {"latency": 12, "größe": (0.5, 0.1)}, 60.0),
        (0.5, 2, 0.9, {"latency": math.inf}, 2.5),
        (0.7, 8, None, {"latency": 25, "größe": math.nan}, None),
        (0.9, 4, 0.6, {"größe": -2}, 4.0),
    ):
        optimizer.tell({"a": a, "b": 0.5, "epochs": epochs}, value, constraints=told, cost=cost)
    optimizer.ask(fixed={"a": 0.2, "b": 0.1, "epochs": 1})
    return optimizer


def with_imperfect_results():
    optimizer = Optimizer({"x": Real(0, 1)}, value_range=(0, None), seed=0)
    values = {0.1: AtLeast(9), 0.3: AtMost(1), 0.5: Between(2, 3), 0.7: 4.0}
    told = [optimizer.tell({"x": x}, own, block=("plate", x > 0.4)) for x, own in values.items()]
    optimizer.tell_ranking([{"x": 0.2}, told[1:3]])
    return optimizer


def with_blocks():
    optimizer = Optimizer({"x": Real(0, 1)}, blocks=["größe", 2, (3, 0.5)], seed=0)
    for x, block in ((0.1, 2), (0.1, "größe"), (0.6, 2), (0.6, (3, 0.5))):
        optimizer.tell({"x": x}, x + len(str(block)), block=block)
    optimizer.ask(fixed={"x": 0.1})
    return optimizer


@pytest.mark.parametrize("make", [with_imperfect_results, with_blocks])
def test_results_that_are_not_plain_numbers_survive(make, tmp_path):
    (original := make()).save(tmp_path / "run.json")
    loaded = Optimizer.load(tmp_path / "run.json")
    assert loaded.study.task.arguments == original.study.task.arguments
    assert loaded.trials == original.trials and loaded.ask(2) == original.ask(2)


def test_a_save_that_would_lose_a_ranking_is_refused(tmp_path):
    with_imperfect_results().save(path := tmp_path / "run.json")
    first, second = Optimizer.load(path), Optimizer.load(path)
    first.tell_ranking(first.trials[:2])
    first.save(path)
    with pytest.raises(ValueError, match="would be lost"):
        second.save(path)


@pytest.mark.slow
def test_constraints_costs_and_a_fidelity_survive(tmp_path):
    original = with_constraints()
    original.ask()
    original.save(tmp_path / "run.json")
    loaded = Optimizer.load(tmp_path / "run.json")
    assert (
        loaded.study.task.arguments == original.study.task.arguments
        and loaded.trials == original.trials
    )
    assert loaded.ask(2) == original.ask(2)


@pytest.fixture
def path(tmp_path):
    with_every_kind_of_trial().save(tmp_path / "run.json")
    return tmp_path / "run.json"


@pytest.mark.parametrize("seed", [SEED, None])
def test_a_reloaded_optimizer_asks_what_the_original_would_have(seed, tmp_path):
    original = with_every_kind_of_trial(seed)
    original.save(str(tmp_path / "run.json"))
    loaded = Optimizer.load(tmp_path / "run.json")
    assert loaded.space == SPACE and loaded.trials == original.trials
    assert repr([trial.params["choice"] for trial in loaded.trials[:8]]) == repr(CHOICES)
    assert loaded.ask(2) == original.ask(2)
    assert loaded.tell(original.pending[0], 3.0) == loaded.best


def test_copies_and_pickles_are_independent_twins():
    original = with_every_kind_of_trial()
    for twin in (copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
        assert twin.trials == original.trials
        twin.abandon(twin.pending[0])
    assert len(original.pending) == 2


def test_the_file_is_strict_json_in_ascii(path):
    assert json.loads(path.read_bytes().decode("ascii"), parse_constant=pytest.fail)["version"] == 5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_that_another_tool_rewrote_loads(path, encoding):
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True, ensure_ascii=False)
    path.write_text(text, encoding=encoding, newline="\r\n")
    loaded = Optimizer.load(path)
    assert list(loaded.space) == list(SPACE)
    assert repr(loaded.trials) == repr(with_every_kind_of_trial().trials)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def disk_full(_):
        raise OSError("no space left")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="no space left"):
        Optimizer(SPACE).save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.filterwarnings("ignore:.*fork")  # the child only writes a file
def test_a_process_that_is_killed_while_saving_leaves_the_old_file_whole(path):
    before = path.read_bytes()
    optimizer = Optimizer(SPACE)

    def die_while_saving():
        os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
        optimizer.save(path)

    process = multiprocessing.get_context("fork").Process(target=die_while_saving)
    process.start()
    process.join(60)
    assert process.exitcode == -signal.SIGKILL and path.read_bytes() == before


def test_a_save_that_would_lose_another_scripts_result_is_refused(path):
    first, second = Optimizer.load(path), Optimizer.load(path)
    first.tell(first.pending[0], 1.0)
    second.tell(second.pending[1], 2.0)
    first.save(path)
    with pytest.raises(ValueError, match=r"its trials \[9\] would be lost"):
        second.save(path)
    merged = Optimizer.load(path)
    merged.tell(second.trials[10].params, 2.0)
    merged.save(path)
    assert [trial.value for trial in Optimizer.load(path).trials[9:11]] == [1.0, 2.0]


def test_a_save_that_loses_nothing_goes_through(path):
    first, second = Optimizer.load(path), Optimizer.load(path)
    for optimizer in (first, second):
        optimizer.tell(optimizer.pending[0], 1.0)
    second.tell(second.pending[0], 2.0)
    first.save(path)
    second.save(path)
    assert Optimizer.load(path).trials == second.trials


def add_results(path, values):
    for value in values:
        while True:
            optimizer = Optimizer.load(path)
            optimizer.tell({"x": value}, value)
            with contextlib.suppress(ValueError):
                optimizer.save(path)
                break


@pytest.mark.slow
def test_writers_that_race_and_try_again_lose_nothing(tmp_path):
    Optimizer({"x": Real(0, 99)}).save(tmp_path / "run.json")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_results, [tmp_path / "run.json"] * 4, np.arange(40.0).reshape(4, -1)))
    values = [trial.value for trial in Optimizer.load(tmp_path / "run.json").trials]
    assert sorted(values) == list(range(40))


def test_the_draft_of_a_private_file_is_private_and_the_folder_is_synced(path, monkeypatch):
    modes = []
    monkeypatch.setattr(os, "fsync", lambda handle: modes.append(os.fstat(handle).st_mode))
    path.chmod(0o600)
    Optimizer.load(path).save(path)
    assert modes[0] & 0o777 == 0o600 and stat.S_ISDIR(modes[-1])


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_another_users_file_stays_theirs(path, may_give_away, monkeypatch):
    os.chown(path, 1234, 5678)
    if not may_give_away:
        monkeypatch.setattr(os, "chown", Mock(side_effect=PermissionError))
    optimizer = Optimizer.load(path)
    optimizer.abandon(optimizer.pending[0])
    optimizer.save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)
    assert len(Optimizer.load(path).pending) == 1 and list(path.parent.iterdir()) == [path]


def test_saving_keeps_a_link_and_the_files_permissions(path):
    link = path.with_name("link.json")
    link.symlink_to(path)
    path.chmod(0o640)
    with pytest.warns(ReliabilityWarning, match="run.backup-1.json"):
        Optimizer(SPACE).save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    assert Optimizer.load(path).trials == []


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "empty"),
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[1, 2]", "not a saved Optimizer"),
        (lambda text: text.replace('"version": 5', '"version": 6'), "version 6, from a newer"),
        (lambda text: text.replace('"stderr": 0.25', '"stdrr": 0.25'), "trial 6.*lacks.*stderr"),
        (lambda text: text.replace('"number": 3', '"number": 4'), "missing or out of order"),
        (lambda text: text.replace('"budget": 40', '"budget": 4, "budget": 5'), "appears twice"),
        (lambda text: text.replace('"high": 12', '"high": 0'), "'layers' is damaged: low must"),
        (lambda text: text.replace('"pruned"', '"pending"'), "trial 7.*has outcomes"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(path, damage, message):
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=f"cannot load .*run.json: .*{message}"):
        Optimizer.load(path)


def places(node, path=()):
    """The way to every value in a JSON document."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*path, key)
            yield from places(node[key], (*path, key))


@pytest.mark.parametrize("junk", [{"a": 1}, [[{}]]])
@pytest.mark.parametrize("make", [None, with_imperfect_results, with_blocks])
def test_junk_in_any_place_gets_a_value_error(path, make, junk):
    whole = make().__getstate__() if make else json.loads(path.read_text())
    del whole["trials"][5 if make else 2 :]
    for *way, last in places(whole):
        node = document = copy.deepcopy(whole)
        for key in way:
            node = node[key]
        node[last] = junk
        path.write_text(json.dumps(document))
        with pytest.raises(ValueError, match="cannot load"):
            Optimizer.load(path)
