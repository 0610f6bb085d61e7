"""Samplers and pruners on learning curves, at equal costs in epochs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from optuna import pruners
from optuna.trial import TrialState

from es_linconga.integrations.optuna import PruneWhenSure, assess
from experiments.common.curve_tables import CASES, CurveTable, load_curves
from experiments.common.live_curves import NUM_STEPS
from experiments.common.ratios import Regrets, mean_and_margin
from experiments.common.records import Record, run_comparison, show
from experiments.common.spaces import suggest_all
from experiments.common.studies import SAMPLERS

COSTS = (10, 20)  # in whole trainings
PRUNERS = {
    "PruneWhenSure": PruneWhenSure,
    "PruneWhenSure(0.9)": lambda: PruneWhenSure(0.9),
    "MedianPruner": pruners.MedianPruner,
    "Hyperband": lambda: pruners.HyperbandPruner(1, NUM_STEPS, 3),
    "halving": lambda: pruners.SuccessiveHalvingPruner(1, 3),
}
OURS = "EntropySearchSampler + PruneWhenSure"
ALONE = "random search + PruneWhenSure"
BEST_THREE = "the best three after one epoch"
_THEIRS = ("MedianPruner", "Hyperband", "halving")
PEERS = [f"{sampler} + {name}" for sampler in ("random search", "TPESampler") for name in _THEIRS]
PEERS.append(BEST_THREE)
METHODS = [OURS, ALONE, "random search + PruneWhenSure(0.9)", *PEERS]
_ASSESSED = (OURS, ALONE, "TPESampler + MedianPruner")


def train(table: CurveTable, study: optuna.Study) -> tuple[int, float, Iterator[float]]:
    """One trial: its epochs, its last loss, and the losses that it would have gone on to."""
    trial = study.ask()
    losses = table.train(suggest_all(trial, table.space))
    for epoch, loss in enumerate(losses, 1):
        trial.report(loss, epoch)
        if epoch < NUM_STEPS and trial.should_prune():
            study.tell(trial, state=TrialState.PRUNED)
            return epoch, loss, losses
    study.tell(trial, loss)
    return NUM_STEPS, loss, losses


def start(method: str, seed: int) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler, pruner = method.split(" + ")
    return optuna.create_study(
        study_name=f"seed {seed}",  # which decides each trial's bracket in Hyperband
        sampler=SAMPLERS[sampler](seed=seed),
        pruner=PRUNERS[pruner](),
    )


def best_three(table: CurveTable, cost: int, seed: int) -> float:
    count = cost * NUM_STEPS - 3 * (NUM_STEPS - 1)
    points = np.random.default_rng(seed).random((count, len(table.space)))
    settings = [dict(zip(table.space, point, strict=True)) for point in points]
    first = [table.loss_after(params, 1) for params in settings]
    # Two points may share a recorded run, which is trained only once.
    chosen = np.unique(first, return_index=True)[1][:3]
    return table.regret(np.fmin.reduce([table.loss_after(settings[n], NUM_STEPS) for n in chosen]))


def run(case: str, method: str, seed: int, data: Path) -> Record:
    """The regret is that of the best run that has ended within the cost."""
    table = load_curves(case, data)
    seed = 100 * seed + [*CASES["report"], *CASES["choose"]].index(case)  # tables share settings
    if method == BEST_THREE:
        return {"regrets": [best_three(table, cost, seed) for cost in COSTS]}
    study = start(method, seed)
    best, spent, regrets, would_have_won = np.inf, 0, [], []
    while len(regrets) < len(COSTS):
        epochs, loss, rest = train(table, study)
        spent += epochs
        if spent > COSTS[len(regrets)] * NUM_STEPS:
            regrets.append(table.regret(best))
        if epochs == NUM_STEPS:
            best = np.fmin(best, loss)
        elif "PruneWhenSure" in method:
            would_have_won.append(bool([*rest][-1] < best))
    risk = {"pruned": len(would_have_won), "would have won": sum(would_have_won)}
    record = {"regrets": regrets, "trials": len(study.trials)} | (risk if would_have_won else {})
    return record | (_assessed(table, study, best) if method in _ASSESSED else {})


def _assessed(table: CurveTable, study: optuna.Study, best: float) -> Record:
    """The optimum is taken to be the best of all the runs that are known."""
    found = assess(study, seed=0)
    regret = table.loss_after(found.params, NUM_STEPS) - min(best, np.nanmin(table.curves[:, -1]))
    return {"warned": bool(found.doubts), "holds": bool(regret <= found.regret_bound())}


def regret_table(records: list[Record]) -> list[Record]:
    """Ours over each peer, and then the pruner alone over it."""
    early, last = (
        Regrets(records, lambda record, n=number: record["regrets"][n], floor=0)
        for number in range(len(COSTS))
    )
    return [
        row
        | {f"at a cost of {COSTS[0]}": early.ratio(OURS, row["ours over"])}
        | {"the pruner alone": last.ratio(ALONE, row["ours over"]) if ALONE in last.methods else ""}
        for row in last.comparisons(OURS, PEERS, high_floor=0.01)
    ]


def risk_table(records: list[Record]) -> list[Record]:
    """How many pruned runs would have beaten the best run so far."""
    frame = pd.DataFrame(record for record in records if "pruned" in record)
    rows = []
    for method, own in frame.groupby("method", sort=False):
        sums = own.groupby("case")[["pruned", "would have won"]].sum()
        shares = sums["would have won"] / sums.pruned
        rows.append(
            {
                "method": method,
                "pruned": int(sums.pruned.sum()),
                "would have won": f"{sums['would have won'].sum() / sums.pruned.sum():.1%}",
                "mean over problems": "{:.1%} ± {:.1%}".format(*mean_and_margin(shares)),
                "worst problem": f"{shares.max():.1%}",
            }
        )
    return rows


def coverage_table(records: list[Record]) -> list[Record]:
    frame = pd.DataFrame(record for record in records if "holds" in record)
    return [
        {
            "method": method,
            "with no doubt": f"{(~own.warned).sum()} of {len(own)}",
            "of those, the bound holds": int(own.holds[~own.warned].sum()),
            "of all, it holds": int(own.holds.sum()),
        }
        for method, own in frame.groupby("method", sort=False)
    ]


if __name__ == "__main__":
    options = {"num_seeds": 4, "takes_data": True}
    records, _ = run_comparison(__doc__, "pruning", CASES, METHODS, run, **options)
    show(regret_table(records))
    show(risk_table(records))
    show(coverage_table(records))
