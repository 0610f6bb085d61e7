"""Studies that combine `Optimizer`'s features at random, and what must hold in every one of them.

Whether a setting is allowed is judged here from the arguments alone, without the package's help.
"""

import math
import pickle
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from es_linconga import (
    AtLeast,
    AtMost,
    Between,
    Categorical,
    Integer,
    Optimizer,
    Real,
    ReliabilityWarning,
    Trial,
)
from experiments.problems.problem import Params
from tests.helpers import SCALE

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
RESULTS = ("a range", "censored", "plates", "blocks", "rankings")  # other than plain numbers
_LOSSES = (0.1, 2.0)  # the range that they are clipped to
_BLOCKS = ["first", 2, (3, "rd")]


class RandomStudy:
    """The `arguments` of an `Optimizer`, and a problem to go with them."""

    def __init__(
        self, seed: int, *, is_plain: bool = False, has_a_front: bool = False, kind: str = ""
    ) -> None:
        """A plain study has only what every front end offers. `kind` is one of `RESULTS`."""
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
        self.kinds = {kind, *(one for one in RESULTS[:3] if self._chance(0.3))} if kind else set()
        self._add_kinds_of_result()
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

    def _add_kinds_of_result(self) -> None:
        if "a range" in self.kinds:
            self.arguments["value_range"] = {"objective": sorted(self.sign * np.array(_LOSSES))}
        if "blocks" in self.kinds:  # less all that they cannot go with
            self.kinds -= {"censored", "plates"}
            self.arguments |= {"blocks": _BLOCKS, "fidelity": None, "costs": None}
            self.space.pop(FIDELITY, None)
            self.prunes = False
        self.prunes &= "censored" not in self.kinds

    @property
    def sign(self) -> int:
        direction = self.arguments.get("objectives", {}).get("objective")
        return -1 if self.arguments.get("maximize") or direction == "maximize" else 1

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

    def loss(self, params: Params) -> float:
        shares = {name: _share_of(self.space[name], value) for name, value in params.items()}
        loss = 1 - shares.pop(FIDELITY, 1) + self.noise * self.source.normal()
        return loss + sum((share - self.optimum[name]) ** 2 for name, share in shares.items())

    def result(self, params: Params, measure: tuple[str, ...], block: Any = None) -> dict[str, Any]:
        """The arguments of `tell`."""
        loss, share = self.loss(params), _share_of(self.space["p0"], params["p0"])
        if block is None and self.kinds & {"plates", "blocks"}:
            block = self._pick(_BLOCKS + [None] * ("plates" in self.kinds))
        loss += 0 if block is None else 0.2 * _BLOCKS.index(block)
        loss = float(np.clip(loss, *_LOSSES)) if "a range" in self.kinds else loss
        fails = {"none": False, "chance": self._chance(0.15), "region": params["x"] > 0.75}
        objectives = self.arguments.get("objectives", {})
        value = math.nan if fails[self.failures] else self._as_seen(loss, self.sign)
        measured = {"size": self._as_seen(params["x"]), "flag": float(share > 0.8), "band": share}
        values = {"objective": value, "speed": params["x"], "width": share, "constant": 3.0}
        return {
            "value": {name: values[name] for name in objectives if name in measure}
            if objectives
            else (value if "objective" in measure else None),
            "constraints": {n: measured[n] for n in self.limits if n in measure and n in measured},
            "pruned": self.prunes and loss > 0.8,
            "block": block,
        }

    def _as_seen(self, loss: float, sign: int = 1) -> Any:
        if "censored" not in self.kinds or 0.15 < loss < 0.5:
            return sign * loss
        if 0.5 <= loss < 0.7:
            return Between(*sorted([sign * 0.5, sign * 0.7]))
        end = 0.7 if loss > 0.5 else 0.15
        return (AtLeast if sign * loss >= sign * end else AtMost)(sign * end)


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


