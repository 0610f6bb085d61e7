"""How the objectives respond to each parameter, while the others stay at one setting.

Shapes: N paths of k objectives, and S steps along a parameter, of d coordinates.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga.optimize.answers.insights.moves import moved
from es_linconga.optimize.answers.insights.predictions import chances_of_feasibility
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.recommendation import as_values
from es_linconga.optimize.answers.summary import Summary, summarise
from es_linconga.space.space import SAME_POINT, Params, Space, distance_to

_EVEN_STEPS = 33
_FINEST_STEP = 1e-4  # of a range. Steps crowd around the setting, where a safe range may end
_FINE_STEPS = 6
_REFINEMENT = 17  # steps between the last safe one and the next
# Beside a converged search the paths are too smooth, so a continuous space gets only this share of
# the stated risk. With more, ranges fail too often. With less, they are needlessly narrow.
_RISK_SHARE = 1 / 3


class Response(NamedTuple):
    """Along one parameter, in its order."""

    key: str  # of the parameter in the study
    is_a_choice: bool
    points: Tensor  # S x d
    settings: list[Any]  # S values of the parameter, as users know them
    places: np.ndarray  # S: the same, from 0 to 1 on the scale on which they are searched
    start: int  # the step that is the setting itself
    values: Summary  # S x k
    p_feasible: np.ndarray  # S


def responses_at_the_advice(subject: Subject) -> dict[str, Response]:
    return find_responses(subject, subject.centre)


def find_responses(subject: Subject, origin: Params) -> dict[str, Response]:
    """By name, for the parameters that exist in the setting `origin`."""
    space = subject.study.task.target
    point = space.to_points([origin])
    exists, filled = space.exists(point)[0], _with_every_value(subject, point)
    found = {}
    for name, keys in subject.naming.free_keys(space).items():
        for key in (key for key in keys if exists[space.dim_of(key)]):
            dim = space.dim_of(key)
            points = _along(space, filled, dim, _steps(space, dim, float(point[0, dim])))
            draws = subject.paths(points)
            start = int(distance_to(points, point).argmin())
            is_a_choice = dim in space.categories
            places = points[:, dim].numpy()
            found[name] = Response(
                key,
                is_a_choice,
                points,
                _settings(subject, key, points),
                (places + 0.5) / (places.max() + 1) if is_a_choice else places,
                start,
                summarise(as_values(subject.study, subject.paths, points, draws)),
                chances_of_feasibility(subject, points, draws).mean(0).numpy(),
            )
    return found


def _with_every_value(subject: Subject, point: Tensor) -> Tensor:
    """A parameter that does not exist at the `1 x d` point gets its value in the best trial."""
    history, space = subject.study.history, subject.study.task.target
    tried = history.points[history.losses.argsort(stable=True)]
    middle = space.rounded(space.bounds.mean(0))
    donors, exists = torch.cat([tried, middle[None]]), space.exists(tried)
    first = torch.cat([exists, torch.ones_like(exists[:1])]).byte().argmax(0)
    return point.where(space.exists(point), donors.gather(0, first[None]).clamp(*space.bounds))


def _steps(space: Space, dim: int, start: float) -> Tensor:
    """Coordinates that span one parameter's range, or its values on a list."""
    axis = space.axes[dim]
    if space.candidates is not None and space.grid is not None:
        listed = space.grid[space.exists(space.grid)[:, dim], dim].unique()
        kept = torch.linspace(0, len(listed) - 1, 2 * _EVEN_STEPS).round().long()
        return listed if dim in space.categories else listed[kept]
    if dim in space.categories or axis.num_values <= _EVEN_STEPS:
        return axis.encode(axis.listed())
    fine = torch.from_numpy(np.geomspace(_FINEST_STEP, 0.5 / _EVEN_STEPS, _FINE_STEPS))
    even = torch.linspace(0, 1, _EVEN_STEPS, dtype=torch.float64)
    return axis.encode(axis.decode(torch.cat([even, start - fine, start + fine])))


def _along(space: Space, point: Tensor, dim: int, steps: Tensor) -> Tensor:
    """The `1 x d` point and its moves to some steps, if they meet the known constraints."""
    steps = steps[(steps - point[0, dim]).abs() > SAME_POINT]
    points = point.expand(len(steps), -1)
    points = moved(space, points, [dim], steps[:, None].expand_as(points))
    points = distinct(torch.cat([space.canonical(point), points[space.meets_the_sums(points)]]))
    return points[points[:, dim].argsort(stable=True)]


def _settings(subject: Subject, key: str, points: Tensor) -> list[Any]:
    """Decoding changes a number's last digits, which rounding puts back."""
    space, alias = subject.study.task.target, subject.naming.of(key)
    dim, parameter = space.dim_of(key), space.parameters[key]
    numbers = space.axes[dim].decode(points[:, dim]).tolist()
    return [alias.outward(parameter.from_number(float(f"{one:.14g}"))) for one in numbers]


def safe_range(
    subject: Subject, response: Response, objective: int, tolerance: float, confidence: float
) -> tuple[Any, Any] | list[Any]:
    """The ends of a number's range, or the choices, that lose at most `tolerance`.

    On each side, the whole way out is safe with that `confidence`.
    """
    space, points = subject.study.task.target, response.points
    origin, dim = points[response.start, None], space.dim_of(response.key)
    confidence = confidence if space.is_discrete else 1 - _RISK_SHARE * (1 - confidence)
    if space.candidates is not None:
        points = _rows_along(space, points, origin, dim)

    def chances(steps: Tensor) -> Tensor:
        """`N x S`: that each step is feasible and within the tolerance."""
        draws = subject.paths(torch.cat([origin, steps]))
        is_within = (draws[:, 1:] / 2 - draws[:, :1] / 2)[..., objective] <= tolerance / 2
        return is_within * chances_of_feasibility(subject, steps, draws[:, 1:])

    def safe_part(steps: Tensor) -> Tensor:
        return steps[chances(steps).cummin(1).values.mean(0) >= confidence] if len(steps) else steps

    if response.is_a_choice:
        is_safe = (chances(points).mean(0) >= confidence) | (distance_to(points, origin) == 0)
        return _settings(subject, response.key, points[is_safe])
    ends = []
    for side in (-1, 1):
        offsets = side * (points[:, dim] - origin[0, dim])
        steps = torch.cat([origin, points[offsets > 0][offsets[offsets > 0].argsort()]])
        count = len(safe_part(steps[1:]))
        if count + 1 < len(steps) and space.candidates is None:
            shares = torch.linspace(0, 1, _REFINEMENT, dtype=torch.float64)[1:-1, None]
            between = space.snap(torch.lerp(steps[count], steps[count + 1], shares))
            steps = torch.cat([steps[: count + 1], between])
            count = len(safe_part(steps[1:]))
        ends.append(steps[count])
    low, high = _settings(subject, response.key, torch.stack(ends))
    return low, high


def _rows_along(space: Space, points: Tensor, origin: Tensor, dim: int) -> Tensor:
    """Of a list: the rows among the points, and any others that differ only at `dim`."""
    rows = space.grid if space.grid is not None else origin
    differs = (rows - origin).abs() > SAME_POINT
    differs[:, dim] = False
    found = distinct(torch.cat([points[space.contains(points)], rows[~differs.any(1)]]))
    return found[found[:, dim].argsort(stable=True)]
