"""Every kind of study, its families of problems, and the one split of those families.

A case is a kind and a family, as in "tables/xgboost". The seed picks one of the family's tables or
instances, the noise and the first trials.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from botorch.test_functions import Shekel

from experiments.problems import curves, fronts, functions, tables, variations
from experiments.problems.problem import Maker, Problem
from experiments.problems.random_functions import gp_function, wells_function

# Designs are chosen on these families, and the manual reports on all the others. A family on which
# a default was ever tuned belongs here. Do not move one out.
CHOOSE = {
    *("NAS-Bench-201", "adaboost", "7z", "Apache", "dconvert", "alkox", "fullerenes", "oer"),
    *("suzuki", "convolution", "amidation", "AgNP", "P3HT", "arylation"),
    *("Storm word count", "SS-H", "SS-M", "translation", "HPOBench", "HPOLib"),
    *(f"BBOB {number}" for number in (2, 6, 7, 8, 10, 13, 15, 17, 21)),
    *("Branin", "Hartmann-3", "Hartmann-6", "camel", "Styblinski-Tang-3", "Michalewicz-2"),
    *("GP, 3-d", "GP, 5-d", "GP, 7-d", "wells, 3-d", "wells, 5-d"),
    *("welded beam", "ZDT2", "DTLZ5", "DTLZ7", "long LSTM", "short LSTM", "plain RNN"),
    "boosting on Friedman 3",
}

_INDEXED = {
    "salinas": "xgboost nas",
    "openml-pimp": "adaboost",
    "moot": "7z Apache dconvert health HSMGP PostgreSQL SQLite",
    "olympus": "alkox benzylation computed fullerenes liquid oer snar suzuki suzuki-flow",
    "kerneltuner": "convolution dedispersion",
    "doyle": "amidation aryl-scope-ligand merck-cn",
}
_WITH_SEVERAL_RESULTS = {
    "Storm word count": [f"objectives/SS-{letter}" for letter in "ACD"],
    "translation": [f"objectives/nmt-{pair}" for pair in ("so-en", "ja-en", "en-ja", "zh-en")],
    **{f"SS-{letter}": [f"objectives/SS-{letter}"] for letter in "HJLMQ"},
}
_TABLES = {
    **{
        "NAS-Bench-201" if name == "nas" else name: f"{source}/{name}"
        for source, names in _INDEXED.items()
        for name in names.split()
    },
    **{name: [f"pools/{name}"] for name in ("AgNP", "AutoAM", "P3HT")},
    "arylation": ["reactions/direct_arylation"],
    "Suzuki-Miyaura": ["reactions/suzuki"],
    **_WITH_SEVERAL_RESULTS,
}
_WITH_SIBLINGS = {"LCBench": "LCBench"} | {
    name: _TABLES[name] for name in ("xgboost", "health", "dedispersion", "convolution", "oer")
}
_SMALL_DRAWS = {f"GP, {size}-d": (gp_function, size) for size in range(2, 7)} | {
    f"wells, {size}-d": (wells_function, size) for size in range(2, 6)
}
_DRAWS = _SMALL_DRAWS | {f"GP, {size}-d": (gp_function, size) for size in (7, 8)}
_CURVES = {name: name for name in [*curves.PUBLISHED, *curves.BOOSTED]}


def _each(make: Callable, arguments: Mapping[str, object]) -> dict[str, Maker]:
    """A maker for each family. A tuple holds several arguments."""
    return {
        family: partial(make, *(given if isinstance(given, tuple) else [given]))
        for family, given in arguments.items()
    }


def _bbob(dimension: int) -> dict[str, Maker]:
    return {f"BBOB {number}": partial(functions.bbob, number, dimension) for number in range(1, 25)}


_small = _each(functions.drawn, _SMALL_DRAWS)
_smooth = _each(functions.drawn, _DRAWS) | _each(functions.standard, functions.STANDARD)
_walled = _each(functions.drawn_with_a_constraint, _SMALL_DRAWS)
_constrained = _walled | _each(functions.constrained, functions.CONSTRAINED)
_fronts = _each(fronts.front_function, fronts.PLAIN)
_walled_fronts = _each(fronts.front_function, fronts.CONSTRAINED)


class Kind(NamedTuple):
    families: Mapping[str, Maker]
    budget: int = 50  # in complete trials, which measure every output at full fidelity
    start: int = 10  # how many of those are random, and the same for every method


KINDS = {
    "tables": Kind(_each(tables.table, _TABLES)),
    "functions": Kind(_smooth | _bbob(5)),
    "short": Kind(_smooth, budget=30),
    "needle": Kind({"Shekel": partial(functions.standard, Shekel())}),
    "noisy": Kind(_each(variations.noisy, _smooth) | _each(tables.packaged, tables.PACKAGED)),
    "outliers": Kind(_each(variations.with_outliers, _smooth)),
    "long": Kind(_bbob(10), budget=200),
    "conditional": Kind(_each(functions.branches, _SMALL_DRAWS)),
    "constrained": Kind(_constrained | _each(tables.constrained_table, _WITH_SEVERAL_RESULTS)),
    "pass or fail": Kind(_each(variations.pass_or_fail, _walled)),
    "failures": Kind(_each(variations.failing, _walled)),
    "apart": Kind(_each(variations.measured_apart, _walled), budget=30),
    "fidelity": Kind(
        _each(variations.with_a_fidelity, _small) | _each(curves.with_epochs_as_fidelity, _CURVES),
        budget=10,
        start=0,
    ),
    "misleading fidelity": Kind(
        _each(partial(variations.with_a_fidelity, misleads=True), _small), budget=10, start=0
    ),
    "pruned": Kind(_each(curves.to_prune, _CURVES), budget=12, start=0),
    "earlier": Kind(_each(tables.with_related_tables, _WITH_SIBLINGS), budget=25, start=0),
    "fronts": Kind(_fronts | _each(tables.front_table, _WITH_SEVERAL_RESULTS)),
    "noisy fronts": Kind(_each(variations.noisy, _fronts)),
    "constrained fronts": Kind(_walled_fronts),
    "failing fronts": Kind(_each(variations.failing, _walled_fronts)),
    "fronts apart": Kind(_each(variations.measured_apart, _fronts), budget=30),
    "fronts with a fidelity": Kind(_each(variations.with_a_fidelity, _fronts), budget=15, start=5),
}


def needs_data(family: str) -> bool:
    return family in _TABLES or family in curves.PUBLISHED


def cases(kind: str, split: str, *, has_data: bool = True) -> list[str]:
    """Those to "choose" or to "report" on. Without the data, only those that PyPI provides."""
    return [
        f"{kind}/{family}"
        for family in KINDS[kind].families
        if (family in CHOOSE) == (split == "choose")
        and (has_data or not needs_data(family) or (kind, family) == ("noisy", "NAS-Bench-201"))
    ]


@lru_cache(4)
def make_problem(case: str, seed: int, data: Path | None = None) -> Problem:
    kind, family = case.split("/")
    return KINDS[kind].families[family](seed=seed, data=data)
