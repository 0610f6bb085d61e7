"""The API reference, from the signatures and docstrings of the public names."""

import inspect
import pkgutil
import re
import textwrap
from typing import Any

INTRODUCTION = """\
# API reference

This page is made from the docstrings by `python -m experiments.manual`. Names are in `es_linconga`
unless a module is given. [Shapes](architecture.md#shapes) use the same letters throughout.

A `seed` leaves torch's global generator alone. Bad input raises a `ValueError` that names the
argument. A result that should not be trusted comes with a `ReliabilityWarning`.
"""
NAMES = [
    "Optimizer",
    "Real",
    "Integer",
    "Categorical",
    "Trial",
    "Recommendation",
    "RunReport",
    "Assessment",
    "FrontAssessment",
    "FrontPoint",
    "minimize",
    "integrations.optuna.EntropySearchSampler",
    "integrations.optuna.PruneWhenSure",
    "integrations.optuna.assess",
    "integrations.optuna.StopWhenSure",
    "integrations.ax.generation_strategy",
    "integrations.ax.PruneWhenSure",
    "integrations.ax.assess",
    "integrations.sklearn.EntropySearchCV",
    "EntropySearch",
    "ParetoEntropySearch",
    "log_probability",
    "LogProbability",
    "sample_truncated",
    "probability_of_minimum",
    "MinimumProbability",
    "sample_given_minimum",
    "plotting.plot_posterior",
    "plotting.plot_pmin",
    "plotting.plot_acquisition",
    "plotting.plot_assessment",
    "plotting.plot_front",
    "ReliabilityWarning",
]
# Users get these from the package, and do not build them.
RESULTS = {
    "Assessment",
    "FrontAssessment",
    "FrontPoint",
    "Trial",
    "Recommendation",
    "RunReport",
    "LogProbability",
    "MinimumProbability",
    "ReliabilityWarning",
}
INTERNAL = ("Optimizer.study",)
WITH_METHODS = {"Optimizer", "Assessment", "FrontAssessment"}
_COLUMNS = {"Args": "Argument", "Attributes": "Attribute"}


def public_objects() -> dict[str, Any]:
    """Each documented name with its object, and after a class its methods and properties."""
    found = {}
    for name in NAMES:
        found[name] = value = pkgutil.resolve_name(f"es_linconga.{name}")
        members = [key for key in vars(value) if not key.startswith("_") and name in WITH_METHODS]
        found |= {f"{name}.{member}": getattr(value, member) for member in members}
    return {name: value for name, value in found.items() if name not in INTERNAL}


def arguments(value: Any) -> list[inspect.Parameter]:
    """The arguments of a callable, without `self` or annotations."""
    parameters = inspect.signature(value).parameters.values()
    return [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]


def sections(value: Any) -> tuple[str, dict[str, str]]:
    """A docstring's opening text, and the text under each heading."""
    opening, *parts = re.split(r"\n+(\w+):\n", inspect.getdoc(value) or "")
    return opening, dict(zip(parts[::2], map(textwrap.dedent, parts[1::2]), strict=True))


def entries(section: str) -> dict[str, str]:
    """The description of each name in a section, on one line."""
    lines = re.sub(r"\n +", " ", section).splitlines()
    return dict(line.split(": ", 1) for line in lines)


def _describe(name: str, value: Any) -> list[str]:
    paragraphs = [f"{'###' if name.split('.')[0] in WITH_METHODS and '.' in name else '##'} {name}"]
    if callable(value) and name not in RESULTS:
        call = f"{name}{inspect.Signature(arguments(value))}"
        paragraphs.append(f"```text\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```")
    opening, headed = sections(value)
    paragraphs.append(opening)
    for heading, text in headed.items():
        if heading in _COLUMNS:
            rows = [f"| `{key}` | {meaning} |" for key, meaning in entries(text).items()]
            paragraphs.append(
                "\n".join([f"| {_COLUMNS[heading]} | Meaning |", "| --- | --- |", *rows])
            )
        else:
            paragraphs.append(textwrap.fill(f"**{heading}** {' '.join(text.split())}", 100))
    return paragraphs


def reference() -> str:
    described = (text for entry in public_objects().items() for text in _describe(*entry))
    return "\n\n".join([INTRODUCTION.rstrip(), *described]) + "\n"
