"""A run on a Dask cluster, for a test to kill: `python -m tests.running.driver ADDRESS FOLDER`."""

import sys
from functools import partial
from pathlib import Path

from distributed import Client

from es_linconga import Optimizer, Real
from tests.running.objectives import logged


def drive(client, folder):
    optimizer = Optimizer({"x": Real(0, 1)})
    options = {"executor": client, "workers": 2, "checkpoint": folder / "study.json"}
    optimizer.run(partial(logged, folder), 12, **options)
    return optimizer


if __name__ == "__main__":
    drive(Client(sys.argv[1]), Path(sys.argv[2]))
