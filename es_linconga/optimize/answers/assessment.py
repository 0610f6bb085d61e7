"""`Assessment`: the findings about a study, for people and programs to read."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from es_linconga._core.checks import as_finite, row_as_dict
from es_linconga.optimize.answers.findings import Findings
from es_linconga.optimize.answers.printout import (
    Printout,
    as_percent,
    remarks,
    shown,
    to_digits,
    to_its_error,
    what_to_do,
)
from es_linconga.optimize.answers.recommendation import as_recommendation
from es_linconga.optimize.answers.regret import bound_of, share_within
from es_linconga.space.parameters import Categorical, Parameter
from es_linconga.space.space import Params

_INTERVAL = (0.025, 0.975)
_ALWAYS = 0.995  # a chance that would be printed as 100%
_SHOWN = 3  # choices or trials in a row of the table


class Assessment:
    """Which point is best, and how sure that is. Print it, or show it in a notebook.

    Attributes:
        params: The recommendation, as `Optimizer.recommend` gives it. No seed changes it.
        value: The objective to expect there. With rankings alone, it is the chance of winning a
            duel against another setting that was tried, picked at random.
        stderr: The standard error of `value`.
        p_feasible: The probability that the recommendation is feasible.
        p_best: For each trial, by its number, the probability that its point is the best of those
            tried. Repeats of a point all show its whole probability. A trial with no final value
            has 0. With constraints, only a feasible point can be the best, so they may sum to less
            than 1. With a fidelity, each trial's setting is judged at the full one.
        intervals: For each parameter, where the optimum lies. A number has a 95% interval
            `(low, high)`, and choices have a dict of probabilities. For a conditional parameter
            these assume that it exists at the optimum, and are `None` if it never seems to.
        optima: Draws of the optimum's params, on which `intervals` rests.
        space: The parameters, by name.
        doubts: Reasons not to trust all this, as sentences. Each also came as a warning.
        has_units: False with rankings alone. Regrets and tolerances are then the chance that the
            optimum wins a duel against the recommendation, from 0.5 to 1.
    """

    # For the pickles of releases that did not store these.
    _remarks: Sequence[str] = ()
    _repeats: Collection[int] = ()
    has_units = True

    def __init__(
        self,
        findings: Findings,
        parameters: Mapping[str, Parameter],
        choices: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        """`choices` lists the values of parameters that `findings` give by their position."""
        choices = choices or {}
        advised = as_recommendation(findings.front[0])
        self.space = dict(parameters)
        self._regrets = findings.regret.tightest()[1] * (findings.regret.units.item() or 1.0)
        self.has_units = findings.has_units
        if not self.has_units:
            chances = ndtr(self._regrets.astype(float))
            self._regrets = np.where(np.isinf(self._regrets), np.inf, chances)
        self.params = with_choices(choices, advised.params)
        self.optima = [with_choices(choices, params) for params in findings.optima]
        self.value = advised.value
        self.stderr = advised.stderr
        self.p_feasible = advised.p_feasible
        self.p_best = findings.p_best
        self.doubts = findings.doubts
        self._is_constrained = findings.is_constrained
        self._remarks = remarks_on(findings, choices)
        self._repeats = findings.repeats
        self.intervals: dict[str, Any] = {}
        for name, parameter in parameters.items():
            draws = [params[name] for params in self.optima if name in params]
            if not draws:
                self.intervals[name] = None
            elif name in choices:
                self.intervals[name] = _shares(draws, choices[name])
            elif isinstance(parameter, Categorical):
                self.intervals[name] = _shares(draws, parameter.choices)
            else:
                self.intervals[name] = tuple(
                    np.quantile(draws, _INTERVAL, method="nearest").tolist()
                )

    def regret_bound(self, confidence: float = 0.95) -> float:
        """How much better than the recommendation the optimum may be, in the objective's units.

        That gap is called the regret. The bound is infinite if the recommendation is not that
        sure to be feasible.

        Args:
            confidence: The probability that the bound holds, up to 0.998.

        Raises:
            ValueError: If `confidence` is out of range.
        """
        return bound_of(self._regrets, confidence)

    def probability_within(self, tolerance: float) -> float:
        """The probability that the optimum beats the recommendation by no more than `tolerance`.

        Args:
            tolerance: In the objective's units.

        Raises:
            ValueError: If `tolerance` is negative or not finite.
        """
        return share_within(self._regrets, as_tolerance(tolerance))

    def __repr__(self) -> str:
        return self._printout().as_text()

    def _repr_html_(self) -> str:
        return self._printout().as_html()

    def _printout(self) -> Printout:
        rows = [("parameter", "use", "the best value is probably")]
        for name, where in self.intervals.items():
            own = shown(self.params[name]) if name in self.params else "-"
            rows.append((name, own, _describe(where)))
        expected = to_its_error(self.value, self.stderr)
        sentences = [f"Expect a result of {expected}, give or take {to_digits(self.stderr)}."]
        if not self.has_units:
            sentences = [
                f"Expect it to win {as_percent(self.value)} of its duels against the others that "
                f"were tried, give or take {self.stderr:.0%}."
            ]
        if self._is_constrained:
            chance = as_percent(self.p_feasible, decimals=1)
            sentences.append(f"The chance that this setting is feasible is {chance}.")
        trials = enumerate(self.p_best)
        likeliest = _shares_in_words((f"#{n}", own) for n, own in trials if n not in self._repeats)
        sentences += [f"Likeliest to be the best trial so far: {likeliest}.", *self._remarks]
        bound = self.regret_bound()
        others = "feasible setting" if self._is_constrained else "setting"
        is_bounded = math.isfinite(bound) and (self.has_units or bound < _ALWAYS)
        if is_bounded and not self.has_units:
            sentences.append(
                f"No other {others} would beat it more than {bound:.0%} of the time (95% sure)."
            )
        elif is_bounded:
            amount = to_digits(bound)
            sentences.append(f"No other {others} is better by more than {amount} (95% sure).")
        elif math.isfinite(bound):
            sentences.append(f"Some other {others} may still beat it every time.")
        else:
            sentences.append("It is too soon to say how much better another setting may be.")
        sentences.append(what_to_do(has_doubts=bool(self.doubts), is_bounded=is_bounded))
        return Printout(self.doubts, "Recommended setting:", rows, sentences)


def with_choices(choices: Mapping[str, Sequence[Any]], params: Params) -> Params:
    """With the choice in place of its position, for each parameter that has some listed."""
    return {n: choices[n][value] if n in choices else value for n, value in params.items()}


def remarks_on(findings: Findings, choices: Mapping[str, Sequence[Any]]) -> list[str]:
    untried: dict[str, list[Any]] = {}
    for params in findings.untried:
        for name, choice in with_choices(choices, params).items():
            untried.setdefault(name, []).append(choice)
    found = [*remarks(findings.num_failed, untried), *findings.caveats]
    for (name, sign), own in zip(findings.signs.items(), findings.ranges, strict=True):
        if any(sign * point.values[name] == own.low for point in findings.front):
            what = "The result" if len(findings.signs) == 1 else f"The best {name}"
            end = "floor" if sign > 0 else "ceiling"
            found.append(f"{what} is at the {end} of its range, which nothing can pass.")
    return found


def as_tolerance(tolerance: object, name: str = "tolerance") -> float:
    """The user's tolerance, checked."""
    number = as_finite(name, tolerance)
    if number < 0:
        raise ValueError(f"{name} must be at least 0, not {number}")
    return number


