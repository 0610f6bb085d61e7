"""`EntropySearch` against brute-force information, and its time beside BoTorch's acquisitions."""

import statistics
import warnings
from functools import partial

import numpy as np
import torch
from botorch.optim import optimize_acqf
from botorch.test_functions import Hartmann, Levy

from es_linconga import EntropySearch
from experiments.problems.information import (
    CASES,
    brute_force,
    fitted_gp,
    independent_representers,
)
from experiments.methods.acquisitions import fit_default_gp, peer_acquisition, unit_cube
from experiments.problems.gaussians import relative_error
from experiments.common.ratios import geometric_interval
from experiments.common.records import (
    Record,
    in_fresh_process,
    output_directory,
    rms,
    run_missing,
    show,
    timed,
)


@torch.no_grad()
def accuracy(dimension: int, observations: int, noise: float) -> Record:
    """Relative L2 errors over 100 random points, and over 25 random pairs."""
    torch.manual_seed(0)
    with torch.enable_grad():
        model = fitted_gp(dimension, observations, noise)
    second, first = (
        EntropySearch(model, unit_cube(dimension), approximation=name, seed=0)
        for name in ("second_order", "first_order")
    )
    counting = EntropySearch(model, unit_cube(dimension), method="draws", seed=0)
    singles, pairs = (torch.rand(100 // q**2, q, dimension, dtype=torch.float64) for q in (1, 2))
    truth = brute_force(model, second.representer_points, singles, 1_000_000, 64)
    pair_truth = brute_force(model, second.representer_points, pairs, 1_000_000, 20)
    return {
        "second order": relative_error(second(singles), truth),
        'second order, `method="draws"`': relative_error(counting(singles), truth),
        "first order": relative_error(first(singles), truth),
        "second order, q = 2": relative_error(second(pairs), pair_truth),
    }


def suggestion_time(q: int, peer: str, seeds: int) -> Record:
    """Seconds on Hartmann-6 with 50 points. The two take turns, after one run each to warm up."""
    bounds = unit_cube(6)

    def suggest(name: str, model, X, Y) -> None:
        function = peer_acquisition(name, model, X, Y)
        # GIBBON takes one point at a time.
        optimize_acqf(function, bounds, q, 10, 512, sequential=name == "GIBBON")

    seconds = []
    for seed in range(seeds):
        torch.manual_seed(seed)
        X = torch.rand(50, 6, dtype=torch.float64)
        Y = -Hartmann(dim=6)(X)[:, None]
        model = fit_default_gp(X, Y)
        for name in ("EntropySearch", peer) if seed == 0 else ():
            peer_acquisition(name, model, X, Y)(X[None, :1])
        seconds.append([timed(suggest, name, model, X, Y)[1] for name in ("EntropySearch", peer)])
    ours, theirs = np.log(seconds).T
    return {
        "`EntropySearch` seconds": float(np.exp(ours.mean())),
        "peer's seconds": float(np.exp(theirs.mean())),
        "ratio": geometric_interval(ours - theirs, digits=3),
    }


def pmin_error(representers: int, method: str) -> Record:
    """`log_pmin` against quadrature, on independent representers, over three seeds."""
    means = torch.linspace(0, 4.6, representers, dtype=torch.float64)
    runs = [independent_representers(means, method=method, seed=seed) for seed in range(3)]
    readings = [timed(getattr, acquisition, "log_pmin") for acquisition, _ in runs]
    truth = runs[0][1]
    errors = torch.stack([log_pmin - truth for log_pmin, _ in readings])
    return {
        "lowest p": truth.min().exp().item(),
        "read as zero": f"{errors.isinf().double().mean():.0%}",
        "RMS nats of the rest": rms(errors[errors.isfinite()].tolist()),
        "seconds to read": statistics.median(seconds for _, seconds in readings),
    }


def at_size(observations: int, inputs: int, representers: int) -> Record:
    """Construction, and 2048 candidates in one call with their gradients."""
    torch.manual_seed(0)
    X = torch.rand(observations, inputs, dtype=torch.float64)
    model = fit_default_gp(X, -Levy(dim=inputs)(20 * X - 10)[:, None])
    EntropySearch(model, unit_cube(inputs), num_representers=4, method="hdr")  # loads the kernels
    function, building = timed(
        EntropySearch, model, unit_cube(inputs), num_representers=representers
    )
    candidates = torch.rand(2048, 1, inputs, dtype=torch.float64, requires_grad=True)
    _, evaluating = timed(lambda: torch.autograd.grad(function(candidates).sum(), candidates))
    return {"construction seconds": building, "evaluation seconds": evaluating}


def main() -> None:
    path = output_directory(__doc__) / "acquisition.jsonl"
    warnings.simplefilter("ignore")
    jobs = [dict(zip(("dimension", "observations", "noise"), case, strict=True)) for case in CASES]
    show(run_missing(path, jobs, accuracy))
    jobs = [
        {"observations": 50, "inputs": 6, "representers": 64},
        {"observations": 500, "inputs": 20, "representers": 200},
    ]
    show(run_missing(path, jobs, partial(in_fresh_process, at_size)))
    jobs = [{"representers": 64, "method": method} for method in ("auto", "hdr", "draws")]
    show(run_missing(path, jobs, pmin_error))
    peers = {"qLogNEI": 20, "GIBBON": 5, "JES": 3}
    jobs = [{"q": q, "peer": peer, "seeds": seeds} for peer, seeds in peers.items() for q in (1, 4)]
    show(run_missing(path, jobs, suggestion_time))


if __name__ == "__main__":
    main()
