"""A study's trials as a pandas table."""

from collections.abc import Sequence
from typing import Any

from es_linconga._core.extras import require
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Outcome, Trial, as_column
from es_linconga.space.parameters import Categorical, Integer

_NOT_TOLD = Outcome(float("nan"), None)


def to_frame(task: Task, trials: Sequence[Trial]) -> Any:
    """As `Optimizer.to_frame` describes it."""
    require("pandas", "pandas", "pandas")
    import pandas as pd

    columns: dict[str, Any] = {"state": [trial.state for trial in trials]}
    reserved = {"number", "state", "value", "stderr", "cost", "told"}

    def add(name: str, prefix: str, values: Any) -> None:
        while name in columns or name in reserved:
            name = prefix + name
        columns[name] = values

    for name, parameter in task.space.parameters.items():
        # Objects keep each choice's type, and "Int64" keeps integers whole beside empty cells.
        dtype = {Categorical: object, Integer: "Int64"}.get(type(parameter), float)
        values = pd.Series([trial.params.get(name) for trial in trials], dtype=dtype)
        add(name, "params_", values)
    for name in task.outputs:
        outcomes = [trial.outcomes.get(name, _NOT_TOLD) for trial in trials]
        values = as_column([outcome.value for outcome in outcomes]).numpy()
        errors = as_column([outcome.stderr for outcome in outcomes]).numpy()
        if name == OBJECTIVE:
            columns |= {"value": values, "stderr": errors}
        else:
            add(name, "constraints_", values)
            add(f"{name}_stderr", "constraints_", errors)
    columns["cost"] = as_column([trial.cost for trial in trials]).numpy()
    # An empty cell cannot tell a failure from an output that was not measured. This can.
    columns["told"] = pd.Series([tuple(trial.outcomes) for trial in trials], dtype=object)
    return pd.DataFrame(columns).rename_axis("number")
