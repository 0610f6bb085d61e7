"""An Ax early-stopping strategy that stops a run once it is sure not to become the best."""

from typing import Any

from ax.early_stopping.strategies import BaseEarlyStoppingStrategy

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.ax.experiment import to_study, unsupported
from es_linconga.integrations.ax.space import AxSpace
from es_linconga.optimize.answers.pruning import Judge, as_last_step, as_risk


class PruneWhenSure(BaseEarlyStoppingStrategy):
    """Stops a trial once a forecast of its learning curve says that it will not become the best.

    Give it to `Client.set_early_stopping_strategy`. It reads the objective's data that were
    attached with a `progression`, and works with any generation strategy. A batch trial is never
    stopped.

    Args:
        confidence: The probability that the forecast must reach, between 0.5 and 1.
        max_step: The last progression of a whole run. Nothing is stopped from there on. By default
            it is the last of the longest run that has completed.

    Raises:
        ValueError: If an argument is not valid. Later, if the experiment has several objectives,
            relative outcome constraints, tasks or fidelities.
    """

    def __init__(self, confidence: float = 0.98, *, max_step: float | None = None) -> None:
        super().__init__()
        self.confidence = 1 - as_risk(confidence)
        self.max_step = None if max_step is None else as_last_step(max_step)

    def _is_harmful(self, trial_indices: set[int], experiment: Any) -> bool:
        """Never: it stops nothing until the experiment's own curves show that it is safe."""
        return False

    @ordinary_torch()
    def _should_stop_trials_early(
        self, trial_indices: set[int], experiment: Any, current_node: Any = None
    ) -> dict[int, str | None]:
        if what := unsupported(experiment):
            raise ValueError(f"the experiment has {what}, which PruneWhenSure does not support")
        space = AxSpace(experiment.search_space)
        study = to_study(experiment, space, experiment.lookup_data(), running=trial_indices)
        judge = Judge(study)
        chances = {
            trial.number: judge.chance_of_best(trial, as_last_step(self.max_step))
            for trial in study.trials
            if trial.state == "pending"
        }
        return {
            index: f"Its chance of becoming the best trial is {chance:.2%}."
            for index, chance in chances.items()
            if chance < as_risk(self.confidence)
        }
