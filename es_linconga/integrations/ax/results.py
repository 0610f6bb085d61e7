"""Ranges, censored values and blocks for an Ax experiment. Ax stores them as its properties."""

from collections.abc import Iterable, Mapping
from typing import Any

from ax.api.client import Client

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations import notes
from es_linconga.integrations.ax.experiment import experiment_of, to_study
from es_linconga.integrations.ax.space import AxSpace
from es_linconga.integrations.notes import NOTE
from es_linconga.optimize.study.blocks import Block
from es_linconga.optimize.study.task import Constraints


def configure(
    client: Client,
    *,
    value_range: Constraints | None = None,
    blocks: Iterable[Block] | int | None = None,
) -> None:
    """Store a value range or shared blocks with an experiment, replacing any earlier call.

    Args:
        client: A client whose objective is configured. `generation_strategy` and `assess` read what
            is stored.
        value_range: A pair `(low, high)` that a metric cannot leave, by its name.
        blocks: As for `Optimizer`. Each trial must then run on the one from `suggest_block`.

    Raises:
        ValueError: If an argument is not valid.
    """
    experiment = experiment_of(client)
    if not isinstance(value_range, Mapping | None):
        raise ValueError(f"value_range must map names of metrics to pairs, not {value_range!r}")
    if unknown := [name for name in value_range or () if name not in experiment.metrics]:
        raise ValueError(
            f"value_range names {unknown}, but the metrics are {[*experiment.metrics]}"
        )
    experiment._properties[NOTE] = notes.study_note(value_range, blocks, [])
    client._save_experiment_to_db_if_possible(experiment=experiment)


@ordinary_torch()
def suggest_block(client: Client, trial_index: int) -> Any:
    """The block to run a trial on.

    Args:
        client: A client whose experiment has `blocks`.
        trial_index: The index of a trial with one arm.

    Raises:
        ValueError: If there are no `blocks`, or this setting has run on them all.
    """
    experiment, trial = _trial_of(client, trial_index)
    if not notes.blocks_in(experiment._properties.get(NOTE, {})):
        raise ValueError("suggest_block needs blocks: call configure(client, blocks=...) first")
    if (block := notes.block_in(trial._properties.get(NOTE, {}))) is None:
        space = AxSpace(experiment.search_space)
        study = to_study(experiment, space, experiment.lookup_data(), running=experiment.trials)
        block = notes.next_block(
            study, space.to_internal(space.backfilled(trial.arms[0].parameters))
        )
        trial._properties[NOTE] = {"block": block}
        client._save_or_update_trial_in_db_if_possible(experiment=experiment, trial=trial)
    return block


def record(
    client: Client, trial_index: int, raw_data: Mapping[str, Any], *, block: Block | None = None
) -> None:
    """Complete a trial, as `Client.complete_trial` does, with censored values or a block.

    Ax itself sees a censored value as its finite end, or as the middle of a `Between`.

    Args:
        client: The experiment's client.
        trial_index: The index of a running trial.
        raw_data: For each metric, a value as Ax takes it, or an `AtLeast`, an `AtMost` or a
            `Between`.
        block: As for `Optimizer.tell`.

    Raises:
        ValueError: If an argument is not valid. Nothing is recorded then.
    """
    experiment, trial = _trial_of(client, trial_index)
    if trial.status.is_terminal:
        raise ValueError(f"trial {trial_index} has already ended")
    old, of_the_study = trial._properties.get(NOTE, {}), experiment._properties.get(NOTE, {})
    trial._properties[NOTE], numbers = notes.trial_note(old, of_the_study, raw_data, block)
    try:
        client.complete_trial(trial_index, numbers)
    except BaseException:
        trial._properties[NOTE] = old
        raise


def _trial_of(client: Client, trial_index: int) -> tuple[Any, Any]:
    experiment = experiment_of(client)
    if trial_index not in experiment.trials:
        raise ValueError(f"trial_index is {trial_index!r}, which is no trial of this experiment")
    return experiment, experiment.trials[trial_index]
