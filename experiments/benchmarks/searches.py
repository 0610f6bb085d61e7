"""What the tuner's benchmarks collect: searches, and answers that are judged on their histories."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from experiments.methods.catalogue import METHODS, search
from experiments.methods.run import Run
from experiments.problems.catalogue import KINDS, cases, make_problem
from experiments.runner.declaration import Selection
from experiments.runner.pool import WORKING_TREE, Job, Runner
from experiments.runner.records import Record, version_of

_SMOKE_TRIALS = 2  # after the shared start, on one family each of the first kind and the last


@dataclass(frozen=True)
class Searches:
    """Collects a run of each method on each family, with so many `seeds` for each kind of study."""

    seeds: Mapping[str, int]
    methods: Sequence[str]

    def __call__(self, runner: Runner, selection: Selection) -> list[Record]:
        variant, jobs = selection.variant, {WORKING_TREE: [], selection.variant: []}
        for key in sorted(self._keys(runner, selection), key=lambda key: key["seed"]):
            call = partial(search, **key, data=runner.data)
            if package := METHODS[key["method"]].package:
                jobs[WORKING_TREE].append(Job(key, f"{package} {version_of(package)}", call))
            else:
                jobs[variant].append(Job(key, variant.code(search_only=True), call))
        return [one for tree, own in jobs.items() for one in runner.run("searches", own, tree)]

    def _keys(self, runner: Runner, selection: Selection) -> list[Record]:
        methods = list(filter(selection.takes, self.methods))
        keys, kinds = [], list(self.seeds.items())
        for kind, count in dict([kinds[0], kinds[-1]] if runner.is_smoke else kinds).items():
            start, budget = KINDS[kind].start, KINDS[kind].budget
            chosen, seeds = _cases(kind, runner, selection), selection.seeds or range(count)
            if runner.is_smoke:
                chosen, seeds, budget = chosen[:1], seeds[:1], start + _SMOKE_TRIALS
            keys += [
                {"case": case, "method": method, "seed": seed, "budget": budget, "start": start}
                for case in chosen
                for seed in seeds
                for method in methods
            ]
        return keys


def _cases(kind: str, runner: Runner, selection: Selection) -> list[str]:
    """The command line may name kinds, and families of either split."""
    has_data = runner.data is not None or runner.is_replay
    if not selection.cases or kind in selection.cases:
        return cases(kind, selection.split, has_data=has_data)
    named = (name for name in KINDS[kind].families if {name, f"{kind}/{name}"} & {*selection.cases})
    return [f"{kind}/{name}" for name in named]


@dataclass(frozen=True)
class Answers:
    """Collects what a `judge` finds in each kept history. A change to it reruns no search.

    Attributes:
        judge: Takes the replayed run. Its name is that of the file of records.
        package: The peer whose version its records are kept under, if it does not run our code.
    """

    judge: Callable[[Run], Record]
    searches: Sequence[Searches] = ()
    package: str | None = None

    def __call__(self, runner: Runner, selection: Selection) -> list[Record]:
        runs = [record for searches in self.searches for record in searches(runner, selection)]
        return self.of(runs, runner, selection)

    def of(self, runs: list[Record], runner: Runner, selection: Selection) -> list[Record]:
        """Each run's record, with the answers added. The runs may be those of another variant."""
        variant = WORKING_TREE if self.package else selection.variant
        code = f"{self.package} {version_of(self.package)}" if self.package else variant.code()
        jobs = []
        for run in runs:
            digest = hashlib.sha256(repr(run["history"]).encode()).hexdigest()[:10]
            key = {name: run[name] for name in ("case", "seed", "budget")} | {"trials": digest}
            call = partial(_judged, self.judge, key, run["history"], runner.data)
            jobs.append(Job(key, code, call))
        answers = runner.run(self.judge.__name__, jobs, variant)
        return [run | answer for run, answer in zip(runs, answers, strict=True)]


def _judged(judge: Callable[[Run], Record], key: Record, history: list, data: object) -> Record:
    problem = make_problem(key["case"], key["seed"], data)
    return judge(Run(problem, key["budget"], key["seed"]).replay(history))