def run_and_check(seed: int, num_trials: int, *, has_a_front: bool = False, kind: str = "") -> int:
    """Run a random study as users might, and assert what must hold. Returns its length."""
    study = RandomStudy(seed, has_a_front=has_a_front, kind=kind)
    source = study.source
    optimizer = Optimizer(**study.arguments)
    told = {}
    if seed % 3 == 0:
        optimizer = optimizer.changed(earlier=[_earlier_study(study)])
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        while len(optimizer.trials) < num_trials:
            if kind == "rankings" and source.random() < 0.7:
                _rank(study, optimizer)
                continue
            twin = _reloaded(optimizer, source) if source.random() < 0.15 else None
            try:
                asked = optimizer.ask(int(source.integers(1, 3)))
            except ValueError as error:
                # With blocks, an equality may leave so few settings that each has run on all.
                assert "exhausted" in str(error) and (study.rows or study.sums)
                assert len(study.rows or ()) <= len(optimizer.trials) + 2
                break
            assert all(study.allows(trial.params) for trial in asked), asked
            if twin is not None:
                assert twin.ask(len(asked)) == asked
                optimizer = twin
            for trial in optimizer.pending[::-1][int(source.random() < 0.2) :]:
                if source.random() < 0.05:
                    optimizer.abandon(trial)
                else:
                    told[trial.number] = study.result(trial.params, trial.measure, trial.block)
                    if study.prunes and not has_a_front:
                        told[trial.number]["pruned"] |= _stops_early(
                            optimizer, trial, told[trial.number]["value"]
                        )
                    optimizer.tell(trial, **told[trial.number])
        _check_answers(study, optimizer)
        _check_amendments(study, optimizer)
    for number, result in told.items():
        kept = optimizer.trials[number]
        value = kept.values if has_a_front else kept.value
        assert repr((value, kept.constraints)) == repr((result["value"], result["constraints"]))
        assert kept.block == result["block"]
    if "blocks" in study.kinds:
        cells = [repr((t.params, t.block)) for t in optimizer.trials if t.has_run_whole]
        assert len(set(cells)) == len(cells)
    return len(optimizer.trials)


def _rounded(params: Params) -> Params:
    return {name: round(one, 9) if isinstance(one, float) else one for name, one in params.items()}


def _rank(study: RandomStudy, optimizer: Optimizer) -> None:
    """A duel, which may be a tie, and which an earlier trial may join."""
    twin, pair = _reloaded(optimizer, study.source), optimizer.ask_pair()
    assert twin.ask_pair() == pair and all(study.allows(trial.params) for trial in pair)
    settings = [_rounded(trial.params) for trial in pair]
    others = [t for t in optimizer.trials if t.has_result and _rounded(t.params) not in settings]
    ranking: list[Any] = [*pair, *others[-1:][: study.source.integers(2)]]
    ranking.sort(key=lambda trial: study.loss(trial.params))
    is_a_tie = study.source.random() < 0.2
    ranked = optimizer.tell_ranking([ranking[:2], *ranking[2:]] if is_a_tie else ranking)
    places = [optimizer.trials[trial.number].rankings[-1][1] for trial in ranked]
    assert places == ([0, 0, 1] if is_a_tie else [0, 1, 2])[: len(ranking)]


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
    if not any(trial.has_succeeded or trial.rankings for trial in optimizer.trials):
        return
    if "objectives" in study.arguments:
        return _check_front(study, optimizer)
    advised, assessed = optimizer.recommend(), optimizer.assess()
    assert advised.params == assessed.params
    _check_advisable(study, [advised.params, *assessed.optima[::32]])
    assert math.isfinite(advised.value + advised.stderr) and 0 <= advised.p_feasible <= 1
    assert assessed.regret_bound() >= 0 and np.isfinite(assessed.p_best).all()
    _check_explanations(study, assessed)
    if "a range" in study.kinds and assessed.has_units:
        assert _LOSSES[0] <= study.sign * advised.value <= _LOSSES[1]
        assert not np.ptp(_LOSSES) + 1e-6 < assessed.regret_bound() < math.inf


