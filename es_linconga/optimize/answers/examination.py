"""From a study to its findings and its assessment, for one objective or several."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import torch

from es_linconga._core.reporting import warn_unreliable
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.answers.assessment import Assessment
from es_linconga.optimize.answers.findings import Findings, examine_optimum
from es_linconga.optimize.answers.front_assessment import FrontAssessment
from es_linconga.optimize.answers.front_findings import FrontFindings, examine_front
from es_linconga.optimize.study.study import Study
from es_linconga.space.parameters import Parameter
from es_linconga.space.space import Params

AnyFindings = Findings | FrontFindings
AnyAssessment = Assessment | FrontAssessment


@ordinary_torch()
@torch.no_grad()
def examine(
    study: Study,
    *,
    seed: int | None,
    num_trials: int | None = None,
    caveats: Callable[[Params], Iterable[str]] = lambda _: (),
) -> AnyFindings:
    """Judge the study's advice. Its trials have numbers below `num_trials`.

    `caveats` gives the reasons why some params might not be accepted. Tried points take the place
    of advice that has any.
    """
    if study.history.losses.isinf().all():
        raise ValueError(
            "there is nothing to assess until a trial within the space has a finite value"
        )
    study.check_has_values("assess")
    examine_own = examine_front if study.task.has_a_front else examine_optimum
    return examine_own(study, seed, num_trials or len(study.trials), caveats)


def to_assessment(
    findings: AnyFindings,
    parameters: Mapping[str, Parameter],
    choices: Mapping[str, Sequence[Any]] | None = None,
) -> AnyAssessment:
    if isinstance(findings, FrontFindings):
        return FrontAssessment(findings, parameters, choices)
    return Assessment(findings, parameters, choices)


def warn_of_doubts(assessment: AnyAssessment) -> AnyAssessment:
    """Warn if the assessment is in doubt, and return it."""
    for doubt in assessment.doubts:
        warn_unreliable(f"this assessment should not be trusted. {doubt}")
    return assessment
