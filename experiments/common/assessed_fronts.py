"""Studies of each kind with several objectives, whose true front is known."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from experiments.common.fidelity_tables import FIDELITY, FIDELITY_SPACE, SIZES
from experiments.common.front_problems import (
    CONSTRAINED,
    FUNCTIONS,
    NOISE,
    NOISY_FUNCTIONS,
    TABLES,
    load_problem,
)
from experiments.common.random_functions import gp_function
from experiments.common.spaces import Params

_SMALL = ["Branin-Currin", "ZDT3", "DTLZ2", "vehicle safety"]
_PROBLEMS = {
    split: {
        "functions": FUNCTIONS[split],
        "noisy functions": NOISY_FUNCTIONS[split],
        "tables": TABLES[split],
    }
    for split in TABLES
}
_PROBLEMS["report"] |= {
    "constrained": CONSTRAINED,
    "failures": CONSTRAINED,
    "fidelity": _SMALL,
    "apart": _SMALL,
}
# Names such as "noisy functions/ZDT3".
CASES = {
    split: [f"{kind}/{name}" for kind, names in kinds.items() for name in names]
    for split, kinds in _PROBLEMS.items()
}


class FrontStudy:
    """One of the `CASES`, with its noise already seeded."""

    def __init__(self, case: str, seed: int, data: Path) -> None:
        self._kind, name = case.split("/")
        self.problem = problem = load_problem(name, data)
        self._source = np.random.default_rng(seed)
        self.space: Mapping[str, Any] = problem.space
        self.options: dict[str, Any] = {"objectives": dict.fromkeys(problem.names, "minimize")}
        if self._kind == "constrained":
            names = self._constraints(dict.fromkeys(problem.space, 0.5))
            self.options["constraints"] = dict.fromkeys(names, (None, 0))
        elif self._kind == "apart":
            self.options["costs"] = dict.fromkeys(problem.names, 1)
        elif self._kind == "fidelity":
            self.space = {**problem.space, **FIDELITY_SPACE}
            self.options["fidelity"] = FIDELITY
            self._biases = [gp_function(len(problem.space), self._source) for _ in problem.names]

    def is_feasible(self, params: Params) -> bool:
        return bool((self.problem.excesses(params) <= 0).all())

    def run(self, params: Params) -> tuple[dict[str, float], dict[str, float]]:
        """What a trial shows: the objectives and the constraints, by name."""
        noise = NOISE if self._kind == "noisy functions" else 0.0
        losses = self.problem.observe(params, noise, self._source)
        if self._kind == "fidelity":
            losses += self._bias(params)
        if self._kind == "failures" and not self.is_feasible(params):
            losses[:] = math.nan
        constraints = self._constraints(params) if self._kind == "constrained" else {}
        return dict(zip(self.problem.names, losses.tolist(), strict=True)), constraints

    def _constraints(self, params: Params) -> dict[str, float]:
        return {f"c{n}": excess for n, excess in enumerate(self.problem.excesses(params).tolist())}

    def _bias(self, params: Params) -> np.ndarray:
        """A low fidelity adds a constant to each objective, and some of a random function."""
        point = np.array([[params[name] for name in self.problem.space]])
        shapes = np.concatenate([bias(point) for bias in self._biases])
        return (1 - params[FIDELITY] / SIZES[-1]) * (1 + 0.5 * shapes) * self.problem.spread
