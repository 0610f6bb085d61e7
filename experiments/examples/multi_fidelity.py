"""Regret against cost on the augmented Hartmann function, whose last input is a fidelity."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch
from botorch.acquisition import PosteriorMean
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.max_value_entropy_search import qMultiFidelityLowerBoundMaxValueEntropy
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from botorch.models.cost import AffineFidelityCostModel
from botorch.optim import optimize_acqf
from botorch.test_functions import AugmentedHartmann
from gpytorch.mlls import ExactMarginalLogLikelihood

from es_linconga import EntropySearch
from experiments.common import curves
from experiments.methods.acquisitions import unit_cube
from experiments.common.ratios import geometric_interval, log_regret
from experiments.common.records import Record, argument_parser, run_missing, show

METHODS = ["multi-fidelity ES", "single-fidelity ES", "multi-fidelity GIBBON"]
FUNCTION = AugmentedHartmann(negate=True)
BOUNDS = unit_cube(7)
TARGET = {6: 1.0}
COST = AffineFidelityCostModel({6: 0.75}, fixed_cost=0.25)  # 1 at the target fidelity
PROJECT = partial(project_to_target_fidelity, target_fidelities=TARGET, d=7)
INITIAL_POINTS = 13
CHECK_EVERY = 3


def next_point(method: str, model: SingleTaskMultiFidelityGP) -> torch.Tensor:
    if method == "single-fidelity ES":
        acquisition = EntropySearch(model, BOUNDS, fixed_features=TARGET)
        return optimize_acqf(acquisition, BOUNDS, 1, 5, 256, fixed_features=TARGET)[0]
    options = {"project": PROJECT, "cost_aware_utility": InverseCostWeightedUtility(COST)}
    if method == "multi-fidelity ES":
        acquisition = EntropySearch(model, BOUNDS, **options)
    else:
        candidates = torch.rand(1000, 7, dtype=torch.float64)
        acquisition = qMultiFidelityLowerBoundMaxValueEntropy(model, candidates, **options)
    return optimize_acqf(acquisition, BOUNDS, 1, 5, 256)[0]


def run(method: str, seed: int, budget: int) -> Record:
    """The recommendation's regret each time `CHECK_EVERY` more is spent, after a shared design."""
    torch.manual_seed(seed)
    X = PROJECT(torch.quasirandom.SobolEngine(7, True, seed).draw(INITIAL_POINTS).double())
    spent = 0.0
    regrets = []
    fitted = {}
    while True:
        model = SingleTaskMultiFidelityGP(X, FUNCTION(X)[:, None], data_fidelities=[6])
        # Starting from the last fit makes this one several times faster.
        torch.nn.Module.load_state_dict(model, fitted, strict=False)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        fitted = dict(model.named_parameters())
        point = next_point(method, model)
        spent += COST(point).item()
        if spent > CHECK_EVERY * len(regrets) + 1e-6:  # the next point would overspend
            best, _ = optimize_acqf(PosteriorMean(model), BOUNDS, 1, 5, 1024, fixed_features=TARGET)
            regrets.append(FUNCTION.optimal_value - FUNCTION(best).item())
        if spent > budget + 1e-6:
            return {"regrets": regrets, "evaluations": len(X) - INITIAL_POINTS}
        X = torch.cat([X, point])


def table(records: list[Record]) -> list[Record]:
    """The geometric mean of each method's final regret, and its mean number of evaluations."""
    rows = []
    for method in METHODS:
        own = [record for record in records if record["method"] == method]
        final = geometric_interval(log_regret([r["regrets"][-1] for r in own]))
        count = float(np.mean([record["evaluations"] for record in own]))
        rows.append({"method": method, "final regret": final, "evaluations": count})
    return rows


def plot(records: list[Record], output: Path) -> None:
    figure = curves.new_figure(6.5, 4)
    ax = figure.subplots()
    for method in METHODS:
        logs = log_regret([record["regrets"] for record in records if record["method"] == method])
        costs = INITIAL_POINTS + CHECK_EVERY * np.arange(logs.shape[1])
        curves.plot_geometric(ax, costs, logs, method)
    ax.set(xlabel="cost, in evaluations at the target fidelity", ylabel="regret of the advice")
    ax.set_title("What a cheap fidelity gains in a BoTorch loop (lower is better)")
    ax.legend(title="With 95% intervals over seeds")
    curves.save_figure(figure, output / "multi_fidelity.png")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int, default=12, help=f"a multiple of {CHECK_EVERY}")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    jobs = [
        {"method": method, "seed": seed, "budget": arguments.budget}
        for method in METHODS
        for seed in range(arguments.seeds)
    ]
    records = run_missing(arguments.output / "multi_fidelity.jsonl", jobs, run)
    show(table(records))
    plot(records, arguments.output)


if __name__ == "__main__":
    main()
