"""Results on disk: one JSON line a run, so that a benchmark resumes where it stopped."""

import argparse
import json
import math
import platform
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from importlib import metadata
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from tqdm import tqdm

Record = dict[str, Any]

ROOT = Path(__file__).parents[2]
ORIGIN = ("commit", "versions")  # the keys that say where a record came from
# Each module that a result may depend on, with the name of its package.
_PACKAGES = {
    **{name: name for name in ("torch", "numba", "numpy", "scipy", "botorch", "optuna")},
    **{name: name for name in ("cmaes", "distributed", "emukit", "pybads")},
    "ax": "ax-platform",
    "optuna_integration": "optuna-integration",
    "sklearn": "scikit-learn",
}


@cache
def commit() -> str:
    """The commit that is running. It ends in "+edits" if the code differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()

    try:
        has_edits = bool(git("status", "--porcelain", "--", "es_linconga", "experiments/*.py"))
        return git("rev-parse", "--short", "HEAD") + "+edits" * has_edits
    except (OSError, subprocess.CalledProcessError):
        return "unknown: not a git checkout"


def versions() -> dict[str, str]:
    """The versions of Python, and of those peers and numerical libraries that are in use."""
    in_use = (name for module, name in _PACKAGES.items() if module in sys.modules)
    return {"python": platform.python_version()} | {name: _version(name) for name in in_use}


_version = cache(metadata.version)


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
            record = job | {"commit": commit()} | run(**job) | {"versions": versions()}
            with path.open("a") as file:
                file.write(json.dumps(record) + "\n")
        records.append(record)
    return records


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the `--output` flag that every script takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--output", type=Path, default=Path("output"), help="where results go")
    return parser


def output_directory(description: str | None) -> Path:
    """The value of `--output`, for a script with no other flag."""
    return argument_parser(description).parse_args().output


def run_comparison(
    description: str | None,
    name: str,
    cases: Iterable[str] | Mapping[str, Any],
    methods: list[str],
    run: Callable[..., Record],
    *,
    first_seed: int = 100,
    num_seeds: int = 10,
    takes_data: bool = False,
    is_wanted: Callable[[Record], bool] = lambda job: True,
) -> tuple[list[Record], Path]:
    """Run each method on each case for each seed, as the command line narrows them down.

    `cases` may also hold a list under "report" and another under "choose". With `takes_data`,
    `run` also gets the folder that `--data` names. `is_wanted` may leave some of the runs out.
    """
    is_split = isinstance(cases, Mapping) and "report" in cases
    parser = argument_parser(description)
    parser.add_argument("--methods", nargs="+", default=methods, choices=methods)
    seeds = list(range(first_seed, first_seed + num_seeds))
    parser.add_argument("--seeds", nargs="+", type=int, default=seeds)
    parser.add_argument(
        "--cases",
        nargs="+",
        default=list(cases["report"] if is_split else cases),
        choices=[*cases["report"], *cases["choose"]] if is_split else list(cases),
    )
    if takes_data:
        parser.add_argument("--data", type=Path, default=Path("data"), help="the lists' folder")
    arguments = parser.parse_args()
    run = partial(run, data=arguments.data) if takes_data else run
    warnings.simplefilter("ignore")
    grid = product(arguments.seeds, arguments.cases, arguments.methods)
    jobs = [{"case": case, "method": method, "seed": seed} for seed, case, method in grid]
    records = run_missing(arguments.output / f"{name}.jsonl", filter(is_wanted, jobs), run)
    return records, arguments.output


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call, and its wall time in seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def cpu_timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call, and its CPU time in seconds, which is what the paper reports."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def in_fresh_process(function: Callable[..., Record], **options: Any) -> Record:
    """The record that `function` returns, with the peak memory of a process that ran only it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, options).result()


def _with_peak_memory(function: Callable[..., Record], options: Record) -> Record:
    record = function(**options)
    # Unlike getrusage, this figure does not inherit the parent's peak. It needs Linux.
    status = Path("/proc/self/status").read_text()
    return record | {"peak_GB": int(status.split("VmHWM:")[1].split()[0]) / 2**20}


def rms(values: Iterable[float]) -> float:
    """The root mean square."""
    return math.sqrt(statistics.fmean(value**2 for value in values))


def median_and_worst(errors: list[float]) -> Record:
    """Two columns that sum up some relative errors, as percentages."""
    return {"median": f"{statistics.median(errors):.1%}", "worst": f"{max(errors):.1%}"}


def markdown(records: list[Record]) -> str:
    """Records as a Markdown table."""
    columns = list(dict.fromkeys(key for record in records for key in record if key not in ORIGIN))
    rows = [[as_cell(record.get(key, "")) for key in columns] for record in records]
    headings = [column.replace("peak_GB", "peak GB") for column in columns]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(columns), *rows))


def as_cell(value: object) -> str:
    """A measured number to two digits, or three if it is large."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else str(value).replace("inf", "∞")
    if 100 <= abs(value) < 1e7:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.3g}" if 10 <= abs(value) < 100 else f"{value:.2g}".replace("e-0", "e-")


def show(records: list[Record]) -> None:
    print(markdown(records), end="\n\n", flush=True)
