"""An Optuna pruner that stops a run once it is sure not to become the best."""

from copy import copy
from weakref import WeakKeyDictionary

from optuna.distributions import FloatDistribution
from optuna.pruners import BasePruner
from optuna.storages import BaseStorage
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.optuna.space import OptunaSpace
from es_linconga.integrations.optuna.trials import all_trials, read_study, running_trial
from es_linconga.optimize.answers.pruning import Judge, Latest, as_last_step, as_risk

_ENDED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
_Reading = tuple[OptunaSpace, Judge] | None
# By storage and study name. They live here to stay out of pickles.
_LATEST: WeakKeyDictionary[BaseStorage, dict[str, Latest[_Reading]]] = WeakKeyDictionary()


class PruneWhenSure(BasePruner):
    """Stops a trial once a forecast of its learning curve says that it will not become the best.

    It works with any sampler. The forecast uses the trial's reports, its parameters and the study's
    other runs, and nothing is pruned while those are too few. All its state lives in the study's
    storage.

    Args:
        confidence: The probability that the forecast must reach, between 0.5 and 1.
        max_step: The last step of a whole run. Nothing is pruned from there on. By default it is
            the last step of the longest run that has completed.

    Raises:
        ValueError: If an argument is not valid.
    """

    def __init__(self, confidence: float = 0.98, *, max_step: int | None = None) -> None:
        self._risk = as_risk(confidence)
        self._max_step = as_last_step(max_step)

    @ordinary_torch()
    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        ended = [one for one in all_trials(study) if one.state in _ENDED]

        def read(count: int) -> _Reading:
            found = read_study(study, ended[:count])
            found = found or read_study(study, list(map(_with_a_parameter, ended[:count])))
            return found and (found[0], Judge(found[1]))

        latest = _LATEST.setdefault(study._storage, {}).setdefault(study.study_name, Latest())
        identities = [one.datetime_complete for one in ended]
        reading = latest.get(identities, [one.state is TrialState.PRUNED for one in ended], read)
        if reading is None:
            return False
        space, judge = reading
        own = running_trial(trial, space, judge.task)
        return judge.chance_of_best(own, self._max_step) < self._risk


def _with_a_parameter(trial: FrozenTrial) -> FrozenTrial:
    """Where no parameter varies, the runs are repeats of one setting, and their curves decide."""
    other = copy(trial)
    other.params, other.distributions = {"setting": 0.5}, {"setting": FloatDistribution(0, 1)}
    return other
