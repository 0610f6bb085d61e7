"""One trial: where it is, what to measure there, and what came of it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from es_linconga._compat.upgrades import Labelled
from es_linconga._core.checks import as_comparable, as_number, is_blank, is_missing, row_as_dict
from es_linconga.optimize.study.blocks import Block
from es_linconga.optimize.study.censoring import Censored
from es_linconga.optimize.study.reports import Reports
from es_linconga.space.space import Params

OBJECTIVE = "objective"  # the name of the output that is optimised, if there is only one
State = Literal["pending", "finished", "pruned", "abandoned"]


class Outcome(NamedTuple):
    """One output as it was measured."""

    value: float  # NaN or infinite for a failure
    stderr: float | None
    censored: Censored | None = None  # if so, `value` is only its nominal one

    @property
    def told(self) -> Any:
        return self.value if self.censored is None else self.censored


def make_outcome(value: object, stderr: object, name: str = "value") -> Outcome:
    """The user's numbers, checked."""
    if isinstance(value, Censored):
        if not is_blank(stderr):
            raise ValueError(f"{name} is {value!r}, which cannot have a stderr")
        return Outcome(value.nominal, None, value)
    number = as_comparable(name, value)
    if is_blank(stderr):
        return Outcome(number, None)
    error_name = "stderr" if name == "value" else f"the stderr of {name}"
    error = as_number(error_name, stderr)
    if not math.isfinite(number):  # the error of a failure means nothing
        return Outcome(number, None)
    if not 0 <= error < math.inf:
        raise ValueError(f"{error_name} must be finite and at least 0, not {error}")
    return Outcome(number, error)


def as_told(value: object, outputs: Collection[str]) -> object:
    """The user's `value`, with a pandas row as a dict. One cell of another name is a number."""
    named = row_as_dict(value)
    if named is not value and len(named) == 1 and named.keys().isdisjoint(outputs):
        return next(iter(named.values()))
    return named


def told_outcomes(
    value: object,
    stderr: object,
    constraints: object,
    objectives: Sequence[str],
    others: Collection[str],
) -> dict[str, Outcome]:
    """The arguments of `Optimizer.tell`, checked, for a task whose outputs have these names."""
    told = _by_objective(value, objectives, [*objectives, *others])
    if isinstance(value, Mapping) and (named := [name for name in value if name in others]):
        if constraints is not None:
            raise ValueError("value names some constraints, so it must hold them all")
        constraints = {name: value[name] for name in named}
    if len(objectives) > 1 and not is_blank(stderr):
        raise ValueError(
            "stderr is for one objective. Give each its own, as in {name: (0.1, 0.02)}"
        )
    outcomes = {}
    for name, own in told.items():
        own, error = _with_stderr(own) if is_blank(stderr) else (own, stderr)
        if not is_missing(own):
            label = "value" if len(objectives) == 1 else f"value[{name!r}]"
            outcomes[name] = make_outcome(own, error, label)
        elif not is_blank(error):
            raise ValueError("stderr needs a value, but value is None")
    return outcomes if constraints is None else outcomes | constraint_outcomes(constraints, others)


def _by_objective(
    value: object, objectives: Sequence[str], outputs: list[str]
) -> dict[str, object]:
    if isinstance(value, Mapping):
        if unknown := [name for name in value if name not in outputs]:
            raise ValueError(f"value names {unknown}, but the outputs are {outputs}")
        return {name: value.get(name) for name in objectives}
    if len(objectives) > 1 and not is_blank(value):  # NaN or None stands for them all
        raise ValueError(f"value must be a dict with the names {list(objectives)}, not {value!r}")
    return dict.fromkeys(objectives, value)


def check_none_is_left_out(value: object, trial: "Trial") -> None:
    """With several objectives, a forgotten name must not pass for one that was not measured."""
    if isinstance(value, Mapping) and len(trial.objectives) > 1:
        wanted = (name for name in trial.objectives if name in trial.measure)
        if missing := [name for name in wanted if name not in value]:
            raise ValueError(f"value lacks {missing}. For one that was not measured, give None.")


def constraint_outcomes(constraints: object, names: Collection[str]) -> dict[str, Outcome]:
    """The user's values for some of the constraints that have these names, checked."""
    constraints = row_as_dict(constraints)
    if not isinstance(constraints, Mapping):
        raise ValueError(f"constraints must map names to values, not {constraints!r}")
    if unknown := [name for name in constraints if name not in names]:
        raise ValueError(f"constraints names {unknown}, but this Optimizer has {list(names)}")
    outcomes = {}
    for name in names:
        value, stderr = _with_stderr(constraints.get(name))
        if not is_missing(value):
            outcomes[name] = make_outcome(value, stderr, f"constraints[{name!r}]")
    return outcomes


def _with_stderr(told: object) -> tuple[object, object]:
    return (told[0], told[1]) if isinstance(told, tuple) and len(told) == 2 else (told, None)


