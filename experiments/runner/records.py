"""Results on disk: one JSON line for each run, which says where it came from."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

Record = dict[str, Any]

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "experiments" / "results"  # the records behind the manual
ORIGIN = ("code", "commit", "versions", "cpu")  # the keys that the runner adds to a record
# Each module that a result may depend on, with the name of its distribution.
_PACKAGES = {
    **{name: name for name in ("torch", "numba", "numpy", "scipy", "botorch", "optuna")},
    "emukit": "emukit",
    "banditeval": "banditeval",
    "optuna_dashboard": "optuna-dashboard",
    "optuna_integration": "optuna-integration",
    "sklearn": "scikit-learn",
}

version_of = cache(metadata.version)


class MissingData(FileNotFoundError):
    """A problem needs published data that this repository does not hold."""


def git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, stderr=subprocess.PIPE)


@cache
def commit() -> str:
    """The commit that is checked out. It ends in "+edits" if the code differs from it."""
    try:
        has_edits = bool(git("status", "--porcelain", "--", "es_linconga", "experiments/*.py"))
        return git("rev-parse", "--short", "HEAD").decode().strip() + "+edits" * has_edits
    except (OSError, subprocess.CalledProcessError):
        return "unknown: not a git checkout"


def versions() -> dict[str, str]:
    """The versions of Python, and of those peers and numerical libraries that are in use."""
    in_use = (name for module, name in _PACKAGES.items() if module in sys.modules)
    return {"python": platform.python_version()} | {name: version_of(name) for name in in_use}


def load(path: Path) -> list[Record]:
    """Every record in `path`, if it exists. A line that an interruption cut short is skipped."""
    lines = path.read_text().splitlines() if path.exists() else []
    records = []
    for line in lines:
        try:
            records.append(json.loads(line))
        except json.JSONDecodeError:
            continue
    return records


def append(path: Path, records: Iterable[Record]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        if file.read(1) not in (b"", b"\n"):  # the last line was cut short
            file.write(b"\n")
        for record in records:
            file.write(json.dumps(record, separators=(",", ":")).encode() + b"\n")


def kept_array(name: str, make: Callable[[], np.ndarray]) -> np.ndarray:
    """A part of a problem that is slow to compute, and so is computed once for each clone."""
    if not (path := ROOT / "output" / "problems" / f"{name}.npy").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another worker may be reading or writing the same file.
        np.save(draft := path.with_suffix(f".{os.getpid()}.npy"), make())
        draft.replace(path)
    return np.load(path)


def rounded(number: float, digits: int = 4) -> float:
    """To some significant digits, which keeps a record short."""
    return float(f"{number:.{digits}g}")
