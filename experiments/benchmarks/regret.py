"""`minimize` and `EntropySearch` against LogEI, GIBBON and JES, on standard functions."""

import numpy as np
import torch
from botorch import test_functions
from botorch.acquisition import PosteriorMean
from botorch.optim import optimize_acqf
from botorch.test_functions import SyntheticTestFunction
from torch import Tensor

from es_linconga import minimize
from experiments.common.peers import fit_default_gp, peer_acquisition, unit_cube
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.spaces import cube, cube_settings
from experiments.common.warps import WITH_OUR_WARPS, as_study, warped_outputs

# name: (function, evaluations, noise). The first 2d + 1 evaluations are a shared Sobol design.
PROBLEMS = {
    "Branin": (test_functions.Branin(), 30, 0.0),
    "Hartmann-3, noisy": (test_functions.Hartmann(dim=3), 37, 0.1),
    "Hartmann-6": (test_functions.Hartmann(dim=6), 63, 0.0),
    "Six-hump camel": (test_functions.SixHumpCamel(), 30, 0.0),
    "Levy-8": (test_functions.Levy(dim=8), 57, 0.0),
    "Rosenbrock-4": (test_functions.Rosenbrock(dim=4), 45, 0.0),
    "Ackley-4": (test_functions.Ackley(dim=4, bounds=[(-20.0, 30.0)] * 4), 45, 0.0),
    "Michalewicz-5": (test_functions.Michalewicz(dim=5), 45, 0.0),
}
OURS = "minimize"  # on its own GP
ACQUISITION = "EntropySearch"  # on BoTorch's default GP, as the peers are
PEERS = ["LogEI", "GIBBON", "JES", "random search"]
WARPED = "LogEI" + WITH_OUR_WARPS
METHODS = [OURS, ACQUISITION, WARPED, *PEERS]


def recommend(X: Tensor, Y: Tensor) -> Tensor:
    """The `1 x d` maximiser of the default GP's mean: the same rule for every peer."""
    mean = PosteriorMean(fit_default_gp(X, Y))
    starts = torch.cat([X, torch.rand(512, X.shape[-1], dtype=X.dtype)]).unsqueeze(1)
    with torch.no_grad():
        starts = starts[mean(starts).topk(5).indices]
    return optimize_acqf(mean, unit_cube(X.shape[-1]), 1, 5, batch_initial_conditions=starts)[0]


def peer_step(method: str, X: Tensor, Y: Tensor, noisy: bool) -> Tensor:
    """The `1 x d` point that a peer evaluates next."""
    if method == "random search":
        return torch.rand(1, X.shape[-1], dtype=X.dtype)
    name = "qLogNEI" if method == "LogEI" and noisy else method
    acquisition = peer_acquisition(name, fit_default_gp(X, Y), X, Y, path_restarts=5)
    return optimize_acqf(acquisition, unit_cube(X.shape[-1]), 1, 10, 512)[0]


def _warped(X: Tensor, y: Tensor) -> Tensor:
    study = as_study(cube(X.shape[1]), cube_settings(X.numpy()), y.tolist())
    return warped_outputs(study)["objective"]


def run(case: str, method: str, seed: int) -> Record:
    return optimise(*PROBLEMS[case], method, seed)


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
    if method != OURS:
        name = method.removesuffix(WITH_OUR_WARPS)
        transform = _warped if name != method else lambda X, y: y
        while len(X) < budget:
            point = peer_step(name, X, -transform(X, y)[:, None], noise > 0)
            X = torch.cat([X, point])
            y = torch.cat([y, observe(point)])
        final = recommend(X, -transform(X, y)[:, None])
    else:
        result = minimize(
            lambda x: observe(torch.from_numpy(x)[None]).item(),
            [(0.0, 1.0)] * function.dim,
            budget=budget - num_initial,
            x0=X,
            y0=y,
            seed=seed,
            progress=False,
        )
        X = torch.from_numpy(result.x_iters)
        y = torch.from_numpy(result.func_vals)
        final = torch.from_numpy(result.x_recommended)[None]
    # Under noise the best trial is the one that looked best, not the one that was best.
    return {"best": regret(X)[y.argmin()].item(), "recommended": regret(final).item()}


def table(records: list[Record], ours: str) -> list[Record]:
    """The regret of `ours` over each peer's: of the recommendation, and then of the best trial."""
    peers = PEERS if ours == ACQUISITION else [WARPED, *PEERS]
    best = Regrets(records, "best")
    return [
        row | {"best trial's ratio": best.ratio(ours, row["ours over"])}
        for row in Regrets(records, "recommended").comparisons(ours, peers, high_floor=0.01)
    ]


if __name__ == "__main__":
    records, _ = run_comparison(__doc__, "regret", PROBLEMS, METHODS, run, num_seeds=4)
    show(table(records, OURS))
    show(table(records, ACQUISITION))
