"""Entropy Search for BoTorch, on Gaussian probabilities under linear constraints.

The names in `__all__` are public, and so are those in `plotting` and `integrations` that the
reference in docs/reference lists. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from es_linconga._compat import moved as _moved  # noqa: F401
from es_linconga._core.reporting import ReliabilityWarning
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.gaussian.probability import LogProbability, log_probability
from es_linconga.gaussian.sampling import sample_truncated
from es_linconga.minimum.probability import MinimumProbability, probability_of_minimum
from es_linconga.minimum.sampling import sample_given_minimum
from es_linconga.space import Categorical, Integer, Real

if TYPE_CHECKING:
    from es_linconga.acquisition import EntropySearch, ParetoEntropySearch
    from es_linconga.integrations.scipy import minimize
    from es_linconga.optimize import (
        Assessment,
        FrontAssessment,
        FrontPoint,
        Optimizer,
        Recommendation,
        RunReport,
        Trial,
    )

__version__ = "0.3.0"
__all__ = [
    "Assessment",
    "Categorical",
    "EntropySearch",
    "FrontAssessment",
    "FrontPoint",
    "Integer",
    "LogProbability",
    "MinimumProbability",
    "Optimizer",
    "ParetoEntropySearch",
    "Real",
    "Recommendation",
    "ReliabilityWarning",
    "RunReport",
    "Trial",
    "log_probability",
    "minimize",
    "probability_of_minimum",
    "sample_given_minimum",
    "sample_truncated",
]

# These load BoTorch, which users of the Gaussian engine alone should not wait for.
_LAZY = {
    "Assessment": "es_linconga.optimize",
    "EntropySearch": "es_linconga.acquisition",
    "FrontAssessment": "es_linconga.optimize",
    "FrontPoint": "es_linconga.optimize",
    "Optimizer": "es_linconga.optimize",
    "ParetoEntropySearch": "es_linconga.acquisition",
    "Recommendation": "es_linconga.optimize",
    "RunReport": "es_linconga.optimize",
    "Trial": "es_linconga.optimize",
    "minimize": "es_linconga.integrations.scipy",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with ordinary_torch():  # BoTorch makes tensors as it loads
        return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
