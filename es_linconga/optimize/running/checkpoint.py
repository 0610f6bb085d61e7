"""Which history a run goes on from, when its checkpoint already exists."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial


def as_checkpoint(checkpoint: object) -> Path:
    """The user's path, made absolute, since an objective may change the working directory."""
    if not isinstance(checkpoint, str | os.PathLike):
        raise ValueError(f"checkpoint must be a string or a Path, not {checkpoint!r}")
    return Path(checkpoint).absolute()


def check_same_task(own: Task, saved: Task) -> None:
    differing = [name for name, value in own.arguments.items() if value != saved.arguments[name]]
    if differing:
        raise ValueError(
            f"checkpoint holds a study that differs in {differing}. Use another file, or load "
            "that one, call changed() and save it."
        )


def is_ahead(saved: Sequence[Trial], own: Sequence[Trial]) -> bool:
    """Whether to go on from the `saved` trials. If not, the optimiser's own hold them all."""
    if _continues(saved, own):
        return True
    if _continues(own, saved):
        return False
    raise ValueError(
        "checkpoint and this Optimizer each have trials that the other lacks. Use another file, "
        "or load that one and tell your results to it."
    )


def _continues(later: Sequence[Trial], earlier: Sequence[Trial]) -> bool:
    return len(later) >= len(earlier) and all(
        _extends(after, before) for after, before in zip(later, earlier, strict=False)
    )


def _extends(after: Trial, before: Trial) -> bool:
    """A trial that has a result can still gain rankings, and one that has only those a value."""
    count = len(before.retracted)
    if after.retracted[:count] != before.retracted:
        return False
    if len(after.retracted) > count:
        after = replace(after.retracted[count], retracted=before.retracted)
    if after.params != before.params or after.rankings[: len(before.rankings)] != before.rankings:
        return False
    is_open = not before.has_result or (bool(before.rankings) and not before.outcomes)
    return is_open or replace(after, rankings=before.rankings) == before
