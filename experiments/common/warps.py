"""Our model transforms each output before it fits a GP. This hands a peer the same transforms."""

from collections.abc import Mapping, Sequence
from typing import Any

import optuna
import torch
from optuna.trial import FrozenTrial, TrialState
from torch import Tensor

from es_linconga import Optimizer
from es_linconga.integrations.optuna.trials import read_study
from es_linconga.models.regression import Regression
from es_linconga.optimize.study.study import Study

WITH_OUR_WARPS = " with our warps"  # ends the name of such a peer


def warped_outputs(study: Study) -> dict[str, Tensor]:
    """Each output's values, for trials that are all complete. A constraint is met up to zero."""
    found = {}
    for name in study.task.objectives:
        told = [trial.outcomes[name].value for trial in study.trials]
        found[name] = study.objectives[name].warp.forward(torch.tensor(told, dtype=torch.float64))
    for name in study.task.constraints:
        model = study.models[name]
        if isinstance(model, Regression):
            found[name] = model.limits.excess(model.warp.forward(model.measurements.values))
        else:  # its values are only passes and fails
            found[name] = study.task.outputs[name].limits.excess(model.measurements.values)
    return found


def as_study(
    space: Mapping[str, Any], settings: Sequence[dict], values: Sequence[Any], **options: Any
) -> Study:
    """`values` are as `Optimizer.tell` takes them, and `options` as `Optimizer` does."""
    optimizer = Optimizer(space, seed=0, **options)
    for params, value in zip(settings, values, strict=True):
        optimizer.tell(params, value)
    return optimizer.study


class WarpedGPSampler(optuna.samplers.GPSampler):
    """For each trial, it sees a copy of the study in which all values have our current warps."""

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict
    ) -> dict[str, Any]:
        done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        ours = read_study(study, done)[1]
        outputs = warped_outputs(ours)
        copy = optuna.create_study(directions=study.directions)
        for number, one in enumerate(done):
            copy.add_trial(
                optuna.trial.create_trial(
                    params=one.params,
                    distributions=one.distributions,
                    values=[float(outputs[name][number]) for name in ours.task.objectives],
                    constraints={n: float(outputs[n][number]) for n in ours.task.constraints},
                )
            )
        copy.ask()
        return super().sample_relative(copy, copy.trials[-1], search_space)
