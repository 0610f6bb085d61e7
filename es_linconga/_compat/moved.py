"""Modules and names that programs import, or that pickles name, and that have moved since."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and the one that has its names now.
_MODULES = {
    "acquisition.exact": "acquisition.adapters.exact",
    "acquisition.question": "_compat.upgrades",
    "acquisition.surrogate": "acquisition.adapters.surrogate",
    "gaussian.reporting": "_core.reporting",
    "integrations.optuna_assessment": "integrations.optuna.assessment",
    "optimize.answers.front_advice": "optimize.answers.recommendation",
    "optimize.answers.front_findings": "_compat.upgrades",
    "optimize.assessment": "optimize.answers",
    "optimize.assessment.result": "optimize.answers.assessment",
    "optimize.assessment.stopping": "optimize.answers.stopping",
    "optimize.loop": "integrations.scipy.loop",
    "optimize.recommendation": "optimize.answers.recommendation",
    "optimize.trial": "optimize.study.trial",
}
# Names that a package or a module no longer holds, and the module that has each.
_NAMES = {
    "optimize.minimize": "integrations.scipy.loop",
    "optimize.running.loop.RunReport": "optimize.running.trials",
}


class MovedModules:
    """A finder for `sys.meta_path`. An old module looks each name up in the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_moved = name.startswith("es_linconga.") and name.partition(".")[2] in _MODULES
        return ModuleSpec(name, self, is_package=True) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(f"es_linconga.{_MODULES[module.__name__.partition('.')[2]]}")
        vars(module)["__getattr__"] = lambda name: getattr(new, name)


def moved_name(package: str, name: str) -> Any:
    """For the `__getattr__` of a package or a module."""
    path = f"{package}.{name}".partition(".")[2]
    if path in _MODULES:
        return import_module(f"es_linconga.{path}")
    if path in _NAMES:
        return getattr(import_module(f"es_linconga.{_NAMES[path]}"), name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


sys.meta_path.append(MovedModules())
