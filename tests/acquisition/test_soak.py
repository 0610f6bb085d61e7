"""Over a thousand suggestions on awkward data. Any exception, NaN or stray candidate is fatal."""

import warnings

import torch
from botorch.optim import optimize_acqf
from botorch.test_functions import Hartmann
from torch import Tensor

from es_linconga import EntropySearch, ReliabilityWarning
from experiments.methods.acquisitions import fit_default_gp, unit_cube
from experiments.common.records import Record, output_directory, run_missing, show

SCENARIOS = ["noiseless", "noisy", "constant", "duplicated", "times 1e8", "times 1e-8", "one point"]


def run(scenario: str, seed: int, suggestions: int) -> Record:
    """A BoTorch loop on Hartmann-3. Returns how many `ReliabilityWarning`s it met."""
    torch.manual_seed(seed)
    bounds = unit_cube(3)
    hartmann = Hartmann(dim=3)
    scale = {"constant": 0.0, "times 1e8": 1e8, "times 1e-8": 1e-8}.get(scenario, 1.0)

    def observe(X: Tensor) -> Tensor:
        noise = 0.3 * torch.randn(len(X), 1) if scenario == "noisy" else 0.0
        return scale * hartmann(X)[:, None] + noise

    copies = 2 if scenario == "duplicated" else 1
    X = torch.rand(1 if scenario == "one point" else 5, 3, dtype=torch.float64).repeat(copies, 1)
    Y = observe(X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(suggestions):
            is_exact = scenario in ("noiseless", "duplicated")
            model = fit_default_gp(X, Y, torch.zeros_like(Y) if is_exact else None)
            acquisition = EntropySearch(model, bounds, maximize=False)
            point, value = optimize_acqf(acquisition, bounds, 1, 4, 128)
            if not (value > 0 and value.isfinite() and ((point >= 0) & (point <= 1)).all()):
                raise AssertionError(f"{scenario}, seed {seed}: got {point} with value {value}")
            point = point.repeat(copies, 1)
            X = torch.cat([X, point])
            Y = torch.cat([Y, observe(point)])
    return {"unreliable": sum(warning.category is ReliabilityWarning for warning in caught)}


def table(records: list[Record]) -> list[Record]:
    return [{key: sum(record[key] for record in records) for key in ("suggestions", "unreliable")}]


if __name__ == "__main__":
    jobs = [{"scenario": "noiseless", "seed": 5, "suggestions": 150}]
    jobs += [
        {"scenario": s, "seed": seed, "suggestions": 25} for seed in range(5) for s in SCENARIOS
    ]
    show(table(run_missing(output_directory(__doc__) / "soak.jsonl", jobs, run)))
