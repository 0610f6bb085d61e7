"""Studies that combine `Optimizer`'s features at random, and what must hold in every one of them.

Whether a setting is allowed is judged here from the arguments alone, without the package's help.
"""

import math
import pickle
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from es_linconga import Categorical, Integer, Optimizer, Real, ReliabilityWarning, Trial
from experiments.problems.problem import Params

_KINDS = [
    Real(0, 1),
    Real(-50, 20),
    Real(1e-5, 1, log=True),
    Real(0, 1, step=0.1),
    Integer(0, 6),
    Integer(3, 300, step=3),
    Integer(1, 1000, log=True),
    Categorical(["a", "b", None]),
    Categorical([(8, 4), (16,), True]),
]
FIDELITY = "epochs"
_OTHER_OBJECTIVES = {"speed": "maximize", "width": "minimize", "constant": "maximize"}


class RandomStudy:
    """The `arguments` of an `Optimizer`, and a problem to go with them."""

    def __init__(self, seed: int, *, is_plain: bool = False, has_a_front: bool = False) -> None:
        """A plain study has only what every front end offers."""
        self.source = source = np.random.default_rng(seed)
        self.space = {f"p{n}": self._pick(_KINDS) for n in range(source.integers(1, 5))}
        self.space["x"] = Real(0, 1)
        self.conditions: dict[str, Any] = {}
        self.sums: list[Any] = []
        self.rows: list[Params] | None = None
        if self._chance(0.4):
            self._add_a_condition()
        self.optimum = {name: source.random() for name in [*self.space, FIDELITY]}
        self.noise = self._pick([0, 0, 0.05])
        self.failures = self._pick(["none", "none", "chance", "region"])
        self.limits = self._pick([{}, {}, {"size": (None, 0.6)}, {"flag": (None, 0)}])
        self.prunes = self._chance(0.3)
        self.arguments: dict[str, Any] = {
            "maximize": self._chance(0.5),
            "policy": self._pick(["default"] * 3 + ["entropy_search", "expected_improvement"]),
            "num_initial": self._pick([0, 3, 6]),
            "seed": seed,
        }
        if not is_plain:
            self._add_what_only_optimizer_has()
        if has_a_front:
            self._add_objectives()
        self.arguments |= {
            "space": self.space,
            "conditions": self.conditions,
            "constraints": self.limits,
            "linear_constraints": self.sums,
        }

    def _pick(self, options: list[Any]) -> Any:
        return options[self.source.integers(len(options))]

    def _chance(self, probability: float) -> bool:
        return bool(self.source.random() < probability)

    def _add_a_condition(self) -> None:
        parent = self.space["p0"]
        self.space["child"] = self._pick(_KINDS)
        if isinstance(parent, Categorical):
            self.conditions["child"] = {"p0": list(parent.choices[:2])}
        else:
            self.conditions["child"] = {"p0": (parent.low, _at_share(parent, 0.5))}

    def _add_what_only_optimizer_has(self) -> None:
        if self._chance(0.4):
            inside = self.draw()
            names = [name for name in inside if not getattr(self.space[name], "log", True)]
            weights = {name: self._pick([1, 2, -1]) for name in names[-3:]}
            level = sum(weight * inside[name] for name, weight in weights.items())
            is_equality = len(names) > 1 and self._chance(0.4)
            self.sums.append((weights, (level, level) if is_equality else (None, level + 0.2)))
        if self._chance(0.25):
            drawn = (self.draw() for _ in range(self._pick([30, 600, 6000])))
            self.rows = [row for row in drawn if self._meets_sums(row)] or None
            self.arguments["candidates"] = self.rows
        if self._chance(0.3):
            self.space[FIDELITY] = self._pick([Integer(1, 27, log=True), Real(0.1, 1)])
            self.arguments["fidelity"] = FIDELITY
        if self._chance(0.3):
            self.limits = self.limits | {"band": (0.2, 0.9)}
            self.arguments["costs"] = {"objective": 5} | dict.fromkeys(self.limits, 1)

    def _add_objectives(self) -> None:
        """They join the first, which keeps its name."""
        others = dict(list(_OTHER_OBJECTIVES.items())[: self._pick([1, 1, 2, 3])])
        first = "maximize" if self.arguments.pop("maximize") else "minimize"
        self.arguments["objectives"] = {"objective": first} | others
        if "costs" in self.arguments:
            self.arguments["costs"] |= dict.fromkeys(others, 1)
        if self._chance(0.3):
            self.limits = self.limits | {"speed": (0.3, None)}

    def draw(self) -> Params:
        """A random setting, which may violate the linear constraints."""
        params = {name: _at_share(one, self.source.random()) for name, one in self.space.items()}
        return {name: value for name, value in params.items() if self.exists(name, params)}

    def exists(self, name: str, params: Params) -> bool:
        allowed = self.conditions.get(name, {}).get("p0")
        if isinstance(allowed, tuple):
            return allowed[0] <= params["p0"] <= allowed[1]
        return allowed is None or params["p0"] in allowed

    def _meets_sums(self, params: Params) -> bool:
        for weights, (low, high) in self.sums:
            if weights.keys() <= params.keys():
                total = sum(weight * params[name] for name, weight in weights.items())
                if total > high if low is None else abs(total - high) > 1e-5:
                    return False
        return True

    def allows(self, params: Params) -> bool:
        names = {name for name in self.space if self.exists(name, params)}
        if params.keys() != names or not self._meets_sums(params):
            return False
        row = {name: value for name, value in params.items() if name != FIDELITY}
        is_listed = self.rows is None or row in self.rows
        return is_listed and all(_holds(self.space[name], params[name]) for name in names)

    def result(self, params: Params, measure: tuple[str, ...]) -> dict[str, Any]:
        """The arguments of `tell`."""
        shares = {name: _share_of(self.space[name], value) for name, value in params.items()}
        loss = 1 - shares.pop(FIDELITY, 1) + self.noise * self.source.normal()
        loss += sum((share - self.optimum[name]) ** 2 for name, share in shares.items())
        fails = {"none": False, "chance": self._chance(0.15), "region": params["x"] > 0.75}
        objectives = self.arguments.get("objectives", {})
        is_maximised = self.arguments.get("maximize") or objectives.get("objective") == "maximize"
        value = math.nan if fails[self.failures] else -loss if is_maximised else loss
        measured = {"size": params["x"], "flag": float(shares["p0"] > 0.8), "band": shares["p0"]}
        values = {"objective": value, "speed": params["x"], "width": shares["p0"], "constant": 3.0}
        return {
            "value": {name: values[name] for name in objectives if name in measure}
            if objectives
            else (value if "objective" in measure else None),
            "constraints": {n: measured[n] for n in self.limits if n in measure and n in measured},
            "pruned": self.prunes and loss > 0.8,
        }


