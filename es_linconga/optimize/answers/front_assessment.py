"""`FrontAssessment`: the findings about a front, for people and programs to read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from es_linconga._compat.upgrades import upgrade_front_assessment
from es_linconga._core.checks import check_between
from es_linconga.models.limits import Limits
from es_linconga.optimize.answers.amounts import as_tolerances
from es_linconga.optimize.answers.explanations import Explanations
from es_linconga.optimize.answers.findings import Findings
from es_linconga.optimize.answers.printout import (
    Printout,
    as_percent,
    as_setting,
    to_digits,
    to_its_error,
    what_to_do,
)
from es_linconga.optimize.answers.regret import Regret, bound_of, share_within
from es_linconga.optimize.answers.remarks import remarks_on, trials_by_chance, what_more_may_gain
from es_linconga.space.parameters import Parameter

_SHOWN = 7  # advised points in the table
_NAMED = 3  # trials with their settings
_BAND_STEPS = 30
_UNSEEN = 0.005  # of its ranges. A path's front is known at some points, and is better between them


class Band(NamedTuple):
    """The result of `FrontAssessment.band`."""

    limits: np.ndarray
    best: np.ndarray
    worst: np.ndarray


class FrontAssessment(Explanations):
    """The recommended Pareto front and its posterior uncertainty.

    It prints as a summary in words, and a notebook shows it as a table.

    Attributes:
        front: Up to 100 recommended points, each a `FrontPoint`, from the best in the first
            objective to the worst. They do not depend on the seed.
        p_front: For each trial, by its number, the probability that its point is feasible and that
            no other tried point dominates it. A trial with no final value has 0.
        trial_values: For each objective, an array of the trials' values, by their numbers. It is
            NaN for a trial whose point lacks some output at full fidelity.
        objectives: "minimize" or "maximize", by name.
        space: The parameters, by name.
        doubts: Signs that the model is misspecified, as sentences. Each was also issued as a
            `ReliabilityWarning`.
    """

    _ranges: Sequence[Limits] = ()  # for the pickles of releases that did not store these

    def __init__(self, findings: Findings, parameters: Mapping[str, Parameter]) -> None:
        self._subject = findings.subject
        self._regret, self._ranges = findings.regret, findings.ranges
        shares, self._gaps = findings.regret.tightest()
        self._units = shares * findings.regret.units
        self._is_constrained = findings.is_constrained
        self._remarks = remarks_on(findings)
        self._repeats = findings.repeats
        self.front = [replace(p, params=dict(p.params)) for p in findings.front]
        self.p_front = findings.p_best
        signs = findings.signs
        values = findings.trial_losses * list(signs.values())
        self.trial_values = dict(zip(signs, values.T, strict=True))
        self.objectives = {n: "minimize" if sign > 0 else "maximize" for n, sign in signs.items()}
        self.space = dict(parameters)
        self.doubts = findings.doubts

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_front_assessment(state, Regret))

    def regret_bound(self, confidence: float = 0.95) -> dict[str, float]:
        """An upper credible bound on the additive epsilon indicator of `front`, by objective.

        If every recommended point were improved by these amounts, each feasible point would be
        weakly dominated by one of them. The amounts are infinite if the probability that some
        recommended point is feasible is below `confidence`. For amounts in other proportions, use
        `probability_within`.

        Args:
            confidence: The probability that the bound holds, up to 0.998.

        Raises:
            ValueError: If `confidence` is out of range.
        """
        gap = bound_of(self._gaps, confidence)
        amounts = [gap * unit if gap < np.inf else gap for unit in self._units.tolist()]
        return dict(zip(self.objectives, amounts, strict=True))

    def probability_within(self, tolerance: Mapping[str, float] | Sequence[float]) -> float:
        """The probability that these amounts are a bound, in the sense of `regret_bound`.

        Args:
            tolerance: An amount for each objective, by name or in their order.

        Raises:
            ValueError: If an amount is missing, negative or not finite.
        """
        amounts = as_tolerances(tolerance, list(self.objectives))
        return share_within(self._regret.gaps(tolerances=amounts), 0.0)

    def band(self, first: str, second: str, confidence: float = 0.9) -> Band:
        """A pointwise credible band for the Pareto front of two objectives, ignoring the others.

        Args:
            first: The name of the objective that is limited.
            second: The name of the one whose best value is sought.
            confidence: The probability that the band contains the true front, at any one limit.

        Returns:
            Three arrays. `limits` has values of the first objective, from good to poor. Among the
            feasible points within each, the second's best value lies between `best` and `worst`.
            Those are infinite where there may be no such point.

        Raises:
            ValueError: If an argument is not valid.
        """
        names = list(self.objectives)
        if first not in names or second not in names or first == second:
            raise ValueError(f"first and second must be two of {names}, not {first!r}, {second!r}")
        check_between("confidence", confidence, 0, 1)
        columns = [names.index(first), names.index(second)]
        signs = np.array([1 if self.objectives[n] == "minimize" else -1 for n in (first, second)])
        expected = signs * [[point.values[first], point.values[second]] for point in self.front]
        units, advised = self._regret.units[columns], expected[:, 0]
        on_paths, optimal = (
            expected[0] + own[..., columns].astype(float) * units.clip(min=1e-300)
            for own in (self._regret.advised, self._regret.optimal)
        )
        room = 0.1 * units[0]
        even = np.linspace(advised.min() - room, advised.max() + room, _BAND_STEPS)
        # Where the front is steep, its points crowd together. So do these limits.
        limits = np.union1d(even, np.quantile(advised, np.linspace(0, 1, _BAND_STEPS)))
        spans = [self._ranges[column] if self._ranges else Limits() for column in columns]
        limits = np.unique(limits.clip(*spans[0]))
        tail = (1 - confidence) / 2
        across, upward = _UNSEEN * units
        fronts = np.concatenate([on_paths, optimal], 1)
        reached = [_within(limits + across, front).min(0) for front in fronts]
        best = np.quantile(reached, tail, axis=0, method="lower") - upward
        # A path's front is the luckiest of many points, and so is often too good. The poor side
        # of the band is therefore what one advised point is sure to reach by itself.
        each = _within(limits, on_paths)
        worst = np.quantile(each, 1 - tail, axis=0, method="higher").min(0)
        best = np.where(np.isinf(best), best, best.clip(*spans[1]))
        worst = np.where(np.isinf(worst), worst, worst.clip(*spans[1]))
        return Band(signs[0] * limits, signs[1] * best, signs[1] * worst)

    def _printout(self) -> Printout:
        count = len(self.front)
        rows = [[*self.objectives, "setting"]]
        for number in np.linspace(0, count - 1, min(count, _SHOWN)).round().astype(int):
            point = self.front[number]
            pairs = ((point.values[name], point.stderr[name]) for name in self.objectives)
            values = [f"{to_its_error(*pair)} +/- {to_digits(pair[1])}" for pair in pairs]
            rows.append([*values, as_setting(point.params, point.labels)])
        sentences = []
        if self._is_constrained:
            least = as_percent(min(point.p_feasible for point in self.front), decimals=1)
            sentences.append(f"The lowest chance that one of them is feasible is {least}.")
        numbers = np.flatnonzero(self.p_front >= 0.5)
        likely = [(int(n), self.p_front[n]) for n in numbers if n not in self._repeats]
        likely.sort(key=lambda entry: -entry[1])
        others = ", ".join(f"#{number}" for number, _ in sorted(likely[_NAMED:]))
        findings = [
            *sentences,
            "Trials that no other is likely to beat:" + " none." * (not likely),
            *trials_by_chance(self._subject, likely[:_NAMED]),
            *[f"  and {others}"] * bool(others),
            *self._remarks,
        ]
        title = f"Recommended trade-offs ({len(rows) - 1} of {count}):"
        return Printout(self.doubts, title, rows, findings, self._prospects())

    def _prospects(self) -> list[str]:
        sentences = []
        bounds = self.regret_bound()
        if is_bounded := bool(np.isfinite(list(bounds.values())).all()):
            amounts = " and ".join(f"{to_digits(one)} in {name}" for name, one in bounds.items())
            sentences.append(f"No other trade-off is better by more than {amounts} (95% sure).")
        else:
            sentences.append("It is too soon to say how much better another trade-off may be.")
        advice = what_to_do(has_doubts=bool(self.doubts), is_bounded=is_bounded)
        return [*sentences, *what_more_may_gain(self._subject), advice]


def _within(limits: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """`(b) x L`: the second of `(b) x 2` losses, or infinity where the first passes a limit."""
    return np.where(losses[..., :1] <= limits, losses[..., 1:], np.inf)
