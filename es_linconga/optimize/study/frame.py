"""A study's trials as a pandas table."""

import math
from collections.abc import Sequence
from typing import Any

from es_linconga._core.extras import require
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial, as_column, outcome_columns, outcome_ends
from es_linconga.space.parameters import Integer, Parameter, Real


def to_frame(task: Task, trials: Sequence[Trial]) -> Any:
    """As `Optimizer.to_frame` describes it."""
    require("pandas", "pandas", "pandas")
    import pandas as pd

    columns: dict[str, Any] = {"state": [trial.state for trial in trials]}
    optional: dict[str, list] = {
        "block": [trial.block for trial in trials],
        "rankings": [trial.rankings or None for trial in trials],
        "retracted": [tuple(one.values for one in trial.retracted) or None for trial in trials],
    }
    optional = {n: cells for n, cells in optional.items() if any(c is not None for c in cells)}
    reserved = {"number", "state", "value", "stderr", "cost", "told", *optional}

    def add(name: str, prefix: str, values: Any) -> None:
        while name in columns or name in reserved:
            name = prefix + name
        columns[name] = values

    for name, parameter in task.space.parameters.items():
        cells = [trial.params.get(name) for trial in trials]
        add(name, "params_", pd.Series(cells, dtype=_dtype(parameter, cells)))
    for name in task.outputs:
        values, errors = (column.numpy() for column in outcome_columns(trials, name))
        prefix = "values_" if name in task.objectives else "constraints_"
        if (ends := outcome_ends(trials, name)) is not None:
            values[~ends[:, 0].isnan().numpy()] = math.nan
        if is_alone := task.objectives == (name,):
            columns |= {"value": values, "stderr": errors}
        else:
            add(name, prefix, values)
            add(f"{name}_stderr", prefix, errors)
        if ends is not None:
            for side, column in zip(("low", "high"), ends.T, strict=True):
                add(f"{'value' if is_alone else name}_{side}", prefix, column.numpy())
    columns["cost"] = as_column([trial.cost for trial in trials]).numpy()
    # An empty cell cannot tell a failure from an output that was not measured. This can.
    columns["told"] = pd.Series([tuple(trial.outcomes) for trial in trials], dtype=object)
    columns |= {name: pd.Series(cells, dtype=object) for name, cells in optional.items()}
    for name in task.space.label_names:
        add(name, "labels_", pd.Series([trial.labels.get(name) for trial in trials], dtype=object))
    return pd.DataFrame(columns).rename_axis("number")


def _dtype(parameter: Parameter, cells: list[Any]) -> Any:
    """Objects keep each choice's type, and "Int64" keeps integers whole beside empty cells."""
    if isinstance(parameter, Integer) and all(-(2**63) <= (cell or 0) < 2**63 for cell in cells):
        return "Int64"
    return float if isinstance(parameter, Real) else object
