"""Compare the working tree with a commit, or with itself less one rule, on the choosing families.

Each ratio is the changed code's loss over the base's, so below 1 the change helps.
"""

import argparse
from collections.abc import Sequence

import pandas as pd

from experiments.benchmarks import calibration
from experiments.benchmarks.calibration import looks_of
from experiments.benchmarks.scores import Scores, by_kind
from experiments.benchmarks.searches import Answers, Searches
from experiments.methods.answers import assessments
from experiments.methods.catalogue import OURS, RANDOM, TPE
from experiments.problems.catalogue import KINDS
from experiments.rules import PLAIN, RULES, without
from experiments.runner.command import add_runner_flags, runner_for
from experiments.runner.declaration import Selection
from experiments.runner.pool import Runner
from experiments.runner.records import Record
from experiments.runner.statistics import jackknife, verdict
from experiments.runner.tables import Table, show
from experiments.runner.trees import Variant

_NUM_SEEDS = {"tables": 7}  # the other kinds have fewer, since their runs take longer
_OTHER_SEEDS = 4
_ASSESSED_SHARE = 3  # of the seeds, one in this many


def search_quality(base: list[Record], changed: list[Record]) -> Table:
    both = [run | {"method": "base"} for run in base] + changed
    groups = by_kind(both)
    rows = []
    for kind, runs in (groups | ({"all": both} if len(groups) > 1 else {})).items():
        ratio = Scores(runs).ratio(OURS, "base")
        rows.append(
            {"studies": kind, "families": len(Scores(runs).changes(OURS, "base"))}
            | {"pairs of runs": len(runs) // 2, "regret over the base's": ratio.as_text(3)}
            | {"the change": verdict(ratio, "wins", "ties", "loses")}
        )
    return rows


def assessments_compared(base: pd.DataFrame, changed: pd.DataFrame) -> Table:
    """Both are judged on the same histories."""
    rows = []
    for kind, before in base.groupby("kind", sort=False):
        after = changed.loc[[kind]]
        shortfalls = pd.DataFrame({"base": before.shortfall, "changed": after.shortfall})
        advice = jackknife(lambda means: means.changed / means.base, shortfalls.clip(upper=1))
        ratios = {"pinball loss": calibration.pinball_ratio(after, before), "advice": advice}
        rows += [
            {"studies": kind, "version": "base"} | calibration.summary(before),
            {"studies": kind, "version": "changed"}
            | calibration.summary(after)
            | {f"{name} over the base's": ratio.as_text(3) for name, ratio in ratios.items()},
        ]
    return rows


def compare(
    runner: Runner, base: Variant, changed: Variant, kinds: Sequence[str], num_seeds: int | None
) -> dict[str, Table]:
    before, after = (Selection(split="choose", variant=one) for one in (base, changed))
    seeds = {kind: num_seeds or _NUM_SEEDS.get(kind, _OTHER_SEEDS) for kind in kinds}
    searches = Searches(seeds, [OURS])
    runs = searches(runner, before)
    is_the_same = changed.off is not None and not RULES[changed.off].affects_the_search
    tables = {
        "Search quality": search_quality(runs, runs if is_the_same else searches(runner, after))
    }

    assessed = {kind: max(count // _ASSESSED_SHARE, 1) for kind, count in seeds.items()}
    histories = Searches(assessed, [OURS, TPE, RANDOM])(runner, before)
    if list(kinds) == ["tables"]:  # TPE's histories cost little, and cover spaces without a list
        histories += Searches({"functions": 1, "noisy": 1}, [TPE])(runner, before)
    looks = [looks_of(Answers(assessments).of(histories, runner, one)) for one in (before, after)]
    tables["Calibration, over all assessments"] = assessments_compared(*looks)
    if plain := [run for run in histories if run["case"].split("/")[0] in PLAIN]:
        title = "The changed code's bound and its baselines. The multiple is set on these same runs"
        tables[title] = calibration.against_baselines(looks[1], plain, plain, runner)
    return tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_runner_flags(parser)
    parser.add_argument("--base", help="a commit. By default HEAD, or with --off the working tree")
    parser.add_argument("--off", choices=RULES, metavar="RULE", help="one of experiments/rules.py")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, metavar="KIND", help="of study")
    parser.add_argument("--num-seeds", type=int, choices=range(1, 1000), metavar="COUNT")
    given = parser.parse_args()
    usual = ["functions", "noisy"] if given.data is None else ["tables"]
    affected = RULES[given.off].kinds if given.off else PLAIN
    kinds = given.kinds or (usual if affected == PLAIN else affected)
    base = Variant(given.base or (None if given.off else "HEAD"))
    with runner_for(parser, given) as runner:
        changed = "the working tree" + (f" without {given.off}" if given.off else "")
        print(f"Comparing {changed} with {base.revision or 'the working tree'} ({base.commit}).")
        print("Brackets hold 95% intervals over families. Below 1, the change helps.\n")
        for title, table in compare(
            runner, base, without(given.off), kinds, given.num_seeds
        ).items():
            print(f"{title}:")
            show(table)


if __name__ == "__main__":
    main()
