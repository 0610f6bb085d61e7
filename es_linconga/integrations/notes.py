"""What Optuna and Ax have no place for, as plain JSON that they store with a study or a trial.

A study's note has `value_range` and `blocks`. A trial's has its `block`, and the two ends of each
value that is `censored`, by name.
"""

from collections.abc import Mapping
from typing import Any

from es_linconga._core.checks import as_limits
from es_linconga.optimize.search.planner import announced_trial
from es_linconga.optimize.study.blocks import Block, Blocks, as_optional_block
from es_linconga.optimize.study.censoring import Censored, censored_between, stored_ends
from es_linconga.optimize.study.settings import Settings
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task, checked_ranges
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.space import Params

NOTE = "es_linconga:note"
Note = dict[str, Any]


def study_note(value_range: object, blocks: object, objectives: list[str]) -> Note:
    """From the user's arguments. A range may name any output, since some come only with trials."""
    names = list(value_range) if isinstance(value_range, Mapping) else objectives
    ranges = checked_ranges(value_range, tuple(objectives), tuple(names))
    return {
        "value_range": {name: stored_ends(Censored(*own)) for name, own in ranges.items()},
        "blocks": None if blocks is None else list(Blocks(blocks).labels),
    }


def ranges_in(note: Note) -> dict[str, tuple[float, float]]:
    return {name: as_limits(name, pair) for name, pair in note.get("value_range", {}).items()}


def blocks_in(note: Note) -> list[Block] | None:
    return note.get("blocks") and list(map(_with_tuples, note["blocks"]))


def trial_note(
    old: Note, study: Note, values: Mapping[str, Any], block: object
) -> tuple[Note, dict[str, Any]]:
    """The note for some values by name, and those values with a number for each censored one."""
    label = as_optional_block(block)
    label = block_in(old) if label is None else label
    censored = {name: one for name, one in values.items() if isinstance(one, Censored)}
    if blocks := blocks_in(study):
        Blocks(blocks).check(label)
        if censored:
            raise ValueError("blocks cannot go with a censored value. Tell each result as a number")
    ends = {name: stored_ends(one) for name, one in censored.items()}
    numbers = {**values, **{name: one.nominal for name, one in censored.items()}}
    for name, (low, high) in ranges_in(study).items():
        told = numbers.get(name)
        told = told[0] if isinstance(told, tuple) else told
        if told is not None and abs(told) < float("inf") and not low <= told <= high:
            raise ValueError(
                f"{told!r} for {name!r} is outside its value_range, {low:g} to {high:g}"
            )
    return {"block": label, "censored": ends}, numbers


def block_in(note: Note) -> Block | None:
    return _with_tuples(note.get("block"))


def censored_in(note: Note) -> dict[str, Censored]:
    return {name: censored_between(*ends) for name, ends in note.get("censored", {}).items()}


def _with_tuples(stored: Any) -> Any:
    return tuple(map(_with_tuples, stored)) if isinstance(stored, list | tuple) else stored


def checked_study(task: Task, trials: list[Trial]) -> Study:
    """A trial may still be running without its block, or have failed before it got one."""
    if task.blocks is not None:
        trials = [
            one
            for one in trials
            if one.block is not None or one.has_succeeded or not one.has_result
        ]
    if task.blocks is not None or task.arguments["value_range"]:
        for trial in (trial for trial in trials if trial.has_result):
            try:
                task.check_trial(trial)
            except ValueError as error:
                raise ValueError(f"trial {trial.number} does not fit the study: {error}") from error
    return Study(task, trials)


def next_block(study: Study, params: Params) -> Block | None:
    """Every worker must go through the blocks in one order, so no user's seed has a say."""
    return announced_trial(study, Settings("default", None, seed=0), params).block
