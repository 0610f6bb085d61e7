"""Each table of the manual, from the stored records. Figures are rounded here, and only once."""

import json
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path

from experiments.benchmarks import (
    ax,
    bbob,
    candidates,
    combinations,
    conditional,
    constraints,
    coverage,
    curve_fidelity,
    earlier,
    failures,
    fidelity,
    front_costs,
    front_coverage,
    front_information,
    fronts,
    long_runs,
    multi_fidelity,
    noise,
    outliers,
    outputs,
    policy,
    pruning,
    regret,
    search_cv,
    soak,
    stopping,
    temperature,
    tuning,
)
from experiments.common.records import Record, load, median_and_worst

RESULTS = Path(__file__).parents[1] / "results"


def stored(name: str) -> list[Record]:
    return load(RESULTS / f"{name}.jsonl")


def all_records() -> dict[str, list[Record]]:
    """By the name of their file. `fidelity_tables` is a problem's data, and no result."""
    names = sorted({path.stem for path in RESULTS.glob("*.jsonl")} - {"fidelity_tables"})
    paper = [json.loads(path.read_text()) for path in sorted(RESULTS.glob("paper/*.json"))]
    return {name: stored(name) for name in names} | {"paper": paper}


def having(name: str, key: str, *, without: tuple[str, ...] = ()) -> list[Record]:
    """The records that have `key`, less some columns."""
    records = (record for record in stored(name) if key in record)
    return [{k: v for k, v in record.items() if k not in without} for record in records]


def from_paper(name: str, *tables: str) -> list[Record]:
    numbers = json.loads((RESULTS / "paper" / f"{name}_full.json").read_text())
    return [record for table in tables for record in numbers[table]]


def information_error() -> list[Record]:
    records = having("acquisition", "second order")
    columns = {key: [r[key] for r in records] for key in records[0] if "order" in key}
    return [{"approximation": key} | median_and_worst(errors) for key, errors in columns.items()]


def sampling(suffix: str) -> list[Record]:
    kept = ("dimension", suffix, *(["steps/s"] if suffix == "speed-up" else []))
    return [{k: v for k, v in record.items() if k.endswith(kept)} for record in stored("liness")]


def origins() -> list[Record]:
    """For each file of records, how many it has and the commits that made them."""
    return [
        {
            "records": f"`{name}`",
            "runs": len(own),
            "made at": ", ".join(dict.fromkeys(record["commit"] for record in own)),
        }
        for name, own in all_records().items()
    ]


def versions() -> list[Record]:
    found = defaultdict(set)
    for record in chain(*all_records().values()):
        for package, version in record["versions"].items():
            found[package].add(version)
    return [{"package": name, "version": ", ".join(sorted(found[name]))} for name in sorted(found)]


