"""`Optimizer` with a cheap fidelity, against itself without one and against TPE with Hyperband."""

from pathlib import Path

import numpy as np
import optuna

from es_linconga import Integer, Optimizer
from experiments.common import curves
from experiments.common.fidelity_tables import (
    FIDELITY,
    SIZES,
    FidelityTable,
    Params,
    load_fidelity_table,
)
from experiments.common.records import Record, run_comparison, show

SINGLE = "single fidelity"
HYPERBAND = "TPE with Hyperband"
MISLED = "a misleading fidelity"
# In mean full trainings.
BUDGETS = {"a cheap fidelity": 20, SINGLE: 30, HYPERBAND: 30, MISLED: 45}
TASKS = ["SVM", "network"]


def run_optimizer(table: FidelityTable, has_fidelity: bool, budget: int, seed: int) -> list[float]:
    """The regret of the recommendation at each whole cost."""
    if has_fidelity:
        space = table.space | {FIDELITY: Integer(SIZES[0], SIZES[-1], log=True)}
        optimizer = Optimizer(space, fidelity=FIDELITY, seed=seed)
    else:
        optimizer = Optimizer(table.space, seed=seed)
    spent = 0.0
    regrets: list[float] = []
    while len(regrets) < budget:
        trial = optimizer.ask()
        error, cost = table.observe(trial.params, trial.params.get(FIDELITY, SIZES[-1]))
        spent += cost
        if int(spent) > len(regrets):  # this trial ends after the next whole cost
            params = optimizer.recommend().params if trial.number else None
            regrets += [table.regret(params)] * (int(spent) - len(regrets))
        optimizer.tell(trial, error, cost=cost)
    return regrets[:budget]


def run_hyperband(table: FidelityTable, budget: int, seed: int) -> list[float]:
    """The regret of the best trial at the highest size so far. A network resumes its training."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        study_name=f"seed {seed}",  # which decides each trial's bracket
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.HyperbandPruner(SIZES[0], SIZES[-1], reduction_factor=4),
    )
    spent = 0.0
    regrets: list[float] = []
    best: tuple[tuple[int, float], Params | None] = ((0, 0.0), None)
    while len(regrets) < budget:
        trial = study.ask()
        params = {name: trial.suggest_int(name, 0, one.high) for name, one in table.space.items()}
        paid = 0.0
        for size in _rungs(study, trial):
            error, cost = table.observe(params, size)
            spent += cost - paid * table.can_resume
            paid = cost
            regrets += [table.regret(best[1])] * (int(spent) - len(regrets))
            best = max(best, ((size, -error), params), key=lambda one: one[0])
            trial.report(error, size)
            if size == SIZES[-1]:
                study.tell(trial, error)
            elif trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
    return regrets[:budget]


def _rungs(study: optuna.Study, trial: optuna.Trial) -> list[int]:
    """Only the sizes at which this trial's bracket can prune, so that no training is wasted."""
    bracket = study.pruner._get_bracket_id(study, study.trials[trial.number])
    return [*SIZES[2 * bracket : -1 : 2], SIZES[-1]]


def run(task: str, method: str, seed: int) -> Record:
    table = load_fidelity_table(task, misleads=method == MISLED)
    if method == HYPERBAND:
        regrets = run_hyperband(table, BUDGETS[method], seed)
    else:
        regrets = run_optimizer(table, method != SINGLE, BUDGETS[method], seed)
    return {"regrets": [float(f"{regret:.4g}") for regret in regrets]}


def table(records: list[Record]) -> list[Record]:
    """Each method's regret along the way."""
    logs = curves.logs_by_method(records, "task", "regrets", floor=0)
    return [
        {"task": task, "method": method}
        | {
            f"regret at cost {cost}": curves.geometric_interval(logs[method][:, column, cost - 1])
            for cost in (5, 10, 30)
            if cost <= BUDGETS[method]
        }
        for column, task in enumerate(dict.fromkeys(record["task"] for record in records))
        for method in BUDGETS
        if method in logs
    ]


def cost_table(records: list[Record]) -> list[Record]:
    """What each method pays until it first matches the last regret of single fidelity."""
    logs = curves.logs_by_method(records, "task", "regrets", floor=0)
    if SINGLE not in logs:
        return []
    matches = {name: logs[name] <= logs[SINGLE][..., -1:] for name in BUDGETS if name in logs}
    # A run that never matches it counts as if it did just after its end.
    costs = {
        name: np.log(1 + np.where(own.any(-1), own.argmax(-1), BUDGETS[name]))
        for name, own in matches.items()
    }
    tasks = dict.fromkeys(record["task"] for record in records)
    rows = []
    for method, own in costs.items():
        row = {"method": method} | dict(
            zip(tasks, map(curves.geometric_interval, own.T), strict=True)
        )
        row["runs that match"] = f"{matches[method].any(-1).sum()} of {own.size}"
        if method != SINGLE:
            row["over single fidelity"] = curves.geometric_interval((own - costs[SINGLE]).flatten())
        rows.append(row)
    return rows


def report(records: list[Record], output: Path) -> None:
    show(table(records))
    show(cost_table(records))
    logs = curves.logs_by_method(records, "task", "regrets", floor=0)
    tasks = list(dict.fromkeys(record["task"] for record in records))
    figure = curves.new_figure(10, 4.6)
    axes = figure.subplots(1, len(tasks), squeeze=False)[0]
    for column, (ax, task) in enumerate(zip(axes, tasks, strict=True)):
        for method, own in logs.items():
            curves.plot_geometric(ax, 1 + np.arange(BUDGETS[method]), own[:, column], method)
        ax.set(title=task, xlabel="cost, in full trainings", ylabel="share of better settings")
    curves.add_legend_below(figure, columns=4)
    curves.save_figure(figure, output / "fidelity.png")


if __name__ == "__main__":
    report(*run_comparison(__doc__, "fidelity", "task", TASKS, list(BUDGETS), run, first_seed=200))
