"""Every trial as a row of text."""

import math
from collections.abc import Sequence
from typing import Any

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.printout import as_percent, as_text, to_digits
from es_linconga.optimize.study.trial import Outcome, Trial

_MAX_COLUMNS = 8  # of parameters. More would not fit a printed page, so they share one cell


@ordinary_torch()
def trial_table(subject: Subject, chances: Sequence[float]) -> list[list[str]]:
    """The first row has the headings. `chances` has that of being best, by the trials' numbers."""
    task, trials = subject.study.task, subject.study.trials
    names = subject.naming.names(task.space)
    settings = [subject.naming.outward(trial.params) for trial in trials]
    columns: list[tuple[str, list[Any]]] = [("trial", [f"#{trial.number}" for trial in trials])]
    for name in task.outputs:
        heading = "result" if task.objectives == (name,) else name
        columns.append((heading, [_outcome(trial.outcomes.get(name)) for trial in trials]))
    columns += [
        ("status", [status for _, status in subject.statuses()]),
        (
            "chance on the front" if task.has_a_front else "chance best",
            [
                as_percent(chances[t.number]) * t.has_result if t.number < len(chances) else ""
                for t in trials
            ],
        ),
    ]
    columns += [(n, [t.labels.get(n) for t in trials]) for n in task.space.label_names]
    if len(names) <= _MAX_COLUMNS:
        columns += [(n, [as_text(own[n]) if n in own else "" for own in settings]) for n in names]
    else:
        pairs = ([f"{n}={as_text(value)}" for n, value in own.items()] for own in settings)
        columns.append(("setting", list(map(", ".join, pairs))))
    columns += [
        ("block", [trial.block for trial in trials]),
        ("rankings", list(map(_places, trials))),
        ("retracted", [", ".join(_retracted(trial)) for trial in trials]),
    ]
    texts = [[name, *("" if one is None else as_text(one) for one in own)] for name, own in columns]
    return [list(row) for row in zip(*(own for own in texts if any(own[1:])), strict=True)]


def _outcome(outcome: Outcome | None) -> str:
    if outcome is None:
        return ""
    if (ends := outcome.censored) is not None:
        low, high = as_text(ends.low), as_text(ends.high)
        if math.isinf(ends.low) or math.isinf(ends.high):
            return f"≤ {high}" if math.isinf(ends.low) else f"≥ {low}"
        return f"{low} to {high}"
    if math.isnan(outcome.value):
        return "failed"
    return as_text(outcome.value) + (f" ± {to_digits(outcome.stderr)}" if outcome.stderr else "")


def _places(trial: Trial) -> str:
    return ", ".join(f"place {place + 1} in no. {number + 1}" for number, place in trial.rankings)


def _retracted(trial: Trial) -> list[str]:
    return [
        " / ".join(map(_outcome, own.outcomes.values())) or _places(own) for own in trial.retracted
    ]