def as_column(numbers: Sequence[float | None]) -> Tensor:
    """`n` numbers from trials, with NaN for `None`."""
    filled = [math.nan if number is None else number for number in numbers]
    return torch.tensor(filled, dtype=torch.float64)


def outcome_columns(trials: Sequence["Trial"], name: str) -> tuple[Tensor, Tensor]:
    """The `n` values of one output and their errors, with NaN for what was not told."""
    outcomes = [trial.outcomes.get(name, Outcome(math.nan, None)) for trial in trials]
    values = as_column([outcome.value for outcome in outcomes])
    return values, as_column([outcome.stderr for outcome in outcomes])


def outcome_ends(trials: Sequence["Trial"], name: str) -> Tensor | None:
    """The `n x 2` ends of one output's censored values, if it has any. The others get NaN."""
    told = [trial.outcomes[name].censored if name in trial.outcomes else None for trial in trials]
    if not any(told):
        return None
    ends = [(one.low, one.high) if one else (math.nan, math.nan) for one in told]
    return torch.tensor(ends, dtype=torch.float64)


@dataclass(frozen=True, repr=False)
class Trial(Labelled):
    """A snapshot of one trial. `Optimizer` makes these, and `Optimizer.trials` has the latest.

    Attributes:
        number: Its position in the history, from 0.
        params: A plain value for each parameter. Each access gives a new dict.
        measure: The names of the outputs to measure: "objective" or the `objectives`, and the
            constraints. With `costs` it may be only some of them.
        state: "pending", "finished", "pruned" or "abandoned".
        value: The one objective as it was told, or `None`. Here and in the dicts below, a censored
            value is its `AtLeast`, `AtMost` or `Between`.
        stderr: Its standard error as it was told, or `None`.
        values: Each objective that was told, by name.
        constraints: The value of each constraint that was told, by name.
        cost: What it cost, if that was told.
        reports: The pairs `(step, value)` that were reported while it ran, by rising step.
        block: In a study with `blocks`, the one to run it on. Otherwise the one that was told, or
            `None`.
        rankings: A pair for each ranking that it took part in: that ranking's number, and its own
            place there. Both count from 0.
        labels: The other columns of its row of `candidates`, such as a name.
        retracted: The trial as it stood before each retraction.
        table: If `tell_table` told it, a number that it shares with the rest of that table.
    """

    number: int
    _params: Params = field(hash=False)
    measure: tuple[str, ...] = (OBJECTIVE,)
    state: State = "pending"
    outcomes: Mapping[str, Outcome] = field(default_factory=dict, hash=False)
    cost: float | None = None
    objectives: tuple[str, ...] = (OBJECTIVE,)
    reports: Reports = field(default=(), hash=False)
    block: Block | None = None
    rankings: tuple[tuple[int, int], ...] = ()
    labels: Params = field(default_factory=dict, compare=False)
    retracted: tuple["Trial", ...] = ()
    table: int | None = None

    @property
    def params(self) -> Params:
        return dict(self._params)

    @property
    def _only_outcome(self) -> Outcome | None:
        return self.outcomes.get(OBJECTIVE) if len(self.objectives) == 1 else None

    @property
    def value(self) -> float | Any:
        return None if self._only_outcome is None else self._only_outcome.told

    @property
    def stderr(self) -> float | None:
        return None if self._only_outcome is None else self._only_outcome.stderr

    @property
    def values(self) -> dict[str, float | Any]:
        return {name: one.told for name, one in self.outcomes.items() if name in self.objectives}

    @property
    def constraints(self) -> dict[str, float | Any]:
        return {n: one.told for n, one in self.outcomes.items() if n not in self.objectives}

    @property
    def has_result(self) -> bool:
        """Whether it has been told."""
        return self.state in ("finished", "pruned")

    @property
    def has_run_whole(self) -> bool:
        """Whether it finished with some values, and none of them is a failure."""
        values = [outcome.value for outcome in self.outcomes.values()]
        return self.state == "finished" and bool(values) and all(map(math.isfinite, values))

    @property
    def has_succeeded(self) -> bool:
        """Whether it finished with a value for some objective, and all those are finite."""
        values = [one.value for name, one in self.outcomes.items() if name in self.objectives]
        return self.state == "finished" and bool(values) and all(map(math.isfinite, values))

    def __repr__(self) -> str:
        value = "" if self.value is None else f", value={self.value!r}"
        if len(self.objectives) > 1 and self.values:
            value += f", values={self.values}"
        if self.constraints:
            value += f", constraints={self.constraints}"
        if self.block is not None:
            value += f", block={self.block!r}"
        if self.rankings:
            value += f", rankings={self.rankings}"
        if self.labels:
            value += f", labels={self.labels}"
        if self.state == "pending" and self.measure != self.objectives:
            value += f", measure={self.measure}"
        return f"Trial(number={self.number}, params={self._params}, state={self.state!r}{value})"
