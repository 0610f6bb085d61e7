"""What is to be optimised: the space, the outputs, and what comes cheaply."""

import math
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import astuple, replace
from typing import Any

import torch

from es_linconga._core.checks import as_flag, as_limits, as_positive, check_choice
from es_linconga.acquisition.questions.best_feasible import BestWithinLimits, Limit
from es_linconga.acquisition.questions.front import Front
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.gp.selection import FitOptions
from es_linconga.models.limits import Limits
from es_linconga.optimize.study.blocks import Block, Blocks
from es_linconga.optimize.study.fidelity import Fidelity, FidelityParameter
from es_linconga.optimize.study.outputs import Constraint, Objective, Output
from es_linconga.optimize.study.trial import OBJECTIVE, Trial
from es_linconga.space.space import Params, Space

Constraints = Mapping[str, tuple[float | None, float | None]]
Objectives = Mapping[str, str]
ValueRange = tuple[float | None, float | None] | Constraints

MAX_OBJECTIVES = 6  # with more, nearly every point is on the front
_SIGNS = {"minimize": 1, "maximize": -1}


class Task:
    """The arguments of `Optimizer` that state the problem, checked.

    Attributes:
        arguments: The keyword arguments that give `Optimizer` this task.
        objectives: The names of the outputs that are optimised.
        outputs: All that a trial can be asked to measure, by name, with the objectives first.
        groups: The names of the outputs, in the groups that can be measured without each other.
        target: The space at full fidelity, where the optimum is sought.
        searched: The same, but for any values that one answer alone holds fixed.
        blocks: Those over which every output is averaged, if any.
    """

    def __init__(
        self,
        space: Space,
        *,
        maximize: bool = False,
        constraints: Constraints | None = None,
        costs: Mapping[str, float] | None = None,
        fidelity: str | None = None,
        objectives: Objectives | None = None,
        value_range: ValueRange | None = None,
        blocks: Blocks | Iterable[Block] | int | None = None,
    ) -> None:
        maximize = as_flag("maximize", maximize)
        if objectives is None:
            signs = {OBJECTIVE: -1 if maximize else 1}
        else:
            signs = _checked_signs(objectives, maximize)
        self.objectives = tuple(signs)
        limits = _checked_limits({} if constraints is None else constraints, self.objectives)
        names = tuple(signs | limits)
        costs = None if costs is None else _checked_costs(costs, names)
        self._ranges = checked_ranges(value_range, self.objectives, names)
        self.blocks = blocks if blocks is None or isinstance(blocks, Blocks) else Blocks(blocks)
        for argument, given in (("fidelity", fidelity), ("costs", costs)):
            if self.blocks is not None and given is not None:
                raise ValueError(
                    f"blocks cannot go with {argument}, since one block is already the cheap trial"
                )
        self.arguments: dict[str, Any] = {
            "space": space.parameters,
            "conditions": space.conditions,
            "linear_constraints": space.sums,
            "maximize": maximize,
            "constraints": limits,
            "costs": costs,
            "fidelity": fidelity,
            "candidates": space.labelled_candidates,
            "objectives": None if objectives is None else dict(objectives),
            "value_range": self._ranges or None,
            "blocks": self.blocks and self.blocks.labels,
        }
        self.space = space
        self.fidelity = Fidelity(space) if fidelity is None else FidelityParameter(space, fidelity)
        self.target = self.searched = space.fixing(self.fidelity.levels[-1])
        self.groups = [names] if costs is None else [(name,) for name in names]
        costs = costs or dict.fromkeys(names, 1.0)
        # The median of the values is a good guess for an untried point, unless some are proxies.
        is_optimistic = space.is_discrete and fidelity is None
        size = math.inf if self.target.grid is None else len(self.target.grid)
        shared = FitOptions(is_discrete=space.is_discrete, num_settings=size)
        self.outputs: dict[str, Output] = {}
        for name in names:
            own, sign = limits.get(name, Limits()), signs.get(name, 0)
            span = self._ranges.get(name, Limits())
            if own.low > span.high or own.high < span.low:
                raise ValueError(f"no value within value_range can meet the limits on {name!r}")
            own, span = (one.negated if sign < 0 else one for one in (own, span))
            options = shared._replace(limits=own, value_range=span)
            if sign:
                options = options._replace(is_optimistic=is_optimistic)
                self.outputs[name] = Objective(sign, options, costs[name], self.has_a_front)
            else:
                self.outputs[name] = Constraint(sign, options, costs[name])

    @property
    def has_a_front(self) -> bool:
        return len(self.objectives) > 1

    @property
    def constraints(self) -> list[str]:
        """The names of the outputs that are no objectives."""
        return [name for name in self.outputs if name not in self.objectives]

    @property
    def is_constrained(self) -> bool:
        return bool(self.arguments["constraints"])

    def within(self, limits: Constraints) -> "Task":
        """This task, where some outputs must also keep to these limits."""
        combined = dict(self.arguments["constraints"])
        for name, (low, high) in _checked_limits(limits, self.objectives, "limits").items():
            if name not in self.outputs:
                raise ValueError(f"limits names {name!r}, but the outputs are {list(self.outputs)}")
            own = combined.get(name, Limits())
            combined[name] = Limits(max(low, own.low), min(high, own.high))
            if combined[name].low >= combined[name].high:
                raise ValueError(f"limits[{name!r}] leaves no room within its constraint, {own}")
        keys = ("maximize", "costs", "fidelity", "objectives", "value_range")
        kept = {key: self.arguments[key] for key in keys}
        return Task(self.space, constraints=combined, blocks=self.blocks, **kept)

    def fixing(self, values: Params) -> "Task":
        """This task, whose optimum is sought only where some parameters have these values."""
        self.check_full_fidelity("fixed", values)
        other = copy(self)
        other.target = self.target.fixing(values)
        return other

    def check_full_fidelity(self, name: str, params: Params) -> None:
        for key, full in self.fidelity.levels[-1].items():
            if params.get(key, full) != full:
                raise ValueError(
                    f"{name} has {key!r} at {params[key]}, but answers are about the full "
                    f"fidelity. Leave it out, or give {full}."
                )

    def check_trial(self, trial: Trial) -> None:
        """Refuse results that this task rules out, or that cannot go with its other arguments."""
        is_censored = any(outcome.censored for outcome in trial.outcomes.values())
        if trial.state == "pruned" and is_censored:
            raise ValueError("pruned cannot go with a censored value, which is a final result")
        for name, outcome in trial.outcomes.items() if trial.state != "pruned" else ():
            low, high = self._ranges.get(name, Limits())
            ends = astuple(outcome.censored) if outcome.censored else [outcome.value]
            if any(math.isfinite(end) and not low <= end <= high for end in ends):
                raise ValueError(
                    f"{outcome.told!r} for {name!r} is outside its value_range, {low:g} to {high:g}"
                )
        if trial.rankings:
            self.check_can_compare()
        if self.blocks is not None and trial.state != "abandoned":
            self.blocks.check(trial.block)
            for what, is_given in {
                "a censored value": is_censored,
                "stderr": any(one.stderr is not None for one in trial.outcomes.values()),
                "pruning": trial.state == "pruned" or bool(trial.reports),
            }.items():
                if is_given:
                    raise ValueError(f"blocks cannot go with {what}. Tell each result as a number")

    def check_can_compare(self) -> None:
        if self.has_a_front:
            raise ValueError("rankings cannot go with objectives, since they order only one")
        if self.blocks is not None:
            raise ValueError("rankings cannot go with blocks, whose mean needs numbers")

    def new_trial(self, number: int, params: Params, measure: Collection[str] = ()) -> Trial:
        """A pending trial that measures some outputs, or by default all."""
        trial = Trial(number, params, tuple(measure or self.outputs), objectives=self.objectives)
        return self.labelled(trial)

    def labelled(self, trial: Trial) -> Trial:
        if not self.space.label_names and not trial.labels:
            return trial
        return replace(trial, labels=self.space.labels_of(trial.params))

    def is_at_full_fidelity(self, trial: Trial) -> bool:
        return self.fidelity.levels[-1].items() <= trial.params.items()

    def measure_for(self, told: Collection[str]) -> tuple[str, ...]:
        """The outputs that a trial was for, if it was never asked for and these were told."""
        groups = [group for group in self.groups if any(name in told for name in group)]
        return sum(groups or self.groups, ())

    def cost_share(self, names: Collection[str]) -> float:
        """What measuring some outputs costs, as a share of measuring them all."""
        costs = {name: output.cost for name, output in self.outputs.items()}
        return sum(costs[name] for name in self.measure_for(names)) / sum(costs.values())

    def question(self, limits: Mapping[str, Limits], constant: Collection[str] = ()) -> Question:
        """What "best" means, for values of these outputs on the scale of these limits.

        An objective that has been `constant` has no say in a front.
        """
        constraints = as_constraints(limits)
        if self.has_a_front:
            counts = torch.tensor([name not in constant for name in self.objectives])
            return Front(list(range(len(counts))), constraints, counts.double())
        weights = torch.tensor([name == OBJECTIVE for name in limits], dtype=torch.float64)
        return BestWithinLimits(weights, constraints) if constraints else Lowest()


