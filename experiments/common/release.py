"""Earlier releases, taken from git, as peers in benchmarks."""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from experiments.common.records import ROOT, Record

COMMITS = {"0.1.0": "1883b10", "0.2.0": "9684296"}


def _unpack(version: str) -> tempfile.TemporaryDirectory:
    archive = subprocess.check_output(["git", "archive", COMMITS[version], "es_linconga"], cwd=ROOT)
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


@contextmanager
def release_tree(version: str) -> Iterator[Path]:
    """A temporary folder that holds the release's package."""
    with _unpack(version) as folder:
        yield Path(folder)


@cache
def _worker(version: str) -> tuple[Executor, tempfile.TemporaryDirectory]:
    """The folder is returned too, so that it lasts as long as the worker."""
    folder = _unpack(version)
    worker = ProcessPoolExecutor(1, get_context("spawn"))
    sys.path.insert(0, folder.name)  # a new worker takes this process's path
    try:
        worker.submit(int).result()
    finally:
        sys.path.remove(folder.name)
    return worker, folder


def in_release(version: str, run: Callable[..., Record], *arguments: Any) -> Record:
    """The record of a run in a process whose `es_linconga` is that release."""
    return _worker(version)[0].submit(run, *arguments).result() | {"commit": COMMITS[version]}
