"""What the runner keeps, what it runs again, and which code it runs."""

import ast
import os
import re
import subprocess
from functools import partial

import pytest

import es_linconga
from experiments.benchmarks.searches import Answers, Searches
from experiments.methods.answers import advice
from experiments.methods.catalogue import OURS, TPE
from experiments.runner import pool, trees
from experiments.runner.declaration import Selection
from experiments.runner.pool import Job, Runner
from experiments.runner.records import ROOT, commit, load
from experiments.runner.trees import UnknownRevision, Variant, affects_the_search


def jobs_of(function, numbers, code="a"):
    return [Job({"n": n}, code, partial(function, n)) for n in numbers]


def test_a_record_names_its_origin_and_is_kept_until_the_code_changes(tmp_path):
    calls = []

    def square(n):
        calls.append(n)
        return {"square": n * n}

    (first,) = Runner(tmp_path, workers=0).run("squares", jobs_of(square, [3]))
    assert first["square"] == 9 and first["commit"] == commit() and "torch" in first["versions"]
    assert re.fullmatch(r"[0-9a-f]{7,}(\+edits)?|unknown.*", commit())
    assert Runner(tmp_path, workers=0).run("squares", jobs_of(square, [2, 3]))[1] == first
    Runner(tmp_path, workers=0).run("squares", jobs_of(square, [3], code="b"))
    assert calls == [3, 2, 3]


def test_a_failure_or_a_line_that_was_cut_short_loses_no_other_result(tmp_path):
    (tmp_path / "inverses.jsonl").write_text('{"n":1,"inver')
    with pytest.raises(RuntimeError, match="(?s)1 of inverses's jobs failed.*ZeroDivisionError"):
        Runner(tmp_path, workers=0).run("inverses", jobs_of(lambda n: {"x": 1 / n}, [1, 0, 2]))
    assert [record["x"] for record in load(tmp_path / "inverses.jsonl")] == [1, 0.5]


def test_a_replay_runs_nothing_and_prefers_the_current_code(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "RESULTS", tmp_path / "kept")
    Runner(tmp_path / "kept", workers=0).run("r", jobs_of(lambda n: {"by": "old"}, [1, 2], "old"))
    Runner(tmp_path / "new", workers=0).run("r", jobs_of(lambda n: {"by": "new"}, [2], "new"))
    replay = Runner(tmp_path / "new", is_replay=True)
    assert [one["by"] for one in replay.run("r", jobs_of(print, [1, 2], "new"))] == ["old", "new"]
    with pytest.raises(LookupError, match="lacks 1 records"):
        replay.run("r", jobs_of(print, [3], "new"))


@pytest.mark.parametrize(
    ("edited", "searches", "answers"),
    [("optimize/answers/doubts.py", [], 2), ("optimize/search/planner.py", [OURS], 2)],
)
@pytest.mark.slow
def test_an_edit_reruns_only_what_it_can_change(edited, searches, answers, tmp_path, monkeypatch):
    collect = Answers(advice, [Searches({"functions": 1}, [OURS, TPE])])
    runner = Runner(tmp_path, workers=0, is_smoke=True)
    collect(runner, Selection())
    files = trees.sources(None) | {f"es_linconga/{edited}": b"edited = True"}
    monkeypatch.setattr(Variant, "code", lambda _, **options: trees.fingerprint(files, **options))
    collect(runner, Selection())
    assert [record["method"] for record in load(tmp_path / "searches.jsonl")[2:]] == searches
    assert len(load(tmp_path / "advice.jsonl")) == 2 + answers


@pytest.mark.parametrize(
    ("source", "is_the_same"),
    [
        (b'def f(x):\n    """Reworded."""\n    return (x +\n 1, "text")  # why\n', True),
        (b'def f(x):\n    """Words."""\n    return x + 2, "text"\n', False),
        (b'def f(x):\n    """Words."""\n    return x + 1, "other text"\n', False),
    ],
)
def test_the_fingerprint_follows_the_code_and_not_its_prose(source, is_the_same):
    before = trees.fingerprint({"a.py": b'def f(x):\n    """Words."""\n    return x + 1, "text"\n'})
    assert (trees.fingerprint({"a.py": source}) == before) == is_the_same


def test_the_search_imports_nothing_that_its_fingerprint_leaves_out():
    """`Optimizer` and its drivers import the answers, but choose no trial by them."""
    for path, text in trees.sources(None).items():
        if affects_the_search(path) and not re.search(r"optimizer|running|__init__|_compat", path):
            nodes = (one for one in ast.walk(ast.parse(text)) if isinstance(one, ast.ImportFrom))
            assert all(affects_the_search(one.module.replace(".", "/") + ".py") for one in nodes)


def test_an_unknown_commit_is_refused():
    with pytest.raises(UnknownRevision, match="'no-such-commit' is not a commit"):
        Variant("no-such-commit").code()


def whereabouts(_):
    return {"version": es_linconga.__version__, "process": os.getpid()}


@pytest.mark.slow
def test_a_worker_runs_the_package_of_the_commit(tmp_path):
    if subprocess.run(["git", "cat-file", "-e", "9684296"], cwd=ROOT).returncode:
        pytest.skip("this checkout lacks the release's commit")
    (record,) = Runner(tmp_path, workers=1).run("r", jobs_of(whereabouts, [1]), Variant("9684296"))
    assert record["version"] == "0.2.0" and record["commit"].startswith("9684296")
    assert record["process"] != os.getpid()
