"""The public names, as the manual's reference lists them."""

import inspect
import pkgutil
import re
from pathlib import Path

REFERENCE = Path(__file__).parents[1] / "docs" / "reference"
# Users get these from the package, and do not build them.
RESULTS = {
    "Assessment",
    "Comparison",
    "Importance",
    "Prediction",
    "FrontAssessment",
    "FrontPoint",
    "Trial",
    "Recommendation",
    "RunReport",
    "LogProbability",
    "MinimumProbability",
    "TruncatedMoments",
    "ReliabilityWarning",
}
_WITH_METHODS = {"Optimizer", "Assessment", "FrontAssessment"}
_INTERNAL = {"Optimizer.study", "Assessment.subject", "FrontAssessment.subject"}


def public_objects():
    """Each name with its object, and after a class its methods and properties."""
    pages = "".join(page.read_text() for page in sorted(REFERENCE.glob("*.md")))
    found = {}
    for name in re.findall(r"^::: es_linconga\.(\S+)", pages, re.MULTILINE):
        found[name] = value = pkgutil.resolve_name(f"es_linconga.{name}")
        members = [key for key in dir(value) if not key.startswith("_") and name in _WITH_METHODS]
        found |= {f"{name}.{member}": getattr(value, member) for member in members}
    return {name: value for name, value in found.items() if name not in _INTERNAL}


def signatures():
    """For each public name that users call, its signature without annotations."""
    found = {}
    for name, value in public_objects().items():
        if callable(value) and name not in RESULTS:
            parameters = inspect.signature(value).parameters.values()
            found[name] = inspect.Signature(
                [one.replace(annotation=one.empty) for one in parameters]
            )
    return found
