"""Constrained `EntropySearch`: each output's gain against brute force, and a suggestion's time."""

import warnings

import numpy as np
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.test_functions.synthetic import PressureVessel, TensionCompressionString

from es_linconga import EntropySearch
from experiments.common.constrained_peers import constrained_qlognei, later_outputs
from experiments.problems.information import brute_force_by_output, fitted_outputs
from experiments.methods.acquisitions import fit_default_gp, unit_cube
from experiments.problems.gaussians import relative_error
from experiments.common.ratios import geometric_interval
from experiments.common.records import (
    Record,
    median_and_worst,
    output_directory,
    run_missing,
    show,
    timed,
)

FOUR_CONSTRAINTS = {"pressure vessel": PressureVessel, "spring": TensionCompressionString}


def constrained_search(model: SingleTaskGP, dimension: int, **options) -> EntropySearch:
    """It maximises the first output, where the others are zero or less."""
    first = torch.eye(model.num_outputs, dtype=torch.float64)[0]
    return EntropySearch(
        model,
        unit_cube(dimension),
        posterior_transform=ScalarizedPosteriorTransform(first),
        constraints=later_outputs(model.num_outputs - 1),
        **options,
    )


@torch.no_grad()
def accuracy(dimension: int, noise: float) -> Record:
    """For each output, the relative L2 error over 100 random points, and its highest gain."""
    torch.manual_seed(0)
    with torch.enable_grad():
        model = fitted_outputs(dimension, 3 + 3 * dimension, noise, num_outputs=2 + dimension % 2)
    acquisition = constrained_search(model, dimension, seed=0)
    X = torch.rand(100, 1, dimension, dtype=torch.float64)
    truth = brute_force_by_output(model, acquisition.representer_points, X, 1_000_000, 64)
    errors = []
    for mask, own in zip(torch.eye(model.num_outputs, dtype=torch.bool), truth, strict=True):
        acquisition.X_evaluation_mask = mask[None]
        errors.append(relative_error(acquisition(X), own))
    return {"errors": errors, "highest nats": truth.amax(1).tolist()}


def accuracy_table(records: list[Record]) -> list[Record]:
    groups = {
        "the objective": [record["errors"][0] for record in records],
        "a constraint": [error for record in records for error in record["errors"][1:]],
    }
    return [
        {"output": name, "cases": len(errors)} | median_and_worst(errors)
        for name, errors in groups.items()
    ]


def suggestion_time(problem: str, seeds: int) -> Record:
    """Seconds with 50 random points. The two take turns, after one run each to warm up."""
    function = FOUR_CONSTRAINTS[problem]()

    def suggest(is_ours: bool, model: SingleTaskGP, X: torch.Tensor) -> None:
        score = constrained_search(model, X.shape[1]) if is_ours else constrained_qlognei(model, X)
        optimize_acqf(score, unit_cube(X.shape[1]), 1, 10, 512)

    seconds = []
    for seed in [0, *range(seeds)]:
        torch.manual_seed(seed)
        X = torch.rand(50, function.dim, dtype=torch.float64)
        points = torch.lerp(*function.bounds, X)
        slack = function.evaluate_slack_true(points)
        Y = torch.column_stack([-function(points), -slack.sign() * slack.abs().log1p()])
        model = fit_default_gp(X, Y)
        seconds.append([timed(suggest, is_ours, model, X)[1] for is_ours in (True, False)])
    ours, theirs = np.log(seconds[1:]).T
    return {
        "`EntropySearch` seconds": float(np.exp(ours.mean())),
        "qLogNEI's seconds": float(np.exp(theirs.mean())),
        "ratio": geometric_interval(ours - theirs),
    }


def main() -> None:
    path = output_directory(__doc__) / "outputs.jsonl"
    warnings.simplefilter("ignore")
    jobs = [{"dimension": size, "noise": noise} for size in range(1, 7) for noise in (0.0, 0.2)]
    show(accuracy_table(run_missing(path, jobs, accuracy)))
    jobs = [{"problem": problem, "seeds": 10} for problem in FOUR_CONSTRAINTS]
    show(run_missing(path, jobs, suggestion_time))


if __name__ == "__main__":
    main()
