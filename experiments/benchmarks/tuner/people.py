"""How well `SkewPairwiseGP` and `PairwiseGP` predict people's choices that they have not seen."""

from pathlib import Path

import numpy as np
import pandas as pd
import torch
from botorch.models import PairwiseGP
from torch import Tensor

from es_linconga import SkewPairwiseGP
from experiments.benchmarks.contests import Contest
from experiments.methods.duel_peers import fit_pairwise_gp
from experiments.problems.duels import light_field, light_fields
from experiments.problems.problem import encoded
from experiments.runner.declaration import Benchmark
from experiments.runner.records import Record, rounded
from experiments.runner.statistics import by_family, mean_of
from experiments.runner.tables import Table

OURS, PEER = "SkewPairwiseGP", "PairwiseGP"


def _peers_chances(model: PairwiseGP, duels: Tensor) -> Tensor:
    """Its probit likelihood, averaged over its posterior at `n x 2 x d` points."""
    normal, contrast = model.posterior(duels).distribution, duels.new_tensor([1, -1])
    variance = 2 + normal.covariance_matrix @ contrast @ contrast
    return torch.special.ndtr(normal.mean @ contrast / variance.sqrt())


def predict(case: str, method: str, seed: int, choices: int, data: Path | None) -> Record:
    rows, pairs = light_field(case.partition("/")[2], data)
    points = torch.from_numpy(encoded(rows.space, rows.settings))
    pairs = torch.from_numpy(np.random.default_rng(seed).permutation(pairs))
    seen, held_out = pairs[:choices], points[pairs[choices:]]
    torch.manual_seed(seed)
    if method == OURS:
        chances = SkewPairwiseGP(points, seen).probability_of_winning(*held_out.unbind(1))
    else:
        chances = _peers_chances(fit_pairwise_gp(points, seen), held_out).detach()
    return {"log loss": rounded(-chances.log().mean().item())}


def table(records: list[Record]) -> Table:
    rows = []
    for choices, own in pd.DataFrame(records).groupby("choices"):
        losses = own.pivot_table("log loss", ["family", "seed"], "method", sort=False)
        row = {"choices seen": choices} | {name: f"{losses[name].mean():.3f}" for name in losses}
        if {OURS, PEER} <= {*losses}:
            row["the difference"] = mean_of(by_family(losses[OURS] - losses[PEER])).as_text()
        rows.append(row)
    return rows


PEOPLE = Contest(
    "people",
    predict,
    {"scenes": 2},
    {OURS: None, PEER: "botorch"},
    options={"choices": [50, 200, 500]},
    smoke={"choices": 10},
    cases=light_fields,
)
BENCHMARKS = [Benchmark(PEOPLE, {"people": table})]
