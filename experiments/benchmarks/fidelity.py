"""`Optimizer` with a cheap fidelity, against itself without one and against TPE with Hyperband."""

from pathlib import Path

import numpy as np
import optuna

from es_linconga import Optimizer
from experiments.common import curves
from experiments.common.fidelity_tables import (
    FIDELITY,
    FIDELITY_SPACE,
    SIZES,
    FidelityTable,
    load_fidelity_table,
)
from experiments.common.ratios import geometric_interval
from experiments.common.records import Record, run_comparison, show
from experiments.common.spaces import Params, suggest_all

SINGLE = "single fidelity"
HYPERBAND = "TPE with Hyperband"
MISLED = "a misleading fidelity"
# In mean full trainings.
BUDGETS = {"a cheap fidelity": 20, SINGLE: 30, HYPERBAND: 30, MISLED: 45}
COMMON_COST = min(BUDGETS.values())
TASKS = ["SVM", "network"]


def run_optimizer(table: FidelityTable, has_fidelity: bool, budget: int, seed: int) -> list[float]:
    """The regret of the recommendation at each whole cost."""
    if has_fidelity:
        space = table.space | FIDELITY_SPACE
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
        params = suggest_all(trial, table.space)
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


def run(case: str, method: str, seed: int) -> Record:
    table = load_fidelity_table(case, misleads=method == MISLED)
    if method == HYPERBAND:
        regrets = run_hyperband(table, BUDGETS[method], seed)
    else:
        regrets = run_optimizer(table, method != SINGLE, BUDGETS[method], seed)
    return {"regrets": [float(f"{regret:.4g}") for regret in regrets]}


def _logs(records: list[Record]) -> dict[str, dict[str, np.ndarray]]:
    """By method and task, the `seeds x costs` log regrets."""
    found = {method: curves.log_curves(records, method, "regrets", floor=0) for method in BUDGETS}
    return {method: own for method, own in found.items() if own}


def table(records: list[Record]) -> list[Record]:
    """Each method's regret over that of single fidelity, at the costs that all of them reach.

    With only two tasks, each has its own columns, and intervals are over seeds.
    """
    logs = _logs(records)
    rows = []
    for method in (method for method in logs if method != SINGLE and SINGLE in logs):
        rows.append({"method": method})
        for task, own in logs[method].items():
            ratios = own[:, :COMMON_COST] - logs[SINGLE][task][:, :COMMON_COST]
            rows[-1][f"{task}: on the way"] = geometric_interval(ratios.mean(1))
            rows[-1][f"{task}: at the end"] = geometric_interval(ratios[:, -1])
    return rows


def plot(records: list[Record], output: Path) -> None:
    figure = curves.new_figure(9, 4.4)
    axes = dict(zip(TASKS, figure.subplots(1, len(TASKS), sharey=True), strict=True))
    for method, by_task in _logs(records).items():
        for task, own in by_task.items():
            costs = 1 + np.arange(COMMON_COST)
            curves.plot_over_problems(axes[task], costs, {task: own[:, : len(costs)]}, method)
            axes[task].set(title=task, xlabel="cost, in full trainings", xticks=[1, 5, 10, 15, 20])
    figure.axes[0].set_ylabel("share of settings that beat the advice")
    figure.suptitle("What a cheap fidelity saves (lower is better)")
    key = figure.axes[0].get_legend_handles_labels()
    figure.legend(*key, loc="outside lower center", ncols=4, title="Geometric means over seeds")
    curves.save_figure(figure, output / "fidelity.png")


if __name__ == "__main__":
    options = {"first_seed": 200, "num_seeds": 6}
    records, output = run_comparison(__doc__, "fidelity", TASKS, [*BUDGETS], run, **options)
    show(table(records))
    plot(records, output)
