"""The runner: it looks each job up among the records, and runs the missing ones on all cores."""

import os
import sys
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from tqdm import tqdm

from experiments.runner.records import RESULTS, MissingData, Record, append, load, versions
from experiments.runner.timing import cpu_timed, peak_gigabytes
from experiments.runner.trees import PACKAGE, Variant

WORKING_TREE = Variant()


class Job(NamedTuple):
    key: Record  # what identifies the run. These values are the first fields of its record
    code: str  # our fingerprint, or a peer's version. A record of other code is not reused
    call: Callable[[], Record]


class Isolation(NamedTuple):
    """How a job must be kept from others. By default jobs run side by side, on a thread each."""

    is_timed: bool = False  # so it runs alone
    threads: int = 1
    is_fresh: bool = False  # each job has its own process, whose peak memory is recorded


SHARED = Isolation()
TIMED = Isolation(is_timed=True, threads=2)
AFRESH_ON_ONE_THREAD = Isolation(is_timed=True, is_fresh=True)


@dataclass
class Runner:
    """It reads records from the manual's folder and from `output`, and writes only to `output`.

    Attributes:
        data: The folder of published data, if there is one.
        workers: How many processes to use. With 0, jobs run in this process.
        is_smoke: Benchmarks shrink to a size that only shows that they run.
        is_replay: Nothing runs. Where the code has changed, the manual's record stands.
        used: The records that have been handed out, by their file's name and their key.
    """

    output: Path | None
    data: Path | None = None
    workers: int = os.cpu_count() or 1
    is_smoke: bool = False
    is_replay: bool = False
    used: dict[str, dict[str, Record]] = field(default_factory=lambda: defaultdict(dict))

    def run(
        self,
        name: str,
        jobs: Sequence[Job],
        variant: Variant = WORKING_TREE,
        isolation: Isolation = SHARED,
    ) -> list[Record]:
        """The record of each job, from the file `name`. The jobs' keys have the same fields."""
        if not jobs:
            return []

        def identity(record: Record) -> str:
            return repr([record.get(one) for one in jobs[0].key])

        kept = [] if self.is_smoke else load(RESULTS / f"{name}.jsonl")
        own = [] if self.output is None else load(self.output / f"{name}.jsonl")
        known = {(identity(record), record.get("code")): record for record in own + kept}
        wanted = {(identity(job.key), job.code): job for job in jobs}
        missing = {key: job for key, job in wanted.items() if key not in known}
        if self.is_replay:
            standing = {identity(record): record for record in kept}
            if lacking := [job.key for key, job in missing.items() if key[0] not in standing]:
                raise LookupError(f"{name} lacks {len(lacking)} records, such as {lacking[0]}")
            known |= {key: standing[key[0]] for key in missing}
        elif missing:
            for record in self._finished(name, list(missing.values()), variant, isolation):
                append(self.output / f"{name}.jsonl", [record])
                known[identity(record), record["code"]] = record
        self.used[name] |= {key[0]: known[key] for key in wanted}
        return [known[identity(job.key), job.code] for job in jobs]

    def _finished(
        self, name: str, jobs: list[Job], variant: Variant, isolation: Isolation
    ) -> Iterator[Record]:
        """Records as they arrive. A job that fails is reported at the end, and stops no other."""
        failures, commit = [], variant.commit
        with self._submitter(variant, isolation, len(jobs)) as submit:
            results = submit(jobs)
            for job, found in tqdm(results, name, len(jobs), disable=None):
                if isinstance(found, str):
                    failures.append(f"{job.key}\n{found}")
                else:
                    yield job.key | found | {"code": job.code, "commit": commit}
        if failures:
            raise RuntimeError(f"{len(failures)} of {name}'s jobs failed. First: {failures[0]}")

    @contextmanager
    def _submitter(self, variant: Variant, isolation: Isolation, count: int) -> Iterator[Callable]:
        if self.workers == 0:
            if variant.revision is not None:
                raise ValueError("workers must be at least 1 to run another commit")
            yield lambda jobs: ((job, _attempt(job, variant, isolation, None)) for job in jobs)
            return
        tree = variant.unpack(self.output / "trees")
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(isolation.threads))
        pool = ProcessPoolExecutor(
            1 if isolation.is_timed else min(self.workers, count),
            get_context("spawn"),
            max_tasks_per_child=1 if isolation.is_fresh else None,
        )

        def submit(jobs: list[Job]) -> Iterator[tuple[Job, Record | str]]:
            futures: dict[Future, Job] = {
                pool.submit(_attempt, job, variant, isolation, tree): job for job in jobs
            }
            return ((futures[future], future.result()) for future in as_completed(futures))

        # A worker takes its path and its environment from this process when it starts.
        with patch.object(sys, "path", [str(tree), *sys.path]), patch.dict(os.environ, threads):
            try:
                yield submit
            finally:
                pool.shutdown(cancel_futures=True)


def _attempt(job: Job, variant: Variant, isolation: Isolation, tree: Path | None) -> Record | str:
    """The job's results, or the traceback of its failure."""
    try:
        if tree is not None and not Path(__import__(PACKAGE).__file__).is_relative_to(tree):
            raise ImportError(f"the worker did not import {PACKAGE} from {tree}")
        with warnings.catch_warnings(action="ignore"), variant.switch(variant.off):
            found, seconds = cpu_timed(job.call)
    except MissingData:
        raise
    except Exception:
        return traceback.format_exc()
    memory = {"peak GB": peak_gigabytes()} if isolation.is_fresh else {}
    return found | memory | {"cpu": round(seconds, 2), "versions": versions()}
