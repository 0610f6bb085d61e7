"""The one optimiser behind every front end. docs/architecture.md shows a trial's way through it.

`optimizer.Optimizer` stands on four packages, which import downwards: `running`, `answers`,
`search` and `study`.
"""

from functools import partial

from es_linconga._compat.moved import moved_name
from es_linconga.optimize.answers.assessment import Assessment
from es_linconga.optimize.answers.front_assessment import FrontAssessment
from es_linconga.optimize.answers.insights.importances import Importance
from es_linconga.optimize.answers.insights.predictions import Comparison, Prediction
from es_linconga.optimize.answers.recommendation import FrontPoint, Recommendation
from es_linconga.optimize.optimizer import Optimizer
from es_linconga.optimize.running.trials import RunReport
from es_linconga.optimize.study.censoring import AtLeast, AtMost, Between
from es_linconga.optimize.study.trial import Trial

__all__ = [
    "Assessment",
    "AtLeast",
    "AtMost",
    "Between",
    "Comparison",
    "FrontAssessment",
    "FrontPoint",
    "Importance",
    "Optimizer",
    "Prediction",
    "Recommendation",
    "RunReport",
    "Trial",
]
__getattr__ = partial(moved_name, __name__)
