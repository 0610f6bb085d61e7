"""Entropy Search for BoTorch, on Gaussian probabilities under linear constraints."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from es_linconga.gaussian.probability import log_probability
from es_linconga.gaussian.reporting import ReliabilityWarning
from es_linconga.gaussian.sampling import sample_truncated
from es_linconga.minimum.probability import probability_of_minimum
from es_linconga.minimum.sampling import sample_given_minimum

if TYPE_CHECKING:
    from es_linconga.acquisition import EntropySearch
    from es_linconga.optimize import minimize

__version__ = "0.1.0"
__all__ = [
    "EntropySearch",
    "ReliabilityWarning",
    "log_probability",
    "minimize",
    "probability_of_minimum",
    "sample_given_minimum",
    "sample_truncated",
]

# These load BoTorch, which users of the Gaussian engine alone should not wait for.
_LAZY = {"EntropySearch": "es_linconga.acquisition", "minimize": "es_linconga.optimize"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
