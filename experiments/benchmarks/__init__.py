"""Each module of `tuner` and `engine` declares its `BENCHMARKS`, and is run by its name."""

from importlib import import_module
from pathlib import Path

from experiments.runner.declaration import Benchmark

_FOLDERS = {path.stem: path.parent.name for path in Path(__file__).parent.glob("*/[a-z]*.py")}
NAMES = sorted(_FOLDERS)


def declared(name: str) -> list[Benchmark]:
    return import_module(f"{__name__}.{_FOLDERS[name]}.{name}").BENCHMARKS
