"""`Assessment`: the findings about a study, for people and programs to read."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import ndtr

from es_linconga.optimize.answers.amounts import as_tolerance
from es_linconga.optimize.answers.explanations import Explanations
from es_linconga.optimize.answers.findings import Findings
from es_linconga.optimize.answers.printout import (
    Printout,
    as_percent,
    shown,
    to_digits,
    to_its_error,
    what_to_do,
)
from es_linconga.optimize.answers.recommendation import as_recommendation
from es_linconga.optimize.answers.regret import bound_of, share_within
from es_linconga.optimize.answers.remarks import remarks_on, trials_by_chance, what_more_may_gain
from es_linconga.optimize.answers.summary import INTERVAL
from es_linconga.space.parameters import Categorical, Parameter

_ALWAYS = 0.995  # a chance that would be printed as 100%
_SHOWN = 3  # choices or trials in a row of the table


class Assessment(Explanations):
    """The recommended point and its posterior uncertainty. It prints as a summary in words.

    Attributes:
        params: The recommendation, as `Optimizer.recommend` gives it. It does not depend on the
            seed.
        labels: The other columns of its row of `candidates`, such as a name.
        value: The posterior median of the objective there. With rankings alone, it is the
            probability of winning a duel against a randomly picked tried setting.
        stderr: The standard error of `value`.
        p_feasible: The probability that the recommendation is feasible.
        p_best: For each trial, by its number, the probability that its point is the best of those
            tried. Repeats of a point all show its whole probability. A trial with no final value
            has 0. With constraints, only a feasible point can be the best, so they may sum to less
            than 1. With a fidelity, each trial's setting is judged at full fidelity.
        intervals: The marginal posterior of the optimum's location: a 95% credible interval
            `(low, high)` for a numeric parameter, and a dict of probabilities for a categorical
            one. For a conditional parameter these assume that it exists at the optimum, and are
            `None` if it does so in no draw.
        optima: Posterior draws of the optimum's params, from which `intervals` is computed.
        space: The parameters, by name.
        doubts: Signs that the model is misspecified, as sentences. Each was also issued as a
            `ReliabilityWarning`.
        has_units: False with rankings alone. Regrets and tolerances are then the probability that
            the optimum wins a duel against the recommendation, from 0.5 to 1.
    """

    # For the pickles of releases that did not store these.
    _remarks: Sequence[str] = ()
    _repeats: Collection[int] = ()
    has_units = True
    labels: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        findings: Findings,
        parameters: Mapping[str, Parameter],
        choices: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        """`choices` lists the values of those `parameters` that are positions among some."""
        choices = choices or {}
        advised = as_recommendation(findings.front[0])
        self.space = dict(parameters)
        self._regrets = findings.regret.tightest()[1] * (findings.regret.units.item() or 1.0)
        self.has_units = findings.has_units
        if not self.has_units:
            chances = ndtr(self._regrets.astype(float))
            self._regrets = np.where(np.isinf(self._regrets), np.inf, chances)
        self.params = dict(advised.params)
        self.optima = list(map(dict, findings.optima))
        self.labels = advised.labels
        self.value = advised.value
        self.stderr = advised.stderr
        self.p_feasible = advised.p_feasible
        self.p_best = findings.p_best
        self.doubts = findings.doubts
        self._is_constrained = findings.is_constrained
        self._remarks = remarks_on(findings)
        self._subject = findings.subject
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
                    np.quantile(draws, INTERVAL, method="nearest").tolist()
                )

    def regret_bound(self, confidence: float = 0.95) -> float:
        """An upper credible bound on the recommendation's simple regret, in the objective's units.

        The regret is the amount by which the optimum is better. The bound is infinite if the
        recommendation's probability of being feasible is below `confidence`.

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

    def _printout(self) -> Printout:
        rows = [("parameter", "use", "the best value is probably")]
        rows += [(name, shown(one), "") for name, one in self.labels.items() if one is not None]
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
        trials = _likeliest((n, own) for n, own in enumerate(self.p_best) if n not in self._repeats)
        findings = [
            *sentences,
            "Likeliest to be the best trial so far:" + " none." * (not trials),
            *trials_by_chance(self._subject, trials),
            *self._remarks,
        ]
        return Printout(self.doubts, "Recommended setting:", rows, findings, self._prospects())

    def _prospects(self) -> list[str]:
        sentences = []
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
        advice = what_to_do(has_doubts=bool(self.doubts), is_bounded=is_bounded)
        return [*sentences, *what_more_may_gain(self._subject), advice]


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
    words = (
        f"{shown(choice)} ({as_percent(share)})" for choice, share in _likeliest(where.items())
    )
    return ", ".join(words) or "none"


def _likeliest(shares: Iterable[tuple[Any, float]]) -> list[tuple[Any, float]]:
    ranked = sorted(shares, key=lambda entry: -entry[1])[:_SHOWN]
    return [(what, share) for what, share in ranked if share >= 0.005]
