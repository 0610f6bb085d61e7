"""The objective of `Optimizer.run`: the arguments that it gets, and what it may return."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from es_linconga._core.checks import row_as_dict
from es_linconga.optimize.study.trial import Trial


class Watch:
    """The function `report`. It records a trial's reports, and answers each with whether to stop.

    Attributes:
        has_said_stop: Its latest answer. An objective that goes on reporting was not stopped.
    """

    def __init__(
        self, record: Callable[[float, float], None], should_prune: Callable[[], bool]
    ) -> None:
        self._record = record
        self._should_prune = should_prune
        self.has_said_stop = False

    def __call__(self, step: float, value: float) -> bool:
        self._record(step, value)
        self.has_said_stop = self._should_prune()
        return self.has_said_stop


def asks_for(objective: Callable[..., Any], name: str) -> bool:
    """Whether it has an argument of this name that neither the params nor the user have filled."""
    try:
        signature = inspect.signature(objective)
        takes_the_params = next(iter(signature.bind_partial(None).arguments))
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
    found = signature.parameters.get(name)
    if found is None or found.kind not in (found.POSITIONAL_OR_KEYWORD, found.KEYWORD_ONLY):
        return False
    return name != takes_the_params and not _is_bound(objective, name)


def _is_bound(function: Any, name: str) -> bool:
    """A signature shows a keyword that `partial` has bound as a mere default."""
    if isinstance(function, partial):
        return name in function.keywords or _is_bound(function.func, name)
    return hasattr(function, "__wrapped__") and _is_bound(function.__wrapped__, name)


def as_keywords(returned: object, trial: Trial) -> Mapping[str, Any]:
    """The keywords of `tell`. The objective returned those, or else only their `value`."""
    named = row_as_dict(returned)
    if isinstance(named, Mapping) and "value" in named:
        is_nested = isinstance(row_as_dict(named["value"]), Mapping)
        if is_nested or named.keys().isdisjoint(trial.objectives):
            return named
    return {"value": returned}
