"""Whether assessments of a Pareto front can be believed."""

from experiments.benchmarks.searches import Answers, Searches
from experiments.benchmarks.tuner.coverage import by_kind, other_answers
from experiments.methods.answers import assessments
from experiments.methods.catalogue import OURS, TPE
from experiments.problems.catalogue import KINDS
from experiments.runner.declaration import Benchmark

_SEARCHES = Searches({kind: 1 for kind in KINDS if "fronts" in kind}, [OURS, TPE])

BENCHMARKS = [
    Benchmark(
        Answers(assessments, [_SEARCHES]),
        {"front bound": by_kind, "other front answers": other_answers},
    )
]
