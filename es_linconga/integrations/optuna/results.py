"""Ranges, censored values and blocks for an Optuna study. They are kept as user attributes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.study import Study
from optuna.trial import Trial

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations import notes
from es_linconga.integrations.notes import NOTE
from es_linconga.integrations.optuna.trials import (
    all_trials,
    note_of,
    objective_names,
    output_name,
    read_study,
    running_trial,
)
from es_linconga.optimize.study.blocks import Block
from es_linconga.optimize.study.task import ValueRange


def configure(
    study: Study,
    *,
    value_range: ValueRange | None = None,
    blocks: Iterable[Block] | int | None = None,
) -> None:
    """Store a value range or shared blocks with a study, replacing any earlier call.

    Args:
        study: The study. `EntropySearchSampler`, `assess` and `StopWhenSure` read what is stored.
        value_range: As for `Optimizer`. Objectives go by the names that `assess` gives them, and a
            constraint is "constraint " and its key.
        blocks: As for `Optimizer`. The objective must then call `suggest_block`.

    Raises:
        ValueError: If an argument is not valid.
    """
    if not isinstance(study, Study):
        raise ValueError(f"study must be an Optuna Study, not {type(study).__name__}")
    objectives = objective_names(study)
    note = notes.study_note(value_range, blocks, objectives)
    others = (name for name in note["value_range"] if name not in objectives)
    if unknown := [name for name in others if not str(name).startswith(output_name(""))]:
        raise ValueError(f"value_range names {unknown}, but the objectives are {objectives}")
    study.set_user_attr(NOTE, note)


@ordinary_torch()
def suggest_block(trial: Trial) -> Any:
    """The block to run a trial on. Call this after its parameters have been suggested.

    Args:
        trial: A running trial of a study that has `blocks`.

    Raises:
        ValueError: If the study has no `blocks`, or this setting has run on them all.
    """
    if not (blocks := notes.blocks_in(note_of(trial.study))):
        raise ValueError("suggest_block needs blocks: call configure(study, blocks=...) first")
    if (block := notes.block_in(trial.user_attrs.get(NOTE, {}))) is None:
        trials = all_trials(trial.study)
        block = blocks[0]
        if found := read_study(trial.study, [one for one in trials if one.number != trial.number]):
            space, study = found
            own = running_trial(trials[trial.number], space, study.task)
            block = notes.next_block(study, own.params)
        trial.set_user_attr(NOTE, trial.user_attrs.get(NOTE, {}) | {"block": block})
    return block


def record(
    trial: Trial,
    value: Any,
    *,
    block: Block | None = None,
    constraints: Mapping[str, Any] | None = None,
) -> Any:
    """Store a censored value or a block with a trial, and return the number for Optuna.

    Optuna itself sees a censored value as its finite end, or as the middle of a `Between`.

    Args:
        trial: A running trial.
        value: A number, an `AtLeast`, an `AtMost` or a `Between`, or one for each objective.
        block: As for `Optimizer.tell`.
        constraints: Such values by key, which are passed on to `trial.set_constraint`.

    Raises:
        ValueError: If an argument is not valid. Nothing is stored then.
    """
    objectives = objective_names(trial.study)
    values = list(value) if isinstance(value, Sequence) else [value]
    if len(values) != len(objectives):
        raise ValueError(f"value must have one entry for each of {objectives}, not {value!r}")
    named = dict(zip(objectives, values, strict=True))
    named |= {output_name(key): one for key, one in (constraints or {}).items()}
    old = trial.user_attrs.get(NOTE, {})
    note, numbers = notes.trial_note(old, note_of(trial.study), named, block)
    for key in constraints or ():
        trial.set_constraint(key, numbers[output_name(key)])
    trial.set_user_attr(NOTE, note)
    returned = [numbers[name] for name in objectives]
    return returned if isinstance(value, Sequence) else returned[0]
