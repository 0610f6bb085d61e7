"""The report: the printout, the pictures and the trials, in the template `page.html`."""

import os
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from es_linconga._core.extras import require
from es_linconga._core.files import replace_atomically
from es_linconga.optimize.answers.printout import Printout
from es_linconga.optimize.answers.report.trial_table import trial_table

_START = b"<!doctype html"


def write_page(assessment: Any, printout: Printout, path: object, title: str) -> None:
    """`assessment` is of either kind."""
    path = _checked(path)
    require("matplotlib", "plot", "matplotlib")
    from es_linconga.optimize.answers.report import figures

    subject = assessment.subject
    study, task = subject.study, subject.study.task
    with figures.report_style():
        sections = [figures.section(subject, number) for number in range(len(task.objectives))]
        fronts = figures.fronts(assessment) if task.has_a_front else []
    goals = {name: "lower" if task.outputs[name].sign > 0 else "higher" for name in task.objectives}
    page = _template().render(
        title=title,
        printout=printout,
        num_results=len({trial.number for trial in study.trials if trial.has_result}),
        goals=goals if study.has_units else {},
        is_constrained=study.is_constrained,
        fronts=fronts,
        sections=sections,
        trials=trial_table(subject, assessment.p_front if fronts else assessment.p_best),
    )
    replace_atomically(path, page.encode(errors="backslashreplace"))


def _checked(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a string or a Path, not {path!r}")
    found = Path(path).resolve()
    if not found.parent.is_dir():
        raise FileNotFoundError(f"cannot write {found.name}: there is no folder {found.parent}")
    if found.exists() and found.suffix.lower() not in (".html", ".htm"):
        with found.open("rb") as file:  # a slip must not cost a saved study or a sheet of results
            if file.read(len(_START)) not in (_START, b""):
                raise ValueError(f"path is {found.name}, which exists and is no report")
    return found


@cache
def _template() -> Any:
    from jinja2 import Environment, StrictUndefined

    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    environment = Environment(autoescape=True, undefined=StrictUndefined, **options)
    return environment.from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
