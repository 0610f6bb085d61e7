"""What is to be optimised: the space, the outputs, and what comes cheaply."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from es_linconga._core.checks import as_flag, as_limits, as_positive
from es_linconga.acquisition.questions.best_feasible import BestFeasible
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.limits import Limits
from es_linconga.optimize.study.fidelity import Fidelity, FidelityParameter
from es_linconga.optimize.study.outputs import Constraint, Objective, Output
from es_linconga.optimize.study.trial import OBJECTIVE
from es_linconga.space.space import Space

Constraints = Mapping[str, tuple[float | None, float | None]]


class Task:
    """The arguments of `Optimizer` that state the problem, checked.

    Attributes:
        arguments: The keyword arguments that give `Optimizer` this task.
        outputs: All that a trial can be asked to measure, by name, with the objective first.
        groups: The names of the outputs, in the groups that can be measured without each other.
        target: The space at full fidelity, where the optimum is sought.
    """

    def __init__(
        self,
        space: Space,
        *,
        maximize: bool = False,
        constraints: Constraints | None = None,
        costs: Mapping[str, float] | None = None,
        fidelity: str | None = None,
    ) -> None:
        maximize = as_flag("maximize", maximize)
        limits = _checked_limits({} if constraints is None else constraints)
        names = (OBJECTIVE, *limits)
        costs = None if costs is None else _checked_costs(costs, names)
        self.arguments: dict[str, Any] = {
            "space": space.parameters,
            "conditions": space.conditions,
            "linear_constraints": space.sums,
            "maximize": maximize,
            "constraints": limits,
            "costs": costs,
            "fidelity": fidelity,
            "candidates": space.candidates,
        }
        self.space = space
        self.fidelity = Fidelity(space) if fidelity is None else FidelityParameter(space, fidelity)
        self.target = space.fixing(self.fidelity.levels[-1])
        self.groups = [names] if costs is None else [(name,) for name in names]
        costs = costs or dict.fromkeys(names, 1.0)
        # The median of the values is a good guess for an untried point, unless some are proxies.
        is_optimistic = space.is_discrete and fidelity is None
        sign = -1 if maximize else 1
        self.outputs: dict[str, Output] = {
            OBJECTIVE: Objective(sign, cost=costs[OBJECTIVE], is_optimistic=is_optimistic),
            **{name: Constraint(limits=limits[name], cost=costs[name]) for name in limits},
        }

    def measure_for(self, told: Collection[str]) -> tuple[str, ...]:
        """The outputs that a trial was for, if it was never asked for and these were told."""
        groups = [group for group in self.groups if any(name in told for name in group)]
        return sum(groups or self.groups, ())

    def cost_share(self, names: Collection[str]) -> float:
        """What measuring some outputs costs, as a share of measuring them all."""
        costs = {name: output.cost for name, output in self.outputs.items()}
        return sum(costs[name] for name in self.measure_for(names)) / sum(costs.values())

    def question(self, limits: Mapping[str, Limits]) -> Question:
        """What "best" means, for values of these outputs on the scale of these limits."""
        constraints = [
            partial(_excess, column, own)
            for column, own in enumerate(limits.values())
            if own.are_set
        ]
        weights = torch.tensor([name == OBJECTIVE for name in limits], dtype=torch.float64)
        return BestFeasible(weights, constraints) if constraints else Lowest()


def _excess(column: int, limits: Limits, values: Tensor) -> Tensor:
    return limits.excess(values[..., column])


def _checked_limits(constraints: object) -> dict[str, Limits]:
    if not isinstance(constraints, Mapping):
        raise ValueError(f"constraints must map names to pairs (low, high), not {constraints!r}")
    checked = {}
    for name, pair in constraints.items():
        if not isinstance(name, str) or name == OBJECTIVE:
            raise ValueError(f"constraints needs names other than {OBJECTIVE!r}, not {name!r}")
        checked[name] = limits = Limits(*as_limits(f"constraints[{name!r}]", pair))
        if limits.low == limits.high:
            raise ValueError(
                f"constraints[{name!r}] is an equality, which a measured value would never meet. "
                "Allow it a range."
            )
    return checked


def _checked_costs(costs: object, outputs: tuple[str, ...]) -> dict[str, float]:
    if not isinstance(costs, Mapping) or set(costs) != set(outputs):
        raise ValueError(f"costs must give a number for each of {list(outputs)}, not {costs!r}")
    return {name: as_positive(f"costs[{name!r}]", costs[name]) for name in outputs}
