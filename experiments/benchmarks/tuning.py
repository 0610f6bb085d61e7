"""`EntropySearchSampler` against Optuna's samplers on tables of real training runs."""

from pathlib import Path

import numpy as np

from experiments.common import curves
from experiments.common.records import Record, run_comparison, show
from experiments.common.studies import NUM_STARTUP_TRIALS, SAMPLERS, run_study
from experiments.common.tuning_tables import SPLITS, load_table

OURS = "EntropySearchSampler"
CHECKPOINTS = range(NUM_STARTUP_TRIALS, 61, 5)


def run(table: str, method: str, seed: int) -> Record:
    """The regret of the trial that looked best, at each checkpoint."""
    rows = load_table(table)
    source = np.random.default_rng(seed)
    trials = run_study(
        lambda trial: rows.observe(rows.suggest(trial), source), method, CHECKPOINTS[-1], seed
    )
    best = (min(trials[:count], key=lambda trial: trial.value) for count in CHECKPOINTS)
    return {"regrets": [float(f"{rows.regret(trial.params):.4g}") for trial in best]}


def table(records: list[Record]) -> list[Record]:
    """Geometric mean regret at the end, and ours over each method's, paired by table and seed."""
    logs = curves.logs_by_method(records, "table", "regrets", floor=0)
    tables = list(dict.fromkeys(record["table"] for record in records))
    rows = []
    for method in (name for name in SAMPLERS if name in logs):
        row = {"sampler": method} | dict(
            zip(tables, np.exp(logs[method][..., -1].mean(0)).tolist(), strict=True)
        )
        for count in (30, 60) if method != OURS and OURS in logs else ():
            ratios = (logs[OURS] - logs[method])[..., CHECKPOINTS.index(count)]
            row[f"ours over it, {count} trials"] = curves.geometric_interval(ratios.flatten())
        rows.append(row)
    return rows


def report(records: list[Record], output: Path) -> None:
    show(table(records))
    figure = curves.new_figure(8.5, 4.2)
    ax = figure.subplots()
    for method, logs in curves.logs_by_method(records, "table", "regrets", floor=0).items():
        if method != "improvement alone":
            curves.plot_geometric(ax, np.array(CHECKPOINTS), logs.mean(1), method)
    ax.set(xlabel="trials", ylabel="share of settings better than the best trial")
    figure.legend(
        loc="outside right upper",
        title="Geometric mean over five tables,\nwith two standard errors",
    )
    curves.save_figure(figure, output / "tuning.png")


if __name__ == "__main__":
    report(*run_comparison(__doc__, "tuning", "table", SPLITS, list(SAMPLERS), run, num_seeds=16))
