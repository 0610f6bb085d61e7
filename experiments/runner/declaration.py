"""What a benchmark declares: which runs it needs, and the tables and plots that follow."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from experiments.runner.pool import SHARED, WORKING_TREE, Isolation, Job, Runner
from experiments.runner.records import Record
from experiments.runner.tables import Table
from experiments.runner.trees import Variant


class Selection(NamedTuple):
    """What the command line changes about a declaration. `None` leaves that part as declared."""

    methods: Sequence[str] | None = None
    seeds: Sequence[int] | None = None
    cases: Sequence[str] | None = None
    split: str = "report"
    variant: Variant = WORKING_TREE

    def takes(self, method: str) -> bool:
        return not self.methods or method in self.methods


class Benchmark(NamedTuple):
    """`collect` gets its results through a runner. Each table and plot is a function of those."""

    collect: Callable[[Runner, Selection], Any]
    tables: Mapping[str, Callable[[Any], Table]]
    plots: Mapping[str, Callable[[Any], Figure]] = {}


def grid(**values: Iterable) -> list[Record]:
    """Every combination of some arguments. The last one changes fastest."""
    return [dict(zip(values, one, strict=True)) for one in product(*values.values())]


@dataclass(frozen=True)
class Sweep:
    """Collects the records of a function of our package, for each of some keyword arguments.

    Attributes:
        name: Of the file of records.
        smoke: In smoke mode only the first job runs, with these arguments changed or added.
    """

    name: str
    function: Callable[..., Record]
    jobs: Sequence[Record]
    smoke: Record = field(default_factory=dict)
    isolation: Isolation = SHARED

    def __call__(self, runner: Runner, selection: Selection) -> list[Record]:
        keys = [key | self.smoke for key in self.jobs[:1]] if runner.is_smoke else self.jobs
        keys = [key for key in keys if "method" not in key or selection.takes(key["method"])]
        jobs = [Job(key, selection.variant.code(), partial(self.function, **key)) for key in keys]
        return runner.run(self.name, jobs, selection.variant, self.isolation)

    def shown_as(self, table: Callable[[list[Record]], Table] = list) -> Benchmark:
        """A benchmark with one table, under the sweep's name. By default a row is a record."""
        return Benchmark(self, {self.name.replace("_", " "): table})


def in_turn(*sweeps: Sweep) -> Callable[[Runner, Selection], list[Record]]:
    """Collects the records of several sweeps. In smoke mode only the first runs."""

    def collect(runner: Runner, selection: Selection) -> list[Record]:
        chosen = sweeps[:1] if runner.is_smoke else sweeps
        return [record for sweep in chosen for record in sweep(runner, selection)]

    return collect


def on_one_thread_and_two(
    name: str, function: Callable, jobs: list[Record], smoke: Record, *, is_fresh: bool = False
) -> Callable[[Runner, Selection], list[Record]]:
    """Collects timings of each job on both numbers of threads, which it gets as `threads`."""
    sweeps = []
    for threads in (1, 2):
        keys = [{"threads": threads} | job for job in jobs]
        sweeps.append(Sweep(name, function, keys, smoke, Isolation(True, threads, is_fresh)))
    return in_turn(*sweeps)