def _at_share(parameter: Any, share: float) -> Any:
    if isinstance(parameter, Categorical):
        return parameter.choices[int(share * len(parameter.choices))]
    low, high = parameter.low, parameter.high
    value = low * (high / low) ** share if parameter.log else low + (high - low) * share
    if parameter.step:
        value = round(low + round((value - low) / parameter.step) * parameter.step, 9)
    return int(value) if isinstance(parameter, Integer) else value


def _share_of(parameter: Any, value: Any) -> float:
    if isinstance(parameter, Categorical):
        return parameter.choices.index(value) / len(parameter.choices)
    scale: Callable[[float], float] = math.log if parameter.log else float
    return (scale(value) - scale(parameter.low)) / (scale(parameter.high) - scale(parameter.low))


def _holds(parameter: Any, value: Any) -> bool:
    if isinstance(parameter, Categorical):
        return repr(value) in map(repr, parameter.choices)
    steps = (value - parameter.low) / parameter.step if parameter.step else 0
    is_of_its_type = type(value) is (int if isinstance(parameter, Integer) else float)
    is_in_range = parameter.low <= value <= parameter.high
    return is_of_its_type and is_in_range and abs(steps - round(steps)) < 1e-9


def run_and_check(seed: int, num_trials: int, *, has_a_front: bool = False) -> int:
    """Run a random study as users might, and assert what must hold. Returns its length."""
    study = RandomStudy(seed, has_a_front=has_a_front)
    source = study.source
    optimizer = Optimizer(**study.arguments)
    told = {}
    if seed % 3 == 0:
        optimizer = optimizer.changed(earlier=[_earlier_study(study)])
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        while len(optimizer.trials) < num_trials:
            twin = _reloaded(optimizer, source) if source.random() < 0.15 else None
            try:
                asked = optimizer.ask(int(source.integers(1, 3)))
            except ValueError as error:
                assert "exhausted" in str(error) and len(study.rows) <= len(optimizer.trials) + 2
                break
            assert all(study.allows(trial.params) for trial in asked), asked
            if twin is not None:
                assert twin.ask(len(asked)) == asked
                optimizer = twin
            for trial in optimizer.pending[::-1][int(source.random() < 0.2) :]:
                if source.random() < 0.05:
                    optimizer.abandon(trial)
                else:
                    told[trial.number] = study.result(trial.params, trial.measure)
                    if study.prunes and not has_a_front:
                        told[trial.number]["pruned"] |= _stops_early(
                            optimizer, trial, told[trial.number]["value"]
                        )
                    optimizer.tell(trial, **told[trial.number])
        _check_answers(study, optimizer)
    for number, result in told.items():
        kept = optimizer.trials[number]
        value = kept.values if has_a_front else kept.value
        assert repr((value, kept.constraints)) == repr((result["value"], result["constraints"]))
    return len(optimizer.trials)


