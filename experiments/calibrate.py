"""Set the posterior's one calibration factor, `SCALE`, on the choosing families.

The best one has the least pinball loss of the 95% bound, in the mean over the kinds of plain study.
"""

import argparse
from contextlib import AbstractContextManager
from unittest.mock import patch

from experiments.benchmarks.calibration import looks_of, pinball, summary
from experiments.benchmarks.searches import Answers
from experiments.benchmarks.tuner.coverage import PLAIN_SEARCHES
from experiments.methods.answers import assessments
from experiments.runner.command import add_runner_flags, runner_for
from experiments.runner.declaration import Selection
from experiments.runner.tables import show
from experiments.runner.trees import PACKAGE, Variant

_SCALE = f"{PACKAGE}.models.posterior.SCALE"


def _with_scale(scale: str) -> AbstractContextManager:
    return patch(_SCALE, float(scale))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_runner_flags(parser)
    parser.add_argument("--scales", nargs="+", type=float, default=[0.6, 0.7, 0.8, 0.9, 1.0])
    given, rows = parser.parse_args(), []
    with runner_for(parser, given) as runner:
        runs = PLAIN_SEARCHES(runner, Selection(split="choose"))
        for scale in given.scales:
            scaled = Selection(variant=Variant(None, str(scale), _with_scale))
            looks = looks_of(Answers(assessments).of(runs, runner, scaled))
            loss = pinball(looks).groupby(["kind", "family"]).mean().groupby("kind").mean().mean()
            rows.append({"scale": scale, "pinball loss": f"{loss:.4f}"} | summary(looks))
    show(rows)
    print(f"Set {_SCALE} to {min(rows, key=lambda row: row['pinball loss'])['scale']}.")


if __name__ == "__main__":
    main()
