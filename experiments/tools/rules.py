"""What each tuned rule of the tuner is worth: the same runs, with that rule switched off."""

import math
import pickle
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any
from unittest.mock import patch

import torch

from es_linconga.models.gp.kernel import Matern52
from es_linconga.models.gp.prior import _NOISE
from es_linconga.models.gp.selection import _cold_fits, fit_gp
from experiments.benchmarks import coverage
from experiments.common import suite
from experiments.common.ratios import geometric_interval, log_regret
from experiments.common.records import Record, argument_parser, run_missing, show

NONE = "none"
TABLES = list(suite.GROUPS["tuning tables"])
BBOB = [f"BBOB {number}" for number in (2, 6, 10, 14, 17, 21)]
NOISY = list(suite.NOISY)
LIMITED = ["Gramacy", "Hartmann-6", "pressure vessel", "spring", "naval table"]
APART = list(suite.GROUPS["measured apart"])
FIDELITY = list(suite.GROUPS["a fidelity"])
FLAGS = [name for name in suite.GROUPS["pass or fail"] if "flag" in name]
FAILURES = list(suite.GROUPS["failures"])
PLAIN = TABLES + BBOB
ASSESSED = [case for case in coverage.CASES["choose"] if case.startswith("plain")]


def _setting(value: Any, *names: str) -> dict[str, Any]:
    return {f"es_linconga.{name}": value for name in names}


# For each rule, the problems that it could affect, and the values that switch it off.
SEARCH_RULES = {
    "close a budget with improvement": (
        PLAIN + NOISY,
        _setting(
            0, "optimize.search.policy._CLOSING_STEPS", "optimize.search.policy._CLOSING_SHARE"
        ),
    ),
    "a margin under noise": (TABLES + NOISY, _setting(0, "optimize.search.policy._CLEAR_MARGIN")),
    "repeat noisy points": (TABLES + NOISY, _setting(math.inf, "models.regression._HEAVY_NOISE")),
    "leave a point that is as good as known": (BBOB, _setting(-1, "optimize.search.goals._BESIDE")),
    "the median as prior mean": (
        TABLES,
        _setting(lambda *given, **_: fit_gp(*given), "models.regression.fit_gp"),
    ),
    "warps": (PLAIN, _setting(math.inf, "models.gp.warps._LEAST_VALUES_FOR_A_KNEE")),
    "a second knee": (PLAIN, _setting((0.5,), "models.gp.warps._KNEE_QUANTILES")),
    "the Matérn 3/2 kernel": (PLAIN, _setting(Matern52, "models.gp.selection.Matern32")),
    "correlated lengthscales": (PLAIN, _setting(0, "models.gp.prior._LENGTHSCALE_CORRELATION")),
    "warps around a limit": (LIMITED, _setting(lambda *_: [], "models.gp.warps._warps_around")),
    "turn a constraint's long tail up": (
        LIMITED,
        _setting(lambda _: False, "optimize.study.outputs._has_a_long_low_tail"),
    ),
    "search near the constrained optimum": (
        LIMITED,
        _setting(
            lambda question, models, space, **_: space.snap(space.bounds.mean(0)),
            "optimize.search.searcher.expected_optimum",
        ),
    ),
    "add other outputs to a cheap trial": (
        APART,
        _setting(math.inf, "optimize.search.goals._WORTH_ADDING"),
    ),
    "a complete trial after costly cheap ones": (
        APART + FIDELITY,
        _setting(math.inf, "optimize.search.policy._MAX_CHEAP_COST"),
    ),
    "actions that save little take turns": (
        APART + FIDELITY,
        _setting(math.inf, "optimize.search.planner._CHEAP"),
    ),
    "a cheap first design": (FIDELITY, _setting(1, "optimize.search.actions._DESIGN_SHARE")),
    "distrust a misleading fidelity": (
        FIDELITY,
        _setting(math.inf, "models.gp.selection._CLEAR_EVIDENCE"),
    ),
    "a trend in the fidelity": (FIDELITY, _setting(0, "models.gp.embedding._TREND_DEVIATION")),
    "costs depend on every parameter": (
        FIDELITY,
        _setting(math.inf, "models.cost._LEAST_POINTS_FOR_A_GP"),
    ),
    "shun likely failures": (FAILURES, _setting(0, "optimize.search.searcher._LEAST_SUCCESS")),
    "failed points lose their uncertainty": (
        FAILURES,
        _setting(
            property(lambda self: self.study.models), "optimize.search.searcher.Searcher.models"
        ),
    ),
    "evidence before a failing region": (
        FAILURES,
        _setting(-math.inf, "models.classifier._EVIDENCE_FOR_A_REGION"),
    ),
    "the classifier weighs its inputs": (
        FLAGS + FAILURES,
        _setting(
            lambda points, *_: torch.full_like(points[0], points.shape[1] ** 0.5),
            "models.classifier._relative_lengthscales",
        ),
    ),
    "a verdict tells at most its entropy": (
        FLAGS + FAILURES,
        _setting(lambda self, points, gain: gain, "models.classifier.Classifier.information"),
    ),
}
ADVISED = PLAIN + NOISY + LIMITED + FIDELITY
ADVICE_RULES = {
    "advice must lead the best trial": (
        ADVISED,
        _setting(0, "optimize.answers.recommendation._LEAD"),
    ),
    "advice is cautious": (
        ADVISED,
        _setting(0, "optimize.answers.recommendation.CAUTION", "acquisition.optimum.CAUTION"),
    ),
    "converged values are exact": (ADVISED, _setting(0, "models.regression._RESOLUTION")),
}
ASSESSMENT_RULES = {
    "members differ in their spread": (
        ASSESSED,
        _setting(0, "models.gp.draws._WIDENING_DEVIATION"),
    ),
    "doubt a model that explains little": (
        ASSESSED,
        _setting(-math.inf, "optimize.answers.doubts._LEAST_EXPLAINED"),
    ),
    "doubt after a surprise": (ASSESSED, _setting(0, "optimize.answers.doubts._FALSE_ALARMS")),
    "members are open to noise": (ASSESSED, _setting(_NOISE, "models.gp.prior._OPEN_NOISE")),
    "halve the kernels' evidence": (ASSESSED, _setting(1, "models.gp.draws._TRUST_IN_EVIDENCE")),
    "stretch a long tail of good values": (
        ASSESSED,
        _setting(lambda self, y: self.warp.inverse(y), "models.regression.Regression.unwarped"),
    ),
    "scatter may be fine detail": (
        ASSESSED,
        _setting(False, "models.regression.Regression.may_have_fine_detail"),
    ),
    "`p_best` with a nugget": (
        ASSESSED,
        _setting(lambda _, points: 0 * points[:, 0], "optimize.answers.best_trial._nuggets"),
    ),
}
RULES = SEARCH_RULES | ADVICE_RULES | ASSESSMENT_RULES


