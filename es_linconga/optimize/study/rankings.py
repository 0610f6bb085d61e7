"""Rankings of trials. Each trial records its place in those that it took part in."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import torch
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import spsolve
from torch import Tensor

from es_linconga._core.checks import row_as_dict
from es_linconga.models.lookup import settings_of
from es_linconga.models.measurements import Comparisons
from es_linconga.optimize.study.trial import Trial

_RIDGE = 1e-3  # it only centres each group of settings that were never compared with the others


def as_places(ranking: object) -> list[tuple[int, Trial | Mapping]]:
    """The user's `ranking`, as each entry with its place. Those of a tie share one."""
    if not isinstance(ranking, list | tuple):
        raise ValueError(f"ranking must be a list of trials or params, best first, not {ranking!r}")
    places = []
    for place, level in enumerate(ranking):
        tied = level if isinstance(level, list | tuple) else [level]
        if not tied:
            raise ValueError(f"ranking[{place}] is an empty tie")
        for entry in map(row_as_dict, tied):
            if not isinstance(entry, Trial | Mapping):
                raise ValueError(
                    f"ranking[{place}] must be a trial, params or a list of those, not {level!r}"
                )
            places.append((place, entry))
    if len(places) < 2:
        raise ValueError(f"ranking must have two or more entries, not {len(places)}")
    return places


def next_ranking(trials: Iterable[Trial]) -> int:
    """The number that a new ranking gets."""
    records = (own for trial in trials for own in (trial, *trial.retracted) if own.rankings)
    return 1 + max((own.rankings[-1][0] for own in records), default=-1)


def by_ranking(trials: Sequence[Trial]) -> dict[int, list[tuple[int, int]]]:
    """For each ranking in order, its places with the positions of their trials, best first."""
    found: dict[int, list[tuple[int, int]]] = {}
    for position, trial in enumerate(trials):
        for ranking, place in trial.rankings:
            found.setdefault(ranking, []).append((place, position))
    return {ranking: sorted(found[ranking]) for ranking in sorted(found)}


def check_rankings(trials: Sequence[Trial], points: Tensor) -> None:
    """Refuse a ranking of only one trial, or of two at the same one of their `n x d` points."""
    settings = settings_of(points).tolist()
    for ranking, entries in by_ranking(trials).items():
        if len(entries) < 2:
            raise ValueError(f"ranking {ranking} has only one trial")
        first_at: dict[int, int] = {}
        for _, position in entries:
            if settings[position] in first_at:
                raise ValueError(f"ranking names one setting twice: {trials[position].params}")
            first_at[settings[position]] = position


def to_comparisons(trials: Sequence[Trial], points: Tensor) -> Comparisons | None:
    """Between the neighbours in each ranking, which imply all the rest of it."""
    positions: list[int] = []
    pairs, is_tie = [], []
    for entries in by_ranking(trials).values():
        for number, ((place, _), (next_place, _)) in enumerate(pairwise(entries), len(positions)):
            pairs.append((number, number + 1))
            is_tie.append(place == next_place)
        positions += [position for _, position in entries]
    if not pairs:
        return None
    return Comparisons(points[positions], torch.tensor(pairs), torch.tensor(is_tie))


def standings(comparisons: Comparisons, points: Tensor) -> Tensor:
    """Least-squares ratings of `n x d` points, which need no GP (Massey 1997). The best has 0."""
    settings = settings_of(torch.cat([points, comparisons.points])).numpy()
    compared = settings[len(points) :][comparisons.pairs.numpy()]
    rows = np.arange(len(compared)).repeat(2)
    signs = np.tile([-1.0, 1.0], len(compared))
    design = coo_array((signs, (rows, compared.ravel())), (len(compared), settings.max() + 1))
    normal = (design.T @ design + _RIDGE * eye_array(design.shape[1])).tocsc()
    ratings = spsolve(normal, design.T @ (~comparisons.is_tie).double().numpy())
    return torch.from_numpy(ratings[settings[: len(points)]] - ratings.min())
