"""A BoTorch loop that also chooses the fidelity, the last input of a Hartmann function."""

import argparse
import json
from functools import partial
from pathlib import Path

import torch
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from botorch.models.cost import AffineFidelityCostModel
from botorch.optim import optimize_acqf
from botorch.test_functions import AugmentedHartmann
from gpytorch.mlls import ExactMarginalLogLikelihood

from es_linconga import EntropySearch

FUNCTION = AugmentedHartmann(negate=True)
COST = AffineFidelityCostModel({6: 0.75}, fixed_cost=0.25)  # 1 at the target fidelity
PROJECT = partial(project_to_target_fidelity, target_fidelities={6: 1.0}, d=7)
INITIAL_POINTS = 13


def optimise(seed: int, budget: int) -> dict[str, float]:
    """The regret of the advice, and the number of evaluations that the budget has bought."""
    torch.manual_seed(seed)
    X = PROJECT(torch.quasirandom.SobolEngine(7, True, seed).draw(INITIAL_POINTS).double())
    bounds, spent = FUNCTION.bounds.double(), 0.0
    while True:
        model = SingleTaskMultiFidelityGP(X, FUNCTION(X)[:, None], data_fidelities=[6])
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = EntropySearch(
            model, bounds, project=PROJECT, cost_aware_utility=InverseCostWeightedUtility(COST)
        )
        point, _ = optimize_acqf(acquisition, bounds, q=1, num_restarts=5, raw_samples=256)
        if (spent := spent + COST(point).item()) > budget:
            regret = FUNCTION.optimal_value - FUNCTION(acquisition.best_point.view(1, -1)).item()
            return {"seed": seed, "regret": regret, "evaluations": len(X) - INITIAL_POINTS}
        X = torch.cat([X, point])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="where results go")
    parser.add_argument("--seeds", type=int, default=1, help="how many runs")
    parser.add_argument("--budget", type=int, default=12, help="in full evaluations")
    arguments = parser.parse_args()
    lines = [json.dumps(optimise(seed, arguments.budget)) for seed in range(arguments.seeds)]
    print(*lines, sep="\n")
    arguments.output.mkdir(parents=True, exist_ok=True)
    (arguments.output / "multi_fidelity.jsonl").write_text("\n".join(lines) + "\n")
