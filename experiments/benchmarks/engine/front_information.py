"""`ParetoEntropySearch`: each objective's gain against the information that brute force counts."""

import warnings

import torch

from es_linconga import ParetoEntropySearch
from experiments.problems.information import brute_force_on_a_front, fitted_outputs
from experiments.methods.acquisitions import unit_cube
from experiments.problems.gaussians import relative_error
from experiments.common.records import Record, median_and_worst, output_directory, run_missing, show


def accuracy(dimension: int, noise: float) -> Record:
    """For each objective, the relative L2 error over 40 random points."""
    torch.manual_seed(0)
    model = fitted_outputs(dimension, 3 + 3 * dimension, noise, num_outputs=2 + dimension % 2)
    acquisition = ParetoEntropySearch(model, unit_cube(dimension), seed=0)
    X = torch.rand(40, 1, dimension, dtype=torch.float64)
    truth = brute_force_on_a_front(model, acquisition, X, 200_000, 48)
    errors = []
    for mask, own in zip(torch.eye(model.num_outputs, dtype=torch.bool), truth, strict=True):
        acquisition.X_evaluation_mask = mask[None]
        errors.append(relative_error(acquisition(X).detach(), own))
    return {"errors": errors}


def table(records: list[Record]) -> list[Record]:
    errors = [error for record in records for error in record["errors"]]
    return [{"problems": len(records), "objectives": len(errors)} | median_and_worst(errors)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = [{"dimension": size, "noise": noise} for size in range(1, 6) for noise in (0.0, 0.2)]
    show(table(run_missing(output_directory(__doc__) / "front_information.jsonl", jobs, accuracy)))
