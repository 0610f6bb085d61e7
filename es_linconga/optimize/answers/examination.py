"""From findings to the assessment that presents them, for one objective or several."""

from collections.abc import Mapping, Sequence
from typing import Any

from es_linconga._core.reporting import warn_unreliable
from es_linconga.optimize.answers.assessment import Assessment
from es_linconga.optimize.answers.doubts import about_feasibility
from es_linconga.optimize.answers.findings import Findings
from es_linconga.optimize.answers.front_assessment import FrontAssessment
from es_linconga.space.parameters import Parameter

AnyAssessment = Assessment | FrontAssessment


def to_assessment(
    findings: Findings,
    parameters: Mapping[str, Parameter],
    choices: Mapping[str, Sequence[Any]] | None = None,
) -> AnyAssessment:
    if len(findings.signs) > 1:
        return FrontAssessment(findings, parameters)
    return Assessment(findings, parameters, choices)


def warn_of_doubts(assessment: AnyAssessment) -> AnyAssessment:
    """Warn if the assessment is in doubt or its advice may be infeasible, and return it."""
    advised = assessment.front if isinstance(assessment, FrontAssessment) else [assessment]
    for warning in about_feasibility(max(one.p_feasible for one in advised)):
        warn_unreliable(warning)
    for doubt in assessment.doubts:
        warn_unreliable(f"this assessment should not be trusted. {doubt}")
    return assessment
