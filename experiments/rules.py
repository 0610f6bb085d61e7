"""The tuner's tuned rules. `make bench OFF=...` measures what one of them is worth."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from typing import Any, NamedTuple
from unittest.mock import patch

import torch

from experiments.runner.trees import PACKAGE, Variant

PLAIN = ("tables", "functions", "noisy")
_LIMITED = ("constrained",)
_CHEAP = ("apart", "fidelity")
_FIDELITY = ("fidelity", "misleading fidelity")
_FAILURES = ("failures",)
_VERDICTS = ("pass or fail", "failures")


class Like(NamedTuple):
    """A replacement that is made from something else in the package, once a worker has it."""

    name: str
    change: Callable[[Any], Any] = lambda found: found


class Rule(NamedTuple):
    kinds: tuple[str, ...]  # of study, which it could affect
    replacements: dict[str, Any]  # by their names within the package. They switch it off
    affects_the_search: bool = True


def _search(kinds: tuple[str, ...], value: Any, *names: str) -> Rule:
    return Rule(kinds, dict.fromkeys(names, value))


def _answer(value: Any, *names: str) -> Rule:
    return Rule(PLAIN, dict.fromkeys(names, value), affects_the_search=False)


def _reseeded(derive_seed: Callable) -> Callable:
    return lambda seed, *labels: derive_seed(seed + 1, *labels)


def _with_a_fitted_mean(fit_gp: Callable) -> Callable:
    return lambda *given: fit_gp(*given[:-1], given[-1]._replace(is_optimistic=False))


_POLICY, _SEARCHER = "optimize.search.rules.alternating", "optimize.search.searcher"
RULES = {
    # Two controls. The first must lose. The second is a placebo, and must tie.
    "the model": _search(PLAIN, lambda *_: math.inf, "optimize.search.rules.design.design_size"),
    "the usual seeds": _search(
        PLAIN,
        Like("_core.randomness.derive_seed", _reseeded),
        "optimize.search.planner.derive_seed",
        "optimize.search.rules.design.derive_seed",
        "optimize.optimizer.derive_seed",
    ),
    "close a budget with improvement": _search(PLAIN, False, f"{_POLICY}.Situation.is_closing"),
    "a margin under noise": _search(PLAIN, 0, f"{_POLICY}._CLEAR_MARGIN"),
    "repeat noisy points": _search(("noisy",), math.inf, "models.regression._HEAVY_NOISE"),
    "leave a point that is as good as known": _search(PLAIN, -1, "optimize.search.goals._BESIDE"),
    "the median as prior mean": _search(
        PLAIN,
        Like("models.gp.selection.fit_gp", _with_a_fitted_mean),
        "models.regression.fit_gp",
    ),
    "warps": _search(PLAIN, math.inf, "models.gp.warps._LEAST_VALUES_FOR_A_KNEE"),
    "a second knee": _search(PLAIN, (0.5,), "models.gp.warps._KNEE_QUANTILES"),
    "the Matérn 3/2 kernel": _search(
        PLAIN, Like("models.gp.kernel.Matern52"), "models.gp.selection.Matern32"
    ),
    "correlated lengthscales": _search(PLAIN, 0, "models.gp.prior._LENGTHSCALE_CORRELATION"),
    "remove outliers": _search(
        ("outliers", "tables"),
        property(lambda self: self),
        "models.regression.Regression.without_outliers",
    ),
    "warps around a limit": _search(_LIMITED, lambda *_: [], "models.gp.warps._warps_around"),
    "turn a constraint's long tail up": _search(
        _LIMITED, lambda _: False, "optimize.study.outputs._has_a_long_low_tail"
    ),
    "search near the constrained optimum": _search(
        _LIMITED,
        lambda question, models, space, **_: space.snap(space.bounds.mean(0)),
        f"{_SEARCHER}.expected_optimum",
    ),
    "add other outputs to a cheap trial": _search(
        ("apart",), math.inf, "optimize.search.goals._WORTH_ADDING"
    ),
    "a complete trial after costly cheap ones": _search(
        _CHEAP, math.inf, f"{_POLICY}._MAX_CHEAP_COST"
    ),
    "actions that save little take turns": _search(_CHEAP, math.inf, f"{_POLICY}._CHEAP"),
    "a cheap first design": _search(_FIDELITY, 1, "optimize.search.actions._DESIGN_SHARE"),
    "distrust a misleading fidelity": _search(
        _FIDELITY, math.inf, "models.gp.selection._CLEAR_EVIDENCE"
    ),
    "a trend in the fidelity": _search(_FIDELITY, 0, "models.gp.embedding._TREND_DEVIATION"),
    "costs depend on every parameter": _search(
        _FIDELITY, math.inf, "models.cost._LEAST_POINTS_FOR_A_GP"
    ),
    "shun likely failures": _search(_FAILURES, 0, f"{_SEARCHER}._LEAST_SUCCESS"),
    "failed points lose their uncertainty": _search(
        _FAILURES, lambda self, models: models, f"{_SEARCHER}.Searcher._sure_of_failures"
    ),
    "evidence before a failing region": _search(
        _FAILURES, -math.inf, "models.classifier._EVIDENCE_FOR_A_REGION"
    ),
    "the classifier weighs its inputs": _search(
        _VERDICTS,
        lambda points, *_: torch.full_like(points[0], points.shape[1] ** 0.5),
        "models.classifier._relative_lengthscales",
    ),
    "a verdict tells at most its entropy": _search(
        _VERDICTS, lambda self, points, gain: gain, "models.classifier.Classifier.information"
    ),
    "try the unexplored": _search(
        ("tables", "conditional"), True, "optimize.search.rules.unexplored.Coverage.is_complete"
    ),
    "few trials widen the scale": _answer(0, "models.regression._FEW_TRIALS"),
    "a knee in a list's lower tail": _answer(math.inf, "models.regression._TAIL_KNEE"),
    "a secant below the lowest value": _answer(0, "models.regression._SECANT"),
    "doubt after a surprise": _answer(math.inf, "optimize.answers.doubts._SURPRISE"),
    "advice must lead the best trial": _answer(0.5, "acquisition.questions.question._LEAD"),
    "advice is cautious": _answer(0, "acquisition.optimum.CAUTION"),
    "a heavy-tailed scale": _answer(0, "models.posterior._SCALE_DEVIATION"),
    "convex warps": _answer((), "models.gp.warps._CONVEX_KNEES"),
    "a floor that trials share": _answer(0, "models.regression._SURE_OF_A_FLOOR"),
    "the unexplored may be unrelated": _answer(1e-9, "models.model_set._UNRELATED"),
}


@contextmanager
def switched_off(rule: str) -> Iterator[None]:
    """Cached fits are dropped on the way in and out, since they depend on the rules."""
    fits = resolve_name(f"{PACKAGE}.models.gp.selection._cold_fits")
    with ExitStack() as stack:
        for name, value in RULES[rule].replacements.items():
            if isinstance(value, Like):
                value = value.change(resolve_name(f"{PACKAGE}.{value.name}"))
            stack.enter_context(patch(f"{PACKAGE}.{name}", value))
        fits.cache_clear()
        stack.callback(fits.cache_clear)
        yield


def without(rule: str | None, revision: str | None = None) -> Variant:
    """The package with this one rule switched off, or with none."""
    return Variant(revision) if rule is None else Variant(revision, rule, switched_off)
