"""What the paper's scripts share: their flags, and how they save figures and numbers."""

import argparse
import json
import warnings
from collections.abc import Callable
from typing import Any

import torch
from matplotlib.figure import Figure

from experiments.runner.command import add_output_flag
from experiments.runner.declaration import Selection, Sweep
from experiments.runner.figures import save_figure
from experiments.runner.pool import Runner
from experiments.runner.records import Record, commit, versions
from experiments.runner.tables import show


class Run:
    """One run of the experiment `name`, set up from the command line."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        add_output_flag(parser)
        parser.add_argument("--size", choices=("tiny", "quick", "full"), default="quick")
        parser.add_argument("--seed", type=int, default=0)
        arguments = parser.parse_args()
        self.size = arguments.size
        self.seed = arguments.seed
        self.stem = arguments.output / "paper" / f"{name}_{self.size}"
        # The paper's settings are meant to show unmixed chains, and its GP is not standardised.
        warnings.simplefilter("ignore")
        torch.manual_seed(self.seed)
        print(f"{name} ({self.size})", flush=True)

    def pick(self, tiny: Any, quick: Any, full: Any) -> Any:
        """The setting for this run's size."""
        return {"tiny": tiny, "quick": quick, "full": full}[self.size]

    def each(self, function: Callable[..., Record], jobs: list[Record]) -> list[Record]:
        """The record of `function(**job)` for each job. An interrupted experiment resumes."""
        runner = Runner(self.stem.parent, workers=0)
        return Sweep(self.stem.name, function, jobs)(runner, Selection())

    def finish(self, figure: Figure, **tables: list[Record]) -> None:
        """Print the tables, and save them and the figure."""
        for table in filter(None, tables.values()):
            show(table)
        save_figure(figure, self.stem.with_suffix(".png"))
        origin = {"commit": commit(), "versions": versions()}
        numbers = {"size": self.size, "seed": self.seed, **origin, **tables}
        self.stem.with_suffix(".json").write_text(json.dumps(numbers, indent=1) + "\n")
