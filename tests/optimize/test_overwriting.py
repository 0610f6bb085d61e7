"""No save drops what a file holds."""

import copy
import errno
import os
import pickle
import random
import shutil
import warnings
from pathlib import Path
from unittest.mock import Mock

import pytest

from es_linconga import Optimizer, Real, ReliabilityWarning
from es_linconga._core import files
from tests.helpers import SEED

SPACE = {"x": Real(0, 1)}
STORED = sorted((Path(__file__).parents[1] / "stored").glob("*/*optimizer.json"))


def with_results(count, **options):
    optimizer = Optimizer(SPACE, seed=SEED, **options)
    for number in range(count):
        optimizer.tell({"x": number / 10}, float(number))
    return optimizer


@pytest.fixture
def path(tmp_path):
    with_results(9).save(tmp_path / "study.json")
    return tmp_path / "study.json"


def assert_keeps_the_old_file(optimizer, path, name="study.backup-1.json"):
    before = path.read_bytes()
    with pytest.warns(ReliabilityWarning, match=f"kept as .*{name}"):
        optimizer.save(path)
    assert path.with_name(name).read_bytes() == before
    assert Optimizer.load(path).trials == optimizer.trials
    optimizer.save(path)  # the file is now its own, so this does not warn


def test_a_first_days_script_that_runs_again_and_again(path):
    path.chmod(0o640)
    for day in (1, 2):  # on the second, the file holds only a pending trial
        optimizer = Optimizer(SPACE)
        optimizer.ask(fixed={"x": day / 7})
        assert_keeps_the_old_file(optimizer, path, f"study.backup-{day}.json")
    assert len(Optimizer.load(path.with_name("study.backup-1.json")).trials) == 9
    assert {one.stat().st_mode & 0o777 for one in path.parent.iterdir()} == {0o640}


@pytest.mark.parametrize(
    "twin_of", [copy.deepcopy, copy.copy, lambda o: pickle.loads(pickle.dumps(o))]
)
def test_a_copy_that_has_fallen_behind(path, twin_of):
    loaded = Optimizer.load(path)
    twin = twin_of(loaded)
    twin.save(path)
    loaded.tell({"x": 0.95}, 1.0)
    loaded.save(path)
    twin = twin_of(twin)
    assert_keeps_the_old_file(twin, path)


def test_other_values_at_the_same_points_and_earlier_studies(path):
    other = with_results(8)
    other.tell({"x": 0.8}, 8.0, stderr=0.1)
    assert_keeps_the_old_file(other, path)
    other.changed(earlier=[with_results(3)]).save(path)
    assert_keeps_the_old_file(copy.deepcopy(other), path, "study.backup-2.json")


@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-20],
        lambda _: "x,value\n0.1,3\n",
        lambda text: text.replace('"version": 5', '"version": 6'),
    ],
)
def test_a_file_that_cannot_be_read(path, damage, is_known):
    optimizer = Optimizer.load(path) if is_known else with_results(9)
    path.write_text(damage(path.read_text()))
    assert_keeps_the_old_file(optimizer, path)


def test_a_checkpoint_that_appears_during_a_run(tmp_path):
    def objective(params):
        other = tmp_path / "other.json"
        with_results(3).save(other)
        other.replace(tmp_path / "study.json")
        return 1.0

    with pytest.raises(ValueError, match="would be lost"):
        Optimizer(SPACE).run(objective, 1, checkpoint=tmp_path / "study.json")
    assert len(Optimizer.load(tmp_path / "study.json").trials) == 3


def test_a_save_that_drops_nothing_leaves_no_copy(path):
    with_results(10).save(path)
    wider = with_results(10).changed(space=SPACE | {"y": Real(0, 1)}, assume={"y": 0.5})
    wider.save(path)
    path.write_text("")
    Optimizer(SPACE).save(path)
    with_results(1).save(path)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_nor_does_one_over_the_same_study_in_an_older_format(stored, tmp_path):
    path = shutil.copy(stored, tmp_path)
    Optimizer.load(stored).save(path)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.slow
def test_whatever_scripts_do_each_saved_result_stays_in_some_file(tmp_path):
    source, path = random.Random(SEED), tmp_path / "study.json"
    scripts, saved = [Optimizer(SPACE, seed=SEED)], set()
    for step in range(120):
        optimizer = source.choice(scripts[-4:])
        optimizer.tell({"x": source.choice([0.1, 0.5])}, float(step))
        try:
            with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
                optimizer.save(path)
            saved |= {trial.value for trial in optimizer.trials}
        except ValueError as error:
            assert "would be lost" in str(error)
        makers = [Optimizer.changed, copy.deepcopy, lambda _: Optimizer.load(path)]
        scripts.append(source.choice([*makers, lambda _: Optimizer(SPACE, seed=SEED)])(optimizer))
    found = {t.value for one in tmp_path.iterdir() for t in Optimizer.load(one).trials}
    assert found == saved and len(saved) > 30


@pytest.mark.parametrize(
    ("call", "error"),
    [
        ("chmod", PermissionError()),
        ("chmod", OSError(errno.ENOTSUP, "not supported")),
        ("replace", OSError(errno.EBUSY, "it is a mount point")),
    ],
)
def test_a_file_system_that_refuses_part_of_a_save(path, call, error, monkeypatch):
    path.chmod(0o664)
    monkeypatch.setattr(os, call, Mock(side_effect=error))
    with_results(10).save(path)
    assert len(Optimizer.load(path).trials) == 10 and path.stat().st_mode & 0o777 == 0o664
    assert list(path.parent.iterdir()) == [path]


def test_a_write_in_place_that_fails_leaves_a_whole_copy_and_names_it(path, monkeypatch):
    def fails_in_place(target, content, *others):
        write(target, content[: 50 if target == path else None], *others)
        if target == path:
            raise OSError("no space left")

    write = files._write
    monkeypatch.setattr(files, "_write", fails_in_place)
    monkeypatch.setattr(files, "_take_over_rights", lambda *_: False)
    with pytest.raises(OSError, match="no space left") as raised:
        with_results(10).save(path)
    (draft,) = set(path.parent.iterdir()) - {path}
    assert draft.name in raised.value.__notes__[0] and len(Optimizer.load(draft).trials) == 10
