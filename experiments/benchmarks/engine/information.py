"""The acquisitions' information against that which brute force counts: relative L2 errors."""

from statistics import median

import torch
from botorch.models import SingleTaskGP
from torch import Tensor

from es_linconga import EntropySearch, ParetoEntropySearch
from experiments.methods.acquisitions import constrained_search, unit_cube
from experiments.problems import information
from experiments.problems.gaussians import relative_error
from experiments.runner.declaration import Sweep, grid
from experiments.runner.records import Record
from experiments.runner.tables import Table


def _of_one_output(model: SingleTaskGP, dimension: int, draws: int) -> Record:
    """Over 100 random points, and over 25 random pairs."""
    second, first = (
        EntropySearch(model, unit_cube(dimension), approximation=name, seed=0)
        for name in ("second_order", "first_order")
    )
    counting = EntropySearch(model, unit_cube(dimension), method="draws", seed=0)
    singles, pairs = (torch.rand(100 // q**2, q, dimension, dtype=torch.float64) for q in (1, 2))
    truth = information.brute_force(model, second.representer_points, singles, draws, 64)
    pair_truth = information.brute_force(model, second.representer_points, pairs, draws, 20)
    return {
        "second order": [relative_error(second(singles), truth)],
        'second order, `method="draws"`': [relative_error(counting(singles), truth)],
        "first order": [relative_error(first(singles), truth)],
        "second order, q = 2": [relative_error(second(pairs), pair_truth)],
    }


def _of_each_output(acquisition: EntropySearch, X: Tensor, truth: Tensor) -> list[float]:
    errors = []
    for mask, gains in zip(torch.eye(len(truth), dtype=torch.bool), truth, strict=True):
        acquisition.X_evaluation_mask = mask[None]
        errors.append(relative_error(acquisition(X), gains))
    return errors


def _of_a_front(model: SingleTaskGP, X: Tensor, draws: int) -> list[float]:
    front = ParetoEntropySearch(model, unit_cube(X.shape[-1]), seed=0)
    return _of_each_output(front, X, information.brute_force_on_a_front(model, front, X, draws, 48))


def accuracy(dimension: int, noise: float, draws: int = 1_000_000) -> Record:
    torch.manual_seed(0)
    single = information.fitted_gp(dimension, 3 + 3 * dimension, noise)
    model = information.fitted_outputs(dimension, 3 + 3 * dimension, noise, 2 + dimension % 2)
    X = torch.rand(100, 1, dimension, dtype=torch.float64)
    limited = constrained_search(model, dimension, seed=0)
    with torch.no_grad():
        truth = information.brute_force_by_output(model, limited.representer_points, X, draws, 64)
        objective, *constraints = _of_each_output(limited, X, truth)
        objectives = _of_a_front(model, X[:40], draws // 5) if dimension < 6 else []
        errors = {
            "under constraints: the objective": [objective],
            "under constraints: a constraint": constraints,
            "`ParetoEntropySearch`: an objective": objectives,
        }
        return {"errors": _of_one_output(single, dimension, draws) | errors}


def table(records: list[Record]) -> Table:
    columns = {name: [] for name in records[0]["errors"]}
    for name, errors in columns.items():
        errors += [error for record in records for error in record["errors"][name]]
    return [
        {"information": name, "cases": len(errors)}
        | {"median": f"{median(errors):.1%}", "worst": f"{max(errors):.1%}"}
        for name, errors in columns.items()
    ]


_FITS = grid(dimension=range(1, 7), noise=[0.0, 0.2])
BENCHMARKS = [Sweep("information_error", accuracy, _FITS, {"draws": 100_000}).shown_as(table)]
