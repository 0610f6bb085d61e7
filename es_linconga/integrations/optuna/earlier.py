"""Earlier Optuna studies. They are kept in the objective's own values, whatever the ranges."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.study import Study

from es_linconga._core.arrays import Keyed
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.optuna.distributions import to_internal
from es_linconga.integrations.optuna.space import OptunaSpace
from es_linconga.integrations.optuna.trials import all_trials, read_study
from es_linconga.optimize.study.earlier import EarlierStudy, summarise
from es_linconga.space.space import Params


@ordinary_torch()
def summaries(earlier: object) -> tuple[EarlierStudy, ...]:
    """The user's `earlier`, checked."""
    if not isinstance(earlier, Iterable):
        raise ValueError(f"earlier must be a list of Optuna studies, not {earlier!r}")
    found = []
    for number, study in enumerate(earlier):
        if not isinstance(study, Study):
            raise ValueError(f"earlier[{number}] must be an Optuna Study, not {study!r}")
        label = f"earlier[{number}], {study.study_name!r},"
        if (reading := read_study(study, all_trials(study))) is None:
            raise ValueError(f"{label} has no finished trial with a parameter that can vary")
        found.append(summarise(reading[1], label).renamed(partial(_to_external, reading[0])))
    return tuple(found)


def _to_external(space: OptunaSpace, params: Params) -> Params:
    named = space.to_names(params).items()
    return {name: space.distributions[name].to_external_repr(value) for name, value in named}


def translated(earlier: tuple[EarlierStudy, ...], space: OptunaSpace) -> tuple[EarlierStudy, ...]:
    """With params of this study's space. The result is kept, and so its guides are fitted once."""
    key = (id(earlier), repr(space.distributions), repr(space.space.parameters))
    return _translated(Keyed(key, (earlier, space))) if earlier else ()


@lru_cache(maxsize=16)
def _translated(arguments: Keyed) -> tuple[EarlierStudy, ...]:
    earlier, space = arguments.value

    def to_keys(params: Params) -> Params:
        found: Params = {}
        for name in params.keys() & space.distributions.keys():
            internal = _internal_or_nan(space.distributions[name], params[name])
            found |= dict.fromkeys(space.keys_of(name), internal)
        return found

    return tuple(study.renamed(to_keys) for study in earlier)


def _internal_or_nan(distribution: BaseDistribution, value: Any) -> float:
    with suppress(ValueError):
        return to_internal(distribution, value)
    return math.nan


def first_value(
    earlier: tuple[EarlierStudy, ...], number: int, name: str, distribution: BaseDistribution
) -> float | None:
    """An internal value for a trial that starts before any has shown the space, if one fits.

    Such trials take the earlier studies' best points in turn.
    """
    rank, which = divmod(number, len(earlier))
    ranked = sorted(earlier[which].results, key=lambda result: result.loss)
    if rank >= len(ranked) or name not in ranked[rank].params:
        return None
    internal = _internal_or_nan(distribution, ranked[rank].params[name])
    return internal if math.isfinite(internal) and distribution._contains(internal) else None
