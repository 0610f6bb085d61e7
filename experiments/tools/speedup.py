"""This tree's engine beside release 0.1.0's, which is taken from git. Both run the same calls."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import es_linconga
from experiments.common import problems
from experiments.common.records import ROOT, Record, output_directory, rms, run_missing, show, timed
from experiments.common.release import release_tree

SEEDS = 3


def splitting(problem: problems.Reference) -> Record:
    """The error is the standard error. `benchmarks.probability` compares that with the truth."""
    call = es_linconga.log_probability
    runs = [timed(call, **problem.arguments, method="hdr", seed=seed) for seed in range(SEEDS)]
    return {
        "error": rms(result.stderr.item() for result, _ in runs),
        "seconds": statistics.median(seconds for _, seconds in runs),
    }


def pmin(*, derivatives: bool) -> Record:
    """The error is the difference between seeds: of log p where p >= 1e-10, or of its gradient."""
    _, mean, covariance = problems.forrester_posterior(200)
    call = es_linconga.probability_of_minimum
    runs = [timed(call, mean, covariance, derivatives=derivatives, seed=s) for s in range(SEEDS)]
    results = [result for result, _ in runs]
    is_counted = sum(result.log_prob for result in results) / SEEDS >= math.log(1e-10)
    errors = []
    for first, second in zip(results, results[1:] + results[:1], strict=True):
        if derivatives:
            ratios = (first.d_mean - second.d_mean).norm(dim=1) / first.d_mean.norm(dim=1)
            errors.append(ratios[is_counted].median().item())
        else:
            errors.append(rms((first.log_prob - second.log_prob)[is_counted].tolist()))
    return {"error": rms(errors) / math.sqrt(2), "seconds": statistics.median(s for _, s in runs)}


def first_call() -> Record:
    return {"seconds": timed(es_linconga.log_probability, **problems.ordering(5).arguments)[1]}


CASES = {
    "first call of a fresh install": first_call,
    "first call of a later process": first_call,
    "`hdr`, ordering in 30-d": lambda: splitting(problems.ordering()),
    "`hdr`, rotated 500-d orthant": lambda: splitting(problems.rotated_orthant()),
    "p_min, 200 Forrester points": lambda: pmin(derivatives=False),
    "the same with derivatives": lambda: pmin(derivatives=True),
}


def in_tree(tree: Path, case: str, cache: str) -> Record:
    """Run one case in a process that imports `es_linconga` from `tree`."""
    program = f"from experiments.tools.speedup import *; print(json.dumps(CASES[{case!r}]()))"
    paths = os.pathsep.join(map(str, (tree, ROOT)))
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": cache}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", program], cwd=tree, env=environment)
    )


def main() -> None:
    path = output_directory(__doc__) / "speedup.jsonl"
    with release_tree("0.1.0") as release, tempfile.TemporaryDirectory() as cache:

        def run(case: str) -> Record:
            old, new = (in_tree(tree, case, cache) for tree in (release, ROOT))
            record = {f"0.1.0 {key}": value for key, value in old.items()} | new
            if "error" in new:
                costs = [part["error"] ** 2 * part["seconds"] for part in (old, new)]
                record["gain in error² × time"] = costs[0] / costs[1]
            return record

        show(run_missing(path, [{"case": case} for case in CASES], run))


if __name__ == "__main__":
    main()
