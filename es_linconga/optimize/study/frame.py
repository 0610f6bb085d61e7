"""A study's trials as a pandas table."""

from collections.abc import Sequence
from typing import Any

from es_linconga._core.extras import require
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial, as_column, outcome_columns
from es_linconga.space.parameters import Integer, Parameter, Real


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
        cells = [trial.params.get(name) for trial in trials]
        add(name, "params_", pd.Series(cells, dtype=_dtype(parameter, cells)))
    for name in task.outputs:
        values, errors = (column.numpy() for column in outcome_columns(trials, name))
        if task.objectives == (name,):
            columns |= {"value": values, "stderr": errors}
        else:
            prefix = "values_" if name in task.objectives else "constraints_"
            add(name, prefix, values)
            add(f"{name}_stderr", prefix, errors)
    columns["cost"] = as_column([trial.cost for trial in trials]).numpy()
    # An empty cell cannot tell a failure from an output that was not measured. This can.
    columns["told"] = pd.Series([tuple(trial.outcomes) for trial in trials], dtype=object)
    return pd.DataFrame(columns).rename_axis("number")


def _dtype(parameter: Parameter, cells: list[Any]) -> Any:
    """Objects keep each choice's type, and "Int64" keeps integers whole beside empty cells."""
    if isinstance(parameter, Integer) and all(-(2**63) <= (cell or 0) < 2**63 for cell in cells):
        return "Int64"
    return float if isinstance(parameter, Real) else object
