"""Run benchmarks, and print their tables. An interrupted run resumes, and kept runs are reused."""

import argparse
from collections.abc import Sequence

from experiments.benchmarks import NAMES, declared
from experiments.problems import blocks
from experiments.problems.catalogue import KINDS
from experiments.problems.duels import SCENES
from experiments.problems.estimators import ALL_CASES
from experiments.rules import RULES, without
from experiments.runner.command import add_runner_flags, runner_for
from experiments.runner.declaration import Selection
from experiments.runner.figures import save_figure
from experiments.runner.tables import show


def main(names: Sequence[str] = ()) -> None:
    """Without `names`, the command line gives them."""
    parser = argparse.ArgumentParser(description=__doc__)
    if not names:
        parser.add_argument("names", nargs="+", choices=[*NAMES, "all"])
    add_runner_flags(parser)
    parser.add_argument("--methods", nargs="+", metavar="METHOD", help="only these")
    parser.add_argument("--seeds", nargs="+", type=int)
    parser.add_argument("--cases", nargs="+", help="kinds of study, or families")
    parser.add_argument("--split", choices=("report", "choose"), default="report")
    parser.add_argument("--commit", help="run our package as it was there")
    parser.add_argument("--off", choices=RULES, metavar="RULE", help="switch a tuned rule off")
    given = parser.parse_args()
    cases = [f"{kind}/{family}" for kind, own in KINDS.items() for family in own.families]
    known = {*ALL_CASES, *cases, *(part for case in cases for part in case.split("/"))}
    known |= {*blocks.RUNS, blocks.PROMPTS, *" ".join(SCENES.values()).split()}
    if unknown := [case for case in given.cases or () if case not in known]:
        parser.error(f"--cases has {unknown}, which are neither kinds nor families")
    names = names or given.names
    variant = without(given.off, given.commit)
    selection = Selection(given.methods, given.seeds, given.cases, given.split, variant)
    with runner_for(parser, given) as runner:
        for name in NAMES if "all" in names else names:
            for benchmark in declared(name):
                if not (found := benchmark.collect(runner, selection)):
                    print(*benchmark.tables, sep=", ", end=": no runs. Check --data and --cases.\n")
                    continue
                for title, table in benchmark.tables.items():
                    print(f"{title}:")
                    show(table(found))
                for title, plot in benchmark.plots.items():
                    save_figure(plot(found), given.output / f"{title}.png")


if __name__ == "__main__":
    main()