def _check_front(study: RandomStudy, optimizer: Optimizer) -> None:
    measured = {name for t in optimizer.trials if t.has_succeeded for name in t.values}
    if measured != study.arguments["objectives"].keys():
        return
    assessed = optimizer.assess()
    assert optimizer.recommend() in assessed.front
    _check_advisable(study, [point.params for point in (*assessed.front, *optimizer.front)])
    for point in assessed.front:
        assert np.isfinite([*point.values.values(), *point.stderr.values()]).all()
        loss = study.sign * point.values["objective"]
        assert "a range" not in study.kinds or _LOSSES[0] <= loss <= _LOSSES[1]
    assert min(assessed.regret_bound().values()) >= 0
    assert ((assessed.p_front >= 0) & (assessed.p_front <= 1)).all()
    _check_explanations(study, assessed)


def _check_explanations(study: RandomStudy, assessed: Any) -> None:
    def each(answer: Any) -> list[Any]:
        return list(answer.values()) if "objectives" in study.arguments else [answer]

    advice = assessed.recommend()
    (predicted,) = assessed.predict([advice.params])
    np.testing.assert_allclose(each(predicted.stderr), each(advice.stderr), rtol=1e-6, atol=1e-9)
    assert math.isclose(predicted.p_feasible, advice.p_feasible, abs_tol=1e-9)
    assert np.allclose(each(assessed.compare(advice.params, advice.params).difference), 0)
    for importances in each(assessed.importances()):
        assert importances.keys() == study.space.keys() - {FIDELITY}
        assert all(
            0 <= one.interval[0] <= one.share <= one.interval[1] <= 1
            for one in importances.values()
        )
    for ranges in each(assessed.safe_ranges(0.6)):
        for name, ends in ranges.items():
            assert (ends is None) == (name not in advice.params)
            assert all(_holds(study.space[name], end) for end in ends or ())
    assert all(0 <= chance <= 1 for chance in each(assessed.chance_of_gain(25, 0.6)))
    assert not re.search(r"\b(nan|inf)\b", str(assessed))
    if study.arguments["seed"] % 4 == 3 or SCALE > 1:
        stored = pickle.loads(pickle.dumps(assessed))
        assert stored.predict([advice.params]) == [predicted]
        # A fixed value must leave each linear constraint solvable, even one that does not apply.
        if all(weights.keys() <= advice.params.keys() for weights, _ in study.sums):
            fixed = {"x": study.rows[0]["x"] if study.rows else advice.params["x"]}
            _check_advisable(study, [params := stored.recommend(fixed).params])
            assert math.isclose(params["x"], fixed["x"], abs_tol=1e-9)  # a trial keeps its digits
        with tempfile.TemporaryDirectory() as folder:
            stored.to_html(Path(folder, "report.html"))


def _check_amendments(study: RandomStudy, optimizer: Optimizer) -> None:
    """Retract a result and drop a choice, in a copy. Then go through a sheet of all the results."""
    frame, names = optimizer.to_frame(), list(optimizer.study.task.outputs)
    if not (told := [trial for trial in optimizer.trials if trial.has_result]):
        return
    if "rankings" not in study.kinds:
        fresh, block = Optimizer(**study.arguments), "block" if "block" in frame else None
        sheet = frame[frame.told.astype(bool)]
        fresh.tell_table(sheet, block=block)
        results = [
            (t.params, t.state, [t.outcomes.get(n) for n in names]) for t in told if t.outcomes
        ]
        assert repr(results) == repr(
            [(t.params, t.state, [t.outcomes.get(n) for n in names]) for t in fresh.trials]
        )
        assert (
            fresh.tell_table(sheet, block=block) == optimizer.tell_table(sheet, block=block) == []
        )
    space, first = dict(study.space), told[0].params
    for name in (name for name in first if isinstance(space[name], Categorical) and not study.rows):
        space[name] = Categorical(one for one in space[name].choices if one != first[name])
    amended = optimizer.changed(space=space)
    assert amended.retract(told[-1]).retracted == (told[-1],)
    twin = _reloaded(amended, study.source)
    assert repr(twin.trials) == repr(amended.trials) and twin.space == space
    if space != study.space:
        params = twin.ask().params
        assert all(_holds(space[name], value) for name, value in params.items())


def _check_advisable(study: RandomStudy, settings: list[Params]) -> None:
    for params in settings:
        assert study.allows(params), params
        assert FIDELITY not in params or params[FIDELITY] == study.space[FIDELITY].high
