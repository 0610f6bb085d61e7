"""Each script of an earlier release runs the command that now does its job."""

import argparse
import subprocess
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

_FOLDER = Path(__file__).parent
_PACKAGES = ("experiments", "experiments.benchmarks", "experiments.tools")
_MERGED = {
    "tuning": ("ax", "bbob", "candidates", "conditional", "constraints", "failures", "noise")
    + ("outliers", "long_runs", "fronts", "fidelity", "curve_fidelity", "tabulate_fidelities"),
    "coverage": ("front_coverage",),
    "policy": ("front_costs", "temperature"),
    "information": ("outputs", "front_information"),
    "probability": ("hard_inputs", "speedup"),
    "speed": ("sampler_time", "assessment_time", "pruning_time", "long_list", "workers"),
}
_BENCHMARKS = {path.stem: path.stem for path in _FOLDER.glob("benchmarks/*/[a-z]*.py")}
_BENCHMARKS |= {old: new for new, merged in _MERGED.items() for old in merged}
_TESTS = {"soak": "acquisition/test_soak.py", "combinations": "optimize/test_combinations.py"}
_SCRIPTS = {*_BENCHMARKS, *_TESTS, "release", "rules"}


def _script(module: str) -> str:
    return module.rpartition(".")[2].removeprefix("benchmark_")


class Finder:
    """Finds an example, or else this file, by the name that a script had in an earlier release."""

    @staticmethod
    def find_spec(name: str, *_: object) -> ModuleSpec | None:
        if name == "experiments.tools":
            return ModuleSpec(name, None, is_package=True)
        if name.rpartition(".")[0] not in _PACKAGES:
            return None
        if (example := _FOLDER / "examples" / f"{_script(name)}.py").exists():
            return spec_from_file_location(name, example)
        return spec_from_file_location(name, __file__) if _script(name) in _SCRIPTS else None


def main(script: str) -> None:
    if script in _BENCHMARKS:
        return import_module("experiments.benchmarks.__main__").main([_BENCHMARKS[script]])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="output")
    for flag in ("--methods", "--seeds", "--cases"):
        parser.add_argument(flag, nargs="+", help="accepted, but no longer used")
    parser.add_argument("--rules", nargs="+", default=[], help="to switch off, one at a time")
    given = parser.parse_args()
    bench = ["experiments.bench", "--output", given.output]
    if script in _TESTS:
        commands = [["pytest", str(_FOLDER.parent / "tests" / _TESTS[script])]]
    elif script == "rules":
        rules = given.rules or import_module("experiments.rules").RULES
        commands = [[*bench, "--off", rule] for rule in rules]
    else:
        commands = [[*bench, "--base", "fa0be66"]]  # release 0.3.0
    sys.exit(max(subprocess.call([sys.executable, "-m", *command]) for command in commands))


if __name__ == "__main__":
    main(_script(__spec__.name))
