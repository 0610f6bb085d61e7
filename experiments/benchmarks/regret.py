"""Regret of `minimize` against LogEI, GIBBON, JES and random search on standard functions."""

from pathlib import Path

import numpy as np
import torch
from botorch import test_functions
from botorch.acquisition import PosteriorMean
from botorch.optim import optimize_acqf
from botorch.test_functions import SyntheticTestFunction
from torch import Tensor

from es_linconga import minimize
from experiments.common import curves
from experiments.common.peers import fit_default_gp, peer_acquisition, unit_cube
from experiments.common.records import Record, run_comparison, show

# name: (function, evaluations, noise). The first 2d + 1 evaluations are a shared Sobol design.
PROBLEMS = {
    "Branin": (test_functions.Branin(), 30, 0.0),
    "Hartmann-3, noisy": (test_functions.Hartmann(dim=3), 37, 0.1),
    "Hartmann-6": (test_functions.Hartmann(dim=6), 63, 0.0),
    "Six-hump camel": (test_functions.SixHumpCamel(), 30, 0.0),
    "Levy-8": (test_functions.Levy(dim=8), 57, 0.0),
}
POLICIES = ["default", "entropy_search", "expected_improvement"]  # of `minimize`, on its own GP
ON_DEFAULT_GP = ["EntropySearch", "LogEI", "GIBBON", "JES", "random"]
LABELS = {
    "default": "minimize",
    "entropy_search": "minimize, information alone",
    "expected_improvement": "minimize, improvement alone",
    "EntropySearch": "EntropySearch on BoTorch's GP",
    "LogEI": "LogEI on BoTorch's GP",
    "GIBBON": "GIBBON on BoTorch's GP",
    "JES": "JES on BoTorch's GP",
    "random": "random search",
}
PLOTTED = ["default", "LogEI", "random"]


def recommend(X: Tensor, Y: Tensor) -> Tensor:
    """The `1 x d` maximiser of the default GP's mean: the same rule for every peer."""
    mean = PosteriorMean(fit_default_gp(X, Y))
    starts = torch.cat([X, torch.rand(512, X.shape[-1], dtype=X.dtype)]).unsqueeze(1)
    with torch.no_grad():
        starts = starts[mean(starts).topk(5).indices]
    return optimize_acqf(mean, unit_cube(X.shape[-1]), 1, 5, batch_initial_conditions=starts)[0]


def peer_step(method: str, X: Tensor, Y: Tensor, noisy: bool) -> Tensor:
    """The `1 x d` point that a peer evaluates next."""
    if method == "random":
        return torch.rand(1, X.shape[-1], dtype=X.dtype)
    name = "qLogNEI" if method == "LogEI" and noisy else method
    acquisition = peer_acquisition(name, fit_default_gp(X, Y), X, Y, path_restarts=5)
    return optimize_acqf(acquisition, unit_cube(X.shape[-1]), 1, 10, 512)[0]


def run(problem: str, method: str, seed: int) -> Record:
    return optimise(*PROBLEMS[problem], method, seed)


def optimise(
    function: SyntheticTestFunction, budget: int, noise: float, method: str, seed: int
) -> Record:
    """One optimisation: the regret of the best evaluated point and of the recommendation."""
    low, high = function.bounds
    noise_source = np.random.default_rng(seed)

    def regret(X: Tensor) -> Tensor:
        points = (low + (high - low) * X).clamp(low, high)
        return function.evaluate_true(points) - function.optimal_value

    def observe(X: Tensor) -> Tensor:
        errors = torch.from_numpy(noise_source.normal(0.0, noise, len(X)))
        return regret(X) + function.optimal_value + errors

    torch.manual_seed(seed)
    num_initial = 2 * function.dim + 1
    sobol = torch.quasirandom.SobolEngine(function.dim, scramble=True, seed=seed)
    X = sobol.draw(num_initial, dtype=torch.float64)
    y = observe(X)
    if method in ON_DEFAULT_GP:
        while len(X) < budget:
            point = peer_step(method, X, -y[:, None], noise > 0)
            X = torch.cat([X, point])
            y = torch.cat([y, observe(point)])
        final = recommend(X, -y[:, None])
    else:
        result = minimize(
            lambda x: observe(torch.from_numpy(x)[None]).item(),
            [(0.0, 1.0)] * function.dim,
            budget=budget - num_initial,
            x0=X,
            y0=y,
            policy=method,
            seed=seed,
            progress=False,
        )
        X = torch.from_numpy(result.x_iters)
        y = torch.from_numpy(result.func_vals)
        final = torch.from_numpy(result.x_recommended)[None]
    # Under noise the best trial is the one that looked best, not the one that was best.
    best = regret(X)[y.cummin(0).indices]
    return {
        "best_evaluated": [float(f"{value:.4g}") for value in best],
        "recommended": regret(final).item(),
    }


def table(records: list[Record], key: str) -> list[Record]:
    """Geometric means of the final regret."""
    logs = curves.logs_by_method([r | {key: np.ravel(r[key])[-1]} for r in records], "problem", key)
    return [
        {
            "method": label,
            **dict(zip(PROBLEMS, np.exp(logs[method].mean(0)).tolist(), strict=True)),
            "all five": curves.geometric_interval(logs[method].mean(1)),
        }
        for method, label in LABELS.items()
        if method in logs
    ]


def report(records: list[Record], output: Path) -> None:
    """Print the tables, and plot the best evaluated point's regret for the main methods."""
    show(table(records, "recommended"))
    show(table(records, "best_evaluated"))
    figure = curves.new_figure(12, 6.5)
    *panels, legend = figure.subplots(2, 3).flat
    for ax, problem in zip(panels, PROBLEMS, strict=True):
        for method in PLOTTED:
            own = [r for r in records if (r["method"], r["problem"]) == (method, problem)]
            if own:
                logs = curves.log_regret([record["best_evaluated"] for record in own])
                curves.plot_geometric(ax, 1 + np.arange(logs.shape[1]), logs, LABELS[method])
        ax.set(title=problem, xlabel="evaluations", ylabel="regret of the best evaluated point")
    title = "Geometric mean over seeds,\nwith two standard errors"
    legend.legend(*panels[0].get_legend_handles_labels(), loc="center", title=title)
    legend.axis("off")
    curves.save_figure(figure, output / "regret.png")


if __name__ == "__main__":
    report(*run_comparison(__doc__, "regret", "problem", PROBLEMS, POLICIES + ON_DEFAULT_GP, run))