def as_constraints(limits: Mapping[str, Limits]) -> list[Limit]:
    """In the form that a question takes, for values with a column for each of these outputs."""
    return [Limit(column, own) for column, own in enumerate(limits.values()) if own.are_set]


def _checked_signs(objectives: object, maximize: bool) -> dict[str, int]:
    if maximize:
        raise ValueError("maximize cannot go with objectives, which give each its own direction")
    if not isinstance(objectives, Mapping) or not all(isinstance(n, str) for n in objectives):
        raise ValueError(
            f'objectives must map names to "minimize" or "maximize", not {objectives!r}'
        )
    if len(objectives) < 2:
        raise ValueError("objectives needs two or more. For one, leave it out and use maximize")
    check_number_of_objectives(len(objectives))
    for name, direction in objectives.items():
        check_choice(f"objectives[{name!r}]", direction, tuple(_SIGNS))
    return {name: _SIGNS[direction] for name, direction in objectives.items()}


def check_number_of_objectives(count: int) -> None:
    if count > MAX_OBJECTIVES:
        raise ValueError(
            f"there are {count} objectives, past the limit of {MAX_OBJECTIVES}. Make some of them "
            "constraints."
        )


def _checked_limits(
    constraints: object, objectives: tuple[str, ...], argument: str = "constraints"
) -> dict[str, Limits]:
    if not isinstance(constraints, Mapping):
        raise ValueError(f"{argument} must map names to pairs (low, high), not {constraints!r}")
    checked = {}
    for name, pair in constraints.items():
        is_reserved = name == OBJECTIVE and (len(objectives) == 1 or name not in objectives)
        if not isinstance(name, str) or is_reserved:
            raise ValueError(f"{argument} needs names other than {OBJECTIVE!r}, not {name!r}")
        checked[name] = limits = Limits(*as_limits(f"{argument}[{name!r}]", pair))
        if limits.low == limits.high:
            raise ValueError(
                f"{argument}[{name!r}] is an equality, which a measured value would never meet. "
                "Allow it a range."
            )
    return checked


def checked_ranges(
    value_range: object, objectives: tuple[str, ...], outputs: tuple[str, ...]
) -> dict[str, Limits]:
    if value_range is None:
        return {}
    if not isinstance(value_range, Mapping):
        if len(objectives) > 1:
            raise ValueError(
                f"value_range must give its pairs by name, for some of {list(outputs)}"
            )
        value_range = {OBJECTIVE: value_range}
    if unknown := [name for name in value_range if name not in outputs]:
        raise ValueError(f"value_range names {unknown}, but the outputs are {list(outputs)}")
    ranges = {name: Limits(*as_limits("value_range", pair)) for name, pair in value_range.items()}
    if any(one.low == one.high for one in ranges.values()):
        raise ValueError(f"value_range needs low < high, not {value_range!r}")
    return ranges


def _checked_costs(costs: object, outputs: tuple[str, ...]) -> dict[str, float]:
    if not isinstance(costs, Mapping) or set(costs) != set(outputs):
        raise ValueError(f"costs must give a number for each of {list(outputs)}, not {costs!r}")
    return {name: as_positive(f"costs[{name!r}]", costs[name]) for name in outputs}
