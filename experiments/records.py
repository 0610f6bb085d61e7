"""Results on disk: one JSON line a run, so that a benchmark resumes where it stopped."""

import json
import platform
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from tqdm import tqdm

Record = dict[str, Any]
OUTPUT = Path("output")


def versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that results depend on."""
    found = {"python": platform.python_version()}
    for name in ("es_linconga", "torch", "botorch", "scipy", "optuna", "emukit", "scikit-learn"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def load(path: Path) -> list[Record]:
    """Every record in `path`; none if it does not exist."""
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run_missing(path: Path, jobs: Iterable[Record], run: Callable[..., Record]) -> list[Record]:
    """Call `run(**job)` for each job that `path` lacks, and return the records of all the jobs."""
    path.parent.mkdir(parents=True, exist_ok=True)
    records = []
    for job in tqdm(list(jobs), desc=path.stem, disable=None):
        # Read again for each job, since another process may share the file.
        record = next((r for r in load(path) if job.items() <= r.items()), None)
        if record is None:
            record = job | run(**job)
            with path.open("a") as file:
                file.write(json.dumps(record) + "\n")
        records.append(record)
    return records