def _earlier_study(study: RandomStudy) -> Optimizer:
    earlier = Optimizer(**study.arguments)
    while sum(trial.has_succeeded for trial in earlier.trials) < 8:
        params = study.draw()
        measure = (*study.arguments.get("objectives", ["objective"]), *study.limits)
        earlier.tell(params, **study.result(params, measure) | {"pruned": False})
    return earlier


def _stops_early(optimizer: Optimizer, trial: Trial, value: float | None) -> bool:
    """Report a curve that leads to the value, until the pruner says to stop."""
    for step in range(5 * (value is not None)):
        optimizer.report(trial, step, value * (1 + (4 - step) / 20))
        if optimizer.should_prune(trial, confidence=0.8):
            return True
    return False


def _reloaded(optimizer: Optimizer, source: np.random.Generator) -> Optimizer:
    if source.random() < 0.3:
        return pickle.loads(pickle.dumps(optimizer.changed()))
    with tempfile.TemporaryDirectory() as folder:
        optimizer.save(Path(folder, "study.json"))
        return Optimizer.load(Path(folder, "study.json"))


def _check_answers(study: RandomStudy, optimizer: Optimizer) -> None:
    assert len(optimizer.to_frame()) == len(optimizer.trials)
    if not any(trial.has_succeeded for trial in optimizer.trials):
        return
    if "objectives" in study.arguments:
        return _check_front(study, optimizer)
    advised, assessed = optimizer.recommend(), optimizer.assess()
    assert advised.params == assessed.params
    _check_advisable(study, [advised.params, *assessed.optima[::32]])
    assert math.isfinite(advised.value + advised.stderr) and 0 <= advised.p_feasible <= 1
    assert assessed.regret_bound() >= 0 and np.isfinite(assessed.p_best).all()


def _check_front(study: RandomStudy, optimizer: Optimizer) -> None:
    measured = {name for t in optimizer.trials if t.has_succeeded for name in t.values}
    if measured != study.arguments["objectives"].keys():
        return
    assessed = optimizer.assess()
    assert optimizer.recommend() in assessed.front
    _check_advisable(study, [point.params for point in (*assessed.front, *optimizer.front)])
    for point in assessed.front:
        assert np.isfinite([*point.values.values(), *point.stderr.values()]).all()
    assert min(assessed.regret_bound().values()) >= 0
    assert ((assessed.p_front >= 0) & (assessed.p_front <= 1)).all()


def _check_advisable(study: RandomStudy, settings: list[Params]) -> None:
    for params in settings:
        assert study.allows(params), params
        assert FIDELITY not in params or params[FIDELITY] == study.space[FIDELITY].high
