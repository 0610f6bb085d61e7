"""Set the posterior's one calibration factor, `SCALE`, on the choosing families.

It is the least at which the 95% bound holds in 93% of all assessments. The pinball loss is printed
too, but is too flat to decide. Most failures that remain are narrow wells, which no scale foresees.
"""

import argparse
from contextlib import AbstractContextManager
from unittest.mock import patch

from experiments.benchmarks.calibration import holds, looks_of, pinball, summary
from experiments.benchmarks.searches import Answers
from experiments.benchmarks.tuner.coverage import ALL_SEARCHES
from experiments.methods.answers import assessments
from experiments.runner.command import add_runner_flags, runner_for
from experiments.runner.declaration import Selection
from experiments.runner.statistics import by_family
from experiments.runner.tables import show
from experiments.runner.trees import PACKAGE, Variant

_SCALE = f"{PACKAGE}.models.posterior.SCALE"
_REQUIRED = 0.93


def _with_scale(scale: str) -> AbstractContextManager:
    return patch(_SCALE, float(scale))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_runner_flags(parser)
    parser.add_argument("--scales", nargs="+", type=float, default=[0.7, 0.8, 0.9, 1.0])
    given, rows, enough = parser.parse_args(), [], []
    with runner_for(parser, given) as runner:
        runs = [run for some in ALL_SEARCHES for run in some(runner, Selection(split="choose"))]
        for scale in given.scales:
            scaled = Selection(variant=Variant(None, str(scale), _with_scale))
            looks = looks_of(Answers(assessments).of(runs, runner, scaled))
            loss = by_family(pinball(looks)).mean()
            rows.append({"scale": scale, "pinball loss": f"{loss:.4f}"} | summary(looks))
            if round(by_family(holds(looks)).mean(), 2) >= _REQUIRED:
                enough.append(scale)
    show(rows)
    print(f"Set {_SCALE} to {min(enough)}." if enough else "No scale is large enough.")


if __name__ == "__main__":
    main()
