"""Lists of things that were really made or run, each with its measured result.

The materials are from Liang et al. (2021), GitHub PV-Lab/Benchmarking. The reactions are from
Shields et al. (2021) and Perera et al. (2018), GitHub b-shields/edbo.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from es_linconga import Categorical, Real

FILES = {
    "AgNP": "pools/AgNP.csv",
    "AutoAM": "pools/AutoAM.csv",
    "P3HT": "pools/P3HT.csv",
    "arylation": "reactions/direct_arylation.csv",
    "Suzuki": "reactions/suzuki.csv",
}


class Pool(NamedTuple):
    space: dict[str, Any]
    rows: pd.DataFrame
    losses: np.ndarray  # for each row, the mean over its repeats


def read_table(path: Path, sources: str | None) -> pd.DataFrame:
    if not path.exists():
        raise SystemExit(f"There is no {path}. Pass the data's folder as --data.\n{sources}")
    return pd.read_csv(path).drop(columns="entry", errors="ignore")


@cache
def load_pool(folder: Path, name: str) -> Pool:
    """Each file has a column for each parameter, and then the result. Only AgNP's is minimised."""
    table = read_table(folder / FILES[name], __doc__)
    means = table.groupby(list(table.columns[:-1]), as_index=False).mean()
    rows = means.iloc[:, :-1]
    space = {
        column: Real(values.min(), values.max())
        if pd.api.types.is_numeric_dtype(values)
        else Categorical(values.unique().tolist())
        for column, values in rows.items()
    }
    return Pool(space, rows, means.iloc[:, -1].to_numpy() * (1 if name == "AgNP" else -1))