@contextmanager
def switched_off(rule: str) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in RULES.get(rule, ((), {}))[1].items():
            stack.enter_context(patch(name, value))
        _cold_fits.cache_clear()  # they may have been made under other rules
        yield


@cache
def _history(name: str, seed: int, rule: str) -> bytes:
    """A pickled optimiser, which keeps no fitted model."""
    case = suite.CASES[name](seed)
    if name not in APART + FIDELITY:
        case = case._replace(options={"budget": case.budget, **case.options})
    with switched_off(rule):
        return pickle.dumps(suite.optimise(case, seed))


def run(case: str, rule: str, seed: int, measures: str) -> Record:
    if measures == "coverage":
        with switched_off(rule):
            return coverage.run(case, "TPE", seed)
    optimizer = pickle.loads(_history(case, seed, rule if rule in SEARCH_RULES else NONE))
    with switched_off(rule):
        return suite.regrets(suite.CASES[case](seed), optimizer)


def regret_table(records: list[Record]) -> list[Record]:
    """Regret without each rule, over that with it. The intervals are over runs."""
    records = [record for record in records if record["measures"] == "regret"]
    with_all = {(r["case"], r["seed"]): r for r in records if r["rule"] == NONE}
    rows = []
    for rule in dict.fromkeys(record["rule"] for record in records if record["rule"] != NONE):
        own = [record for record in records if record["rule"] == rule]
        rows.append({"rule": rule, "runs": len(own)})
        for key, column in (("best", "best trial"), ("recommended", "recommendation")):
            logs = log_regret([[r[key], with_all[r["case"], r["seed"]][key]] for r in own])
            ratio = geometric_interval(logs[:, 0] - logs[:, 1])
            rows[-1][column] = "" if key == "best" and rule in ADVICE_RULES else ratio
    return rows


def coverage_table(records: list[Record]) -> list[Record]:
    records = [record for record in records if record["measures"] == "coverage"]
    rows = []
    for rule in dict.fromkeys(record["rule"] for record in records):
        looks = coverage.looks_of([record for record in records if record["rule"] == rule])
        trusted = looks[~looks.warned]
        rows.append(
            {
                "rule switched off": rule,
                "the bound fails with no doubt": f"{(~trusted.holds).sum()} of {len(looks)}",
                "`value` ± 2 `stderr` holds": f"{trusted.is_within.mean():.0%}",
                "doubts": f"{looks.warned.mean():.0%}",
                "the 90% set holds the best trial": f"{looks['set holds best'].mean():.0%}",
            }
        )
    return rows


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--rules", nargs="+", default=list(RULES), choices=list(RULES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    jobs = [
        (case, switched, seed, "coverage" if rule in ASSESSMENT_RULES else "regret")
        for rule in arguments.rules
        for case in RULES[rule][0]
        for seed in arguments.seeds
        for switched in (NONE, rule)
    ]
    keys = ("case", "rule", "seed", "measures")
    unique = [dict(zip(keys, job, strict=True)) for job in dict.fromkeys(jobs)]
    records = run_missing(arguments.output / "rules.jsonl", unique, run)
    show(regret_table(records))
    show(coverage_table(records))


if __name__ == "__main__":
    main()
