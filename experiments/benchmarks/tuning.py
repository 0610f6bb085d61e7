"""`EntropySearchSampler` against Optuna's samplers, on tables of real runs."""

from pathlib import Path

import numpy as np

from experiments.common import curves, grids, tuning_tables
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.spaces import suggest_all
from experiments.common.studies import NUM_STARTUP_TRIALS, run_study
from experiments.common.warps import WITH_OUR_WARPS

OURS = "EntropySearchSampler"
PEERS = ["GPSampler", "GPSampler" + WITH_OUR_WARPS, "TPESampler", "random search"]
IN_FLIGHT = ", 8 in flight"
METHODS = [OURS, *PEERS, OURS + IN_FLIGHT, "GPSampler" + IN_FLIGHT]
CHECKPOINTS = range(NUM_STARTUP_TRIALS, 61, 5)
CASES = {"report": sum(grids.REAL_TABLES.values(), []), "choose": tuning_tables.SPLITS["choose"]}


def run(case: str, method: str, seed: int, data: Path) -> Record:
    """The regret of the trial that looked best, at each checkpoint."""
    rows = grids.load_real_table(data, case)
    source = np.random.default_rng(seed)
    trials = run_study(
        lambda trial: rows.observe(suggest_all(trial, rows.space), source),
        method.removesuffix(IN_FLIGHT),
        CHECKPOINTS[-1],
        seed,
        in_flight=8 if method.endswith(IN_FLIGHT) else 1,
    )
    best = (min(trials[:count], key=lambda trial: trial.value) for count in CHECKPOINTS)
    return {"regrets": [float(f"{rows.regret(trial.params):.4g}") for trial in best]}


def _after(count: int, records: list[Record]) -> Regrets:
    return Regrets(records, lambda record: record["regrets"][CHECKPOINTS.index(count)], floor=0)


def table(records: list[Record]) -> list[Record]:
    """Our last regret over each peer's, with as many in flight."""
    regrets = _after(60, records)
    rows = regrets.comparisons(OURS, PEERS, high_floor=1e-3)
    return rows + regrets.comparisons(OURS + IN_FLIGHT, ["GPSampler" + IN_FLIGHT], high_floor=1e-3)


def detail_table(records: list[Record]) -> list[Record]:
    """The same after half the trials, and for each kind of table."""
    early, last = _after(30, records), _after(60, records)
    return [
        {"ours over": peer, "all, at 30 trials": early.ratio(OURS, peer)}
        | {kind: last.ratio(OURS, peer, cases=names) for kind, names in grids.REAL_TABLES.items()}
        for peer in PEERS
        if {OURS, peer} <= set(last.methods)
    ]


def plot(records: list[Record], output: Path) -> None:
    figure = curves.plot_progress(
        records,
        (OURS, *PEERS),
        CHECKPOINTS,
        title="How soon each sampler finds a good setting",
        ylabel="share of settings that beat the best trial",
        floor=0,
    )
    curves.save_figure(figure, output / "tuning.png")


if __name__ == "__main__":
    options = {"first_seed": 200, "num_seeds": 5, "takes_data": True}
    records, output = run_comparison(__doc__, "tuning", CASES, METHODS, run, **options)
    show(table(records))
    show(detail_table(records))
    plot(records, output)
