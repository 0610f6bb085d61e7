"""Entropy Search for BoTorch, on Gaussian probabilities under linear constraints.

The names in `__all__` are public, and so are those in `plotting` and `integrations` that the
reference in docs/reference lists. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from es_linconga._compat import moved as _moved  # noqa: F401
from es_linconga._core import forking as _forking  # noqa: F401

if TYPE_CHECKING:
    from es_linconga._core.reporting import ReliabilityWarning
    from es_linconga.acquisition import EntropySearch, ParetoEntropySearch, SkewPairwiseGP
    from es_linconga.gaussian.critical import critical_value
    from es_linconga.gaussian.moments import TruncatedMoments, truncated_moments
    from es_linconga.gaussian.probability import LogProbability, log_probability
    from es_linconga.gaussian.sampling import sample_truncated
    from es_linconga.integrations.scipy import minimize
    from es_linconga.minimum.probability import MinimumProbability, probability_of_minimum
    from es_linconga.minimum.sampling import sample_given_minimum
    from es_linconga.optimize import (
        Assessment,
        AtLeast,
        AtMost,
        Between,
        Comparison,
        FrontAssessment,
        FrontPoint,
        Importance,
        Optimizer,
        Prediction,
        Recommendation,
        RunReport,
        Trial,
    )
    from es_linconga.space import Categorical, Integer, Real

__version__ = "0.4.0"
__all__ = [
    "Assessment",
    "AtLeast",
    "AtMost",
    "Between",
    "Categorical",
    "Comparison",
    "EntropySearch",
    "FrontAssessment",
    "FrontPoint",
    "Importance",
    "Integer",
    "LogProbability",
    "MinimumProbability",
    "Optimizer",
    "ParetoEntropySearch",
    "Prediction",
    "Real",
    "Recommendation",
    "ReliabilityWarning",
    "RunReport",
    "SkewPairwiseGP",
    "Trial",
    "TruncatedMoments",
    "critical_value",
    "log_probability",
    "minimize",
    "probability_of_minimum",
    "sample_given_minimum",
    "sample_truncated",
    "truncated_moments",
]

# Each name is loaded when it is first used. Users of the Gaussian engine alone should not wait for
# BoTorch, nor a pool's worker processes for torch.
_NAMES_IN = {
    "_core.reporting": ["ReliabilityWarning"],
    "acquisition": ["EntropySearch", "ParetoEntropySearch", "SkewPairwiseGP"],
    "gaussian.critical": ["critical_value"],
    "gaussian.moments": ["TruncatedMoments", "truncated_moments"],
    "gaussian.probability": ["LogProbability", "log_probability"],
    "gaussian.sampling": ["sample_truncated"],
    "integrations.scipy": ["minimize"],
    "minimum.probability": ["MinimumProbability", "probability_of_minimum"],
    "minimum.sampling": ["sample_given_minimum"],
    "optimize": [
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
    ],
    "space": ["Categorical", "Integer", "Real"],
}
_LAZY = {name: module for module, names in _NAMES_IN.items() for name in names}


def __getattr__(name: str) -> Any:
    if name in ("gaussian", "minimum", "space"):  # programs reach these without importing them
        for public in (one for one, module in _LAZY.items() if module.startswith(name)):
            __getattr__(public)
        return globals()[name]
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from es_linconga._core.torch_modes import ordinary_torch

    with ordinary_torch():  # some modules make tensors as they load
        globals()[name] = getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
