"""Earlier studies of related tasks: what is kept of them, and their guides for this one."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import torch

from es_linconga._core.arrays import Keyed, distinct
from es_linconga.models.guide import Guide
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task
from es_linconga.space.parameters import Integer, Parameter, Real
from es_linconga.space.space import Params, distance_to


class EarlierResult(NamedTuple):
    objective: str
    params: Params
    loss: float  # infinite where a trial failed or was not feasible


class EarlierStudy(NamedTuple):
    results: tuple[EarlierResult, ...]

    def renamed(self, rename: Callable[[Params], Params]) -> "EarlierStudy":
        return EarlierStudy(tuple(one._replace(params=rename(one.params)) for one in self.results))


def summarise(study: Study, label: str) -> EarlierStudy:
    """A pruned trial counts by its forecast.

    A cheap one, and any that is not a plain number, counts by the model at full fidelity.
    """
    task, history = study.task, study.history
    results = []
    for name in (name for name in task.objectives if name in history.measurements):
        measured = history.measurements[name]
        points, losses = measured.all_points, measured.values
        if task.fidelity.name is not None or measured.has_offsets or measured.is_censored.any():
            model = study.models[name]
            points = distinct(task.target.at_fixed(points))
            losses = model.to_units(model.marginals(points)[0])
        is_infeasible = distance_to(points, history.points[history.violations > 0]) == 0
        losses = losses.masked_fill(is_infeasible, math.inf)
        losses = torch.cat([losses, losses.new_full((len(history.failed),), math.inf)])
        settings = task.target.to_settings(torch.cat([points, history.failed]))
        pairs = zip(settings, losses.tolist(), strict=True)
        results += [EarlierResult(name, *pair) for pair in pairs]
    if len({one.loss for one in results}) < 2:
        raise ValueError(f"{label} has nothing to teach: it needs two different results")
    return EarlierStudy(tuple(results))


def find_guides(task: Task, earlier: Sequence[EarlierStudy]) -> dict[str, list[Guide]]:
    """For each objective that some earlier study has."""
    guides: dict[str, list[Guide]] = {}
    for number, study in enumerate(earlier):
        names = [name for name in task.objectives if name in (r.objective for r in study.results)]
        if not names:
            raise ValueError(
                f"earlier[{number}] has none of the objectives {list(task.objectives)}"
            )
        for name in names:
            own = [one for one in study.results if one.objective == name]
            # The study is kept with its entry, so no other can come to have its `id`.
            known = [(one, getattr(one, "dropped", ())) for one in task.space.parameters.values()]
            key = (id(study), name, repr((*task.space.parameters, known)), task.fidelity.name)
            guide = _guide(Keyed((*key, repr(task.space.conditions)), (task, own, study)))
            if guide is None:
                raise ValueError(
                    f"earlier[{number}] has no parameter in common with this study, which varies "
                    f"{list(task.space.varying)}. Names and kinds of value must match."
                )
            guides.setdefault(name, []).append(guide)
    return guides


@lru_cache(maxsize=128)
def _guide(arguments: Keyed) -> Guide | None:
    task, results, _ = arguments.value
    space = task.space
    settings: list[Params] = [{} for _ in results]
    is_shared = []
    for name, parameter in space.varying.items():
        had = {row: one.params[name] for row, one in enumerate(results) if name in one.params}
        fitting = _fitting(name, parameter, had)
        is_shared.append(bool(fitting) and name != task.fidelity.name)
        if is_shared[-1]:
            # A result with a value that has no place, such as a choice that is gone, counts as
            # one that lacks the parameter. It still says something of the others.
            for row, value in fitting.items():
                settings[row][name] = value
    if not any(is_shared):
        return None
    points = task.target.at_fixed(space.to_points(settings))
    losses = points.new_tensor([one.loss for one in results])
    return Guide(points, losses, torch.tensor(is_shared), task.fidelity.plain)


def _fitting(name: str, parameter: Parameter, values: dict[int, object]) -> dict[int, object]:
    """Those that the parameter can place. A number may lie outside its range, or between steps."""
    found: dict[int, object] = {}
    for row, value in values.items():
        if getattr(parameter, "log", False) and isinstance(value, int | float) and value <= 0:
            value = parameter.from_number(0)  # the nearest that a log scale comes
        with suppress(ValueError):
            found[row] = _continuous(parameter).check(name, value)
    return found


def _continuous(parameter: Parameter) -> Parameter:
    if isinstance(parameter, Integer):
        return Real(parameter.low, parameter.high, log=parameter.log)
    return parameter
