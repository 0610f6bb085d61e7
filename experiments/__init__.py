"""The examples, the benchmarks and the paper's experiments. Run as `python -m experiments.A.B`.

The commands of earlier releases, such as `python -m experiments.benchmark_tuning`, still run.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path


class _ReleasedCommands:
    """Finds a script that has moved, by the name that it had in an earlier release."""

    @staticmethod
    def find_spec(name: str, *_: object) -> ModuleSpec | None:
        package, _, script = name.rpartition(".")
        if package == __name__ or name == f"{__name__}.examples.multi_fidelity":
            for folder in ("examples", "benchmarks", "tools"):
                path = Path(__file__).parent / folder / f"{script.removeprefix('benchmark_')}.py"
                if path.exists():
                    return spec_from_file_location(name, path)
        return None


sys.meta_path.append(_ReleasedCommands)
