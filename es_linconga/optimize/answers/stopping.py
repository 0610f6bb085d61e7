"""When to look at a run, and whether it is then sure enough to stop."""

from collections.abc import Mapping, Sequence

import numpy as np

from es_linconga._core.checks import as_finite, row_as_dict
from es_linconga._core.reporting import warn_unreliable
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.answers.amounts import as_tolerance, as_tolerances
from es_linconga.optimize.answers.examination import AnyAssessment, to_assessment
from es_linconga.optimize.answers.findings import Findings, examine
from es_linconga.optimize.study.study import Study

# A look takes about as long as this many suggestions, or this share of those so far.
_LEAST_GAP = 12
_GROWTH = 0.25
_MAX_CONFIDENCE = 0.995  # the paths could not show more


Tolerance = float | Mapping[str, float] | Sequence[float]


class StoppingRule:
    """Stop once the advice is within `tolerance` of the optimum, with some `confidence`."""

    def __init__(self, tolerance: Tolerance, confidence: float) -> None:
        tolerance = row_as_dict(tolerance)
        if isinstance(tolerance, Mapping):
            self._tolerance: Tolerance = {n: as_tolerance(one) for n, one in tolerance.items()}
        elif isinstance(tolerance, list | tuple | np.ndarray) and np.size(tolerance) > 1:
            self._tolerance = [as_tolerance(one) for one in tolerance]
        else:
            self._tolerance = as_tolerance(tolerance)
        self._confidence = as_confidence(confidence)
        self._next_look = _LEAST_GAP
        self._has_warned = False

    def tolerances(self, objectives: Sequence[str]) -> np.ndarray:
        """One for each objective. This refuses a tolerance that does not fit them."""
        return as_tolerances(self._tolerance, objectives)

    @ordinary_torch()
    def assessment_if_met(self, study: Study) -> AnyAssessment | None:
        """Look at the study if that is due. An assessment means that it can stop."""
        num_results = len({trial.number for trial in study.trials if trial.has_succeeded})
        if num_results < self._next_look or not study.history.front:
            return None
        self._put_off(num_results)
        findings = examine(study, seed=len(study.trials))
        is_met = self.is_met(findings, study.task.objectives)
        return to_assessment(findings, study.task.space.parameters) if is_met else None

    def is_due(self, num_results: int) -> bool:
        """Whether to look now. If so, the next look is put off."""
        if is_due := num_results >= self._next_look:
            self._put_off(num_results)
        return is_due

    def _put_off(self, num_results: int) -> None:
        self._next_look = num_results + max(_LEAST_GAP, int(_GROWTH * num_results))

    def is_met(self, findings: Findings, objectives: Sequence[str]) -> bool:
        """Whether to stop. It warns once if only its doubts keep the run going."""
        # Many users will take the best trials, and not the advice. So this asks it of both.
        is_sure = findings.regret.chance_within(self.tolerances(objectives)) >= self._confidence
        if is_sure and findings.doubts and not self._has_warned:
            self._has_warned = True
            warn_unreliable(
                f"the run goes on, since its assessment is in doubt. {findings.doubts[0]}"
            )
        return is_sure and not findings.doubts


def as_confidence(confidence: object) -> float:
    """The user's confidence, checked."""
    number = as_finite("confidence", confidence)
    if not 0 < number <= _MAX_CONFIDENCE:
        raise ValueError(f"confidence must be above 0 and at most {_MAX_CONFIDENCE}, not {number}")
    return number
