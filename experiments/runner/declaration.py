"""What a benchmark declares: which runs it needs, and the tables and plots that follow."""

from collections.abc import Callable, Mapping, Sequence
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


class Benchmark(NamedTuple):
    """`collect` gets its results through a runner. Each table and plot is a function of those."""

    collect: Callable[[Runner, Selection], Any]
    tables: Mapping[str, Callable[[Any], Table]]
    plots: Mapping[str, Callable[[Any], Figure]] = {}


def grid(**values: Sequence) -> list[Record]:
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
        keys = [self.jobs[0] | self.smoke] if runner.is_smoke else self.jobs
        for name, chosen in (("method", selection.methods), ("case", selection.cases)):
            keys = [key for key in keys if not chosen or key.get(name, chosen[0]) in chosen]
        if selection.seeds:
            keys = [
                key | {"seed": s} if "seed" in key else key for key in keys for s in selection.seeds
            ]
        keys = list({repr(key): key for key in keys}.values())
        jobs = [Job(key, selection.variant.code(), partial(self.function, **key)) for key in keys]
        return runner.run(self.name, jobs, selection.variant, self.isolation)

    def shown_as(self, table: Callable[[list[Record]], Table] = list) -> Benchmark:
        """A benchmark with one table, under the sweep's name. By default a row is a record."""
        return Benchmark(self, {self.name.replace("_", " "): table})
