"""What the paper's scripts share: their flags, and how they save figures and numbers."""

import json
import warnings
from typing import Any

import torch
from matplotlib.figure import Figure

from experiments.runner.figures import save_figure
from experiments.common.records import Record, argument_parser, commit, show, versions


class Run:
    """One run of the experiment `name`, set up from the command line."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argument_parser(description)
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

    def finish(self, figure: Figure, **tables: list[Record]) -> None:
        """Print the tables, and save them and the figure."""
        for table in filter(None, tables.values()):
            show(table)
        save_figure(figure, self.stem.with_suffix(".png"))
        origin = {"commit": commit(), "versions": versions()}
        numbers = {"size": self.size, "seed": self.seed, **origin, **tables}
        self.stem.with_suffix(".json").write_text(json.dumps(numbers, indent=1) + "\n")
