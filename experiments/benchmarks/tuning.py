"""`EntropySearchSampler` against Optuna's samplers, on tables of real runs."""

from pathlib import Path

import numpy as np

from experiments.common import curves, grids, tuning_tables
from experiments.common.records import Record, run_comparison, show
from experiments.common.release import in_release
from experiments.common.studies import NUM_STARTUP_TRIALS, SAMPLERS, run_study

OURS = "EntropySearchSampler"
BEFORE = "before compiling"
IN_FLIGHT = ", 8 in flight"
METHODS = [*SAMPLERS, BEFORE, *(name + IN_FLIGHT for name in (OURS, "GPSampler", BEFORE))]
CHECKPOINTS = range(NUM_STARTUP_TRIALS, 61, 5)
KINDS = {
    "tuning tables": tuning_tables.SPLITS["report"],
    "reactions": grids.REACTIONS,
    "software": grids.SPLITS["report"][:4],
}
CASES = {"report": sum(KINDS.values(), []), "choose": tuning_tables.SPLITS["choose"]}


def run(table: str, method: str, seed: int, data: Path) -> Record:
    """The regret of the trial that looked best, at each checkpoint."""
    if method.startswith(BEFORE):
        return in_release(BEFORE, run, table, method.replace(BEFORE, OURS), seed, data)
    is_a_grid = table in KINDS["reactions"] + KINDS["software"]
    rows = grids.load_grid(data, table) if is_a_grid else tuning_tables.load_table(table)
    source = np.random.default_rng(seed)
    trials = run_study(
        lambda trial: rows.observe(rows.suggest(trial), source),
        method.removesuffix(IN_FLIGHT),
        CHECKPOINTS[-1],
        seed,
        in_flight=8 if method.endswith(IN_FLIGHT) else 1,
    )
    best = (min(trials[:count], key=lambda trial: trial.value) for count in CHECKPOINTS)
    return {"regrets": [float(f"{rows.regret(trial.params):.4g}") for trial in best]}


def table(records: list[Record]) -> list[Record]:
    """Our regret over each method's, with as many in flight. The intervals are over problems."""
    logs = curves.logs_by_method(records, "table", "regrets", floor=0)
    tables = list(dict.fromkeys(record["table"] for record in records))
    rows = []
    for method in (name for name in METHODS if name in logs):
        ours = OURS + IN_FLIGHT * method.endswith(IN_FLIGHT)
        if method == ours or ours not in logs:
            continue
        ratios = (logs[ours] - logs[method]).mean(0)
        row = {"ours over": method}
        for count in (30, 60):
            row[f"{count} trials"] = curves.geometric_interval(ratios[:, CHECKPOINTS.index(count)])
        for kind, names in KINDS.items():
            if (is_of_kind := np.isin(tables, names)).any():
                row[f"{kind}, 60"] = float(np.exp(ratios[is_of_kind, -1].mean()))
        rows.append(row)
    return rows


def report(records: list[Record], output: Path) -> None:
    show(table(records))
    figure = curves.new_figure(8.5, 4.2)
    ax = figure.subplots()
    for method, logs in curves.logs_by_method(records, "table", "regrets", floor=0).items():
        if method in SAMPLERS and method != "improvement alone":
            curves.plot_geometric(ax, np.array(CHECKPOINTS), logs.mean(1), method)
    ax.set(xlabel="trials", ylabel="share of settings better than the best trial")
    figure.legend(
        loc="outside right upper",
        title="Geometric mean over the problems,\nwith two standard errors over seeds",
    )
    curves.save_figure(figure, output / "tuning.png")


if __name__ == "__main__":
    options = {"first_seed": 200, "num_seeds": 5, "takes_data": True}
    report(*run_comparison(__doc__, "tuning", "table", CASES, METHODS, run, **options))
