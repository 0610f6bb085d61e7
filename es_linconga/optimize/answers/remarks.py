"""The sentences that both kinds of assessment say about their trials, past and future."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from es_linconga.optimize.answers.findings import Findings
from es_linconga.optimize.answers.insights.gain import find_gains
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.printout import as_percent, as_setting, listed, shown, to_digits

MORE_TRIALS = 25  # the number for which the chance of a gain has a benchmark
_NAMED = 5  # untried choices of a parameter
_COUNTED = {
    "failed": ("failed", "failed"),
    "pruned": ("was pruned", "were pruned"),
    "censored": ("is censored (only a bound is known)", "are censored (only a bound is known)"),
    "retracted": ("was retracted", "were retracted"),
}


def remarks_on(findings: Findings) -> list[str]:
    """What a reader should know of the trials, beside their results."""
    counts = Counter(status for _, status in {*findings.subject.statuses()})
    parts = [
        (counts[kind], one[counts[kind] > 1]) for kind, one in _COUNTED.items() if counts[kind]
    ]
    words = [
        f"{count}{' of the trials' * (n == 0)} {verb}" for n, (count, verb) in enumerate(parts)
    ]
    found = [f"{listed(words)}."] if words else []
    untried: dict[str, list[Any]] = {}
    for name, choice in findings.untried:
        untried.setdefault(name, []).append(choice)
    for name, choices in untried.items():
        more = f" and {len(choices) - _NAMED} more" * (len(choices) > _NAMED)
        named = ", ".join(map(shown, choices[:_NAMED])) + more
        found.append(f"No trial has finished with {name} = {named}. The bound allows for that.")
    found += findings.caveats
    for (name, sign), own in zip(findings.signs.items(), findings.ranges, strict=True):
        if any(sign * point.values[name] == own.low for point in findings.front):
            what = "The result" if len(findings.signs) == 1 else f"The best {name}"
            end = "floor" if sign > 0 else "ceiling"
            found.append(f"{what} is at the {end} of its range, which nothing can pass.")
    return found


def trials_by_chance(subject: Subject | None, chances: Iterable[tuple[int, float]]) -> list[str]:
    """An indented line for each trial, by its number, with its chance and its setting."""
    trials = {trial.number: trial for trial in subject.study.trials} if subject else {}
    lines = []
    for number, chance in chances:
        own = trials.get(number)
        setting = (
            as_setting(subject.naming.outward(own.params), own.labels) if subject and own else ""
        )
        lines.append(f"  #{number} ({as_percent(chance)})  {setting}".rstrip())
    return lines


def likely_gains(subject: Subject, trials: int = MORE_TRIALS) -> np.ndarray:
    """`2 x k`: what so many trials have an even chance of gaining, and one chance in ten."""
    return np.quantile(subject.remembered(find_gains, trials), [0.5, 0.9], 0, method="lower")


def what_more_may_gain(subject: Subject | None) -> list[str]:
    """A sentence for each objective. Constant values give no scale, so they have none."""
    if subject is None:
        return []
    study, found = subject.study, []
    if not study.has_units:  # duels hardly show how large a lead is
        chance = as_percent((subject.remembered(find_gains, MORE_TRIALS) > 0).mean())
        return [f"The chance that {MORE_TRIALS // 2} more duels find a better setting is {chance}."]
    for name, (even, lucky) in zip(study.task.objectives, likely_gains(subject).T, strict=True):
        if name in study.constant or np.isinf(lucky):
            continue
        start = f"{MORE_TRIALS} more trials"
        if study.task.has_a_front:  # the bound is on all the objectives at once, so may be less
            start = f"In {name} alone, somewhere along the front, {start}"
        words = [f"gaining {to_digits(one)} or more" for one in (even, lucky)]
        if even > 0:
            found.append(f"{start} have an even chance of {words[0]}, and 1 in 10 of {words[1]}.")
        elif lucky > 0:
            found.append(
                f"{start} will probably gain nothing, with a 1 in 10 chance of {words[1]}."
            )
        else:
            found.append(f"{start} have less than a 1 in 10 chance of gaining anything.")
    return found