def as_tolerances(tolerance: object, objectives: Sequence[str]) -> np.ndarray:
    """One for each objective. For several, the user gives them by name or in their order."""
    if len(objectives) == 1:
        return np.array([as_tolerance(tolerance)])
    tolerance = row_as_dict(tolerance)
    if isinstance(tolerance, list | tuple | np.ndarray) and len(tolerance) == len(objectives):
        tolerance = dict(zip(objectives, tolerance, strict=True))
    if not isinstance(tolerance, Mapping) or set(tolerance) != set(objectives):
        raise ValueError(
            f"tolerance must give an amount for each of {list(objectives)}, not {tolerance!r}"
        )
    return np.array([as_tolerance(tolerance[name], f"tolerance[{name!r}]") for name in objectives])


def _shares(draws: list[Any], choices: Sequence[Any]) -> dict[Any, float]:
    """Each choice's share. If they cannot all be keys, as 1 and True cannot, they go by `repr`."""
    counts = Counter(map(repr, draws))
    try:
        are_keys = len(set(choices)) == len(set(map(repr, choices)))
    except TypeError:
        are_keys = False
    return {c if are_keys else repr(c): counts[repr(c)] / len(draws) for c in choices}


def _describe(where: Any) -> str:
    if where is None:
        return "not used"
    if isinstance(where, tuple):
        return f"{shown(where[0])} to {shown(where[1])} (95%)"
    return _shares_in_words((shown(choice), share) for choice, share in where.items())


def _shares_in_words(shares: Iterable[tuple[str, float]]) -> str:
    """The few that are likeliest. Two close numbers may be shown under the same name."""
    ranked = sorted(shares, key=lambda entry: -entry[1])[:_SHOWN]
    words = (f"{name} ({as_percent(share)})" for name, share in ranked if share >= 0.005)
    return ", ".join(words) or "none"