PLOTS = {
    "constraints": constraints.plot,
    "coverage": coverage.plot,
    "fidelity": fidelity.plot,
    "front_coverage": front_coverage.plot,
    "multi_fidelity": multi_fidelity.plot,
    "policy": policy.plot,
    "tuning": tuning.plot,
}
TABLES: dict[str, Callable[[], list[Record]]] = {
    "origins": origins,
    "versions": versions,
    "policy": lambda: policy.table(stored("policy")),
    "minimize": lambda: regret.table(stored("regret"), regret.OURS),
    "acquisitions": lambda: regret.table(stored("regret"), regret.ACQUISITION),
    "tuning by kind": lambda: tuning.detail_table(stored("tuning")),
    "conditional by space": lambda: conditional.detail_table(stored("conditional")),
    "constraints by problem": lambda: constraints.detail_table(stored("constraints")),
    "noisy fronts": lambda: fronts.noise_table(stored("fronts")),
    "tuning": lambda: tuning.table(stored("tuning")),
    "ax": lambda: ax.table(stored("ax")),
    "bbob": lambda: bbob.table(stored("bbob")),
    "noise": lambda: noise.table(stored("noise")),
    "conditional": lambda: conditional.table(stored("conditional")),
    "failures": lambda: failures.table(stored("failures")),
    "long runs": lambda: long_runs.table(stored("long_runs")),
    "outliers": lambda: outliers.table(stored("outliers")),
    "candidates": lambda: candidates.table(stored("candidates")),
    "long list": partial(stored, "long_list"),
    "combinations": lambda: combinations.table(stored("combinations")),
    "constraints": lambda: constraints.table(stored("constraints")),
    "fidelity": lambda: fidelity.table(stored("fidelity")),
    "curve fidelity": lambda: curve_fidelity.table(stored("curve_fidelity")),
    "pruning": lambda: pruning.regret_table(stored("pruning")),
    "pruning risk": lambda: pruning.risk_table(stored("pruning")),
    "pruning coverage": lambda: pruning.coverage_table(stored("pruning")),
    "pruning time": partial(stored, "pruning_time"),
    "earlier": lambda: earlier.table(stored("earlier")),
    "search cv": lambda: search_cv.table(stored("search_cv")),
    "search cv honesty": lambda: search_cv.honesty_table(stored("search_cv")),
    "fronts": lambda: fronts.trials_table(stored("fronts")),
    "front costs": lambda: front_costs.table(stored("front_costs")),
    "front information": lambda: front_information.table(stored("front_information")),
    "front coverage": lambda: front_coverage.coverage_table(stored("front_coverage")),
    "front feasibility": lambda: front_coverage.feasibility_table(stored("front_coverage")),
    "front stopping": lambda: front_coverage.stopping_table(stored("front_coverage")),
    "output error": lambda: outputs.accuracy_table(having("outputs", "errors")),
    "constrained time": partial(having, "outputs", "problem"),
    "coverage": lambda: coverage.coverage_table(stored("coverage")),
    "coverage by kind": lambda: coverage.detail_table(stored("coverage")),
    "feasibility": lambda: coverage.feasibility_table(stored("coverage")),
    "tightness": lambda: coverage.tightness_table(stored("coverage")),
    "best trial": lambda: coverage.best_trial_table(stored("coverage")),
    "stopping": lambda: stopping.table(stored("stopping")),
    "sampler time": partial(having, "sampler_time", "finished"),
    "batch time": partial(having, "sampler_time", "size"),
    "first suggestion": partial(having, "sampler_time", "install"),
    "workers": partial(stored, "workers"),
    "assessment time": partial(stored, "assessment_time"),
    "multi fidelity": lambda: multi_fidelity.table(stored("multi_fidelity")),
    "temperature": lambda: temperature.table(stored("temperature")),
    "information error": information_error,
    "suggestion time": partial(having, "acquisition", "peer"),
    "acquisition size": partial(having, "acquisition", "inputs"),
    "acquisition pmin": partial(having, "acquisition", "lowest p"),
    "pmin": partial(having, "pmin", "total variation"),
    "pmin derivatives": partial(having, "pmin", "estimator"),
    "boxes": partial(having, "probability", "SciPy error"),
    "chains": partial(having, "probability", "move"),
    "growth": partial(having, "probability", "constraints"),
    "bivariate": partial(having, "hard_inputs", "shape"),
    "hard inputs": partial(having, "hard_inputs", "input"),
    "soak": lambda: soak.table(stored("soak")),
    "error bars": partial(stored, "error_bars"),
    "steps": partial(sampling, "speed-up"),
    "effective samples": partial(sampling, "effective/s"),
    "paper orthant": partial(from_paper, "orthant", "errors"),
    "paper correlated": partial(from_paper, "correlated_orthants", "orthants"),
    "paper pmin": partial(from_paper, "forrester_pmin", "locations"),
    "paper derivatives": partial(from_paper, "derivatives", "five", "twenty"),
    "paper conditioned": partial(from_paper, "conditioned_posterior", "summary"),
    "paper optimisation": partial(from_paper, "forrester_optimisation", "final"),
}
