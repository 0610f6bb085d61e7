"""An Optuna sampler on the same suggestion path as `minimize`."""

import hashlib
import threading
from typing import Any

import torch
from torch import Tensor

from es_linconga.extras import require

require("optuna", "optuna", "optuna")

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from es_linconga.gaussian.inputs import check_choice, check_count
from es_linconga.gaussian.randomness import draw_seed, make_generator
from es_linconga.integrations.optuna_trials import PROPOSAL, StudySpace, shared_distributions
from es_linconga.optimize.model import fit_model
from es_linconga.optimize.search import distance_to
from es_linconga.optimize.suggestion import POLICIES, explore, seeks_information, suggest

_ATTEMPTS = 8
# Threads take turns, so each sees what the others proposed. It lives here to stay out of pickles.
_TURN = threading.Lock()


class EntropySearchSampler(BaseSampler):
    """Gaussian-process tuning by Entropy Search, mixed with expected improvement.

    The GP covers the parameters that all completed trials share. Optuna's TPE samples the rest.
    All state lives in the study's storage, so any number of processes can share a study.

    Args:
        n_startup_trials: Random trials to complete before the model is used.
        seed: Makes a sequential study repeatable. Workers may share a seed.
        policy: As for `minimize`.
    """

    def __init__(
        self, *, n_startup_trials: int = 10, seed: int | None = None, policy: str = "default"
    ) -> None:
        check_count("n_startup_trials", -1 if n_startup_trials is None else n_startup_trials, 0)
        check_choice("policy", policy, POLICIES)
        self._n_startup_trials, self._policy = n_startup_trials, policy
        self._seed = draw_seed(make_generator(seed))

    def _seed_for(self, trial: FrozenTrial, name: str = "") -> int:
        """Trial numbers are unique within a study, so no two workers draw the same numbers."""
        digest = hashlib.sha256(f"{self._seed} {trial.number} {name}".encode()).digest()
        return int.from_bytes(digest[:4])

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return shared_distributions(_trials(study))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        _check_single_objective(study)
        if not search_space:
            return {}
        space = StudySpace(search_space)
        with _TURN:
            return self._propose(study, trial, space)

    def _propose(self, study: Study, trial: FrozenTrial, space: StudySpace) -> dict[str, Any]:
        generator = make_generator(self._seed_for(trial))
        others = _others(study, trial)
        seen = space.observations(others, maximize=study.direction == StudyDirection.MAXIMIZE)
        num_scored = sum(
            other.state in (TrialState.COMPLETE, TrialState.PRUNED) for other in others
        )
        fitted = None
        if seen.has_value and num_scored >= self._n_startup_trials:
            fitted = fit_model(seen.points, seen.values, space.categories)
        by_information = seeks_information(self._policy, trial.number, len(seen.pending))
        pending = seen.pending
        for _ in range(_ATTEMPTS):
            if fitted is None:
                point = explore(space, torch.cat([seen.points, pending]), generator)
            else:
                point = suggest(space, fitted, seen.failed, pending, by_information, generator)
            # Announce first and look second: of two processes that race to one point, at least
            # one then sees the other. Samplers have no public way to annotate a trial.
            study._storage.set_trial_system_attr(trial._trial_id, PROPOSAL, space.announce(point))
            was_unavoidable = distance_to(point, pending) <= space.margin
            pending = self._claimed_meanwhile(study, trial, space, others)
            if was_unavoidable or distance_to(point, pending) > space.margin:
                break
        return space.to_params(point)

    @staticmethod
    def _claimed_meanwhile(
        study: Study, trial: FrozenTrial, space: StudySpace, before: list[FrozenTrial]
    ) -> Tensor:
        """The points of all other trials that had not finished when the model was fitted."""
        known = {other.number for other in before if other.state.is_finished()}
        return space.points([t for t in _others(study, trial) if t.number not in known])[0]

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        _check_single_objective(study)
        seed = self._seed_for(trial, param_name)
        num_complete = len(study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,)))
        sampler: BaseSampler = RandomSampler(seed)
        if num_complete >= max(self._n_startup_trials, 1):
            sampler = TPESampler(n_startup_trials=0, multivariate=False, seed=seed)
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        _check_single_objective(study)


def _check_single_objective(study: Study) -> None:
    if len(study.directions) > 1:
        raise ValueError(
            f"EntropySearchSampler does not support multi-objective studies; this one has "
            f"{len(study.directions)} objectives"
        )


def _trials(study: Study) -> list[FrozenTrial]:
    trials = study.get_trials(deepcopy=False)
    if any(trial.constraints for trial in trials):
        raise ValueError(
            "EntropySearchSampler does not support trial constraints. Add a penalty to the "
            "objective, or use a sampler that does, such as GPSampler."
        )
    return trials


def _others(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    return [other for other in study.get_trials(deepcopy=False) if other.number != trial.number]
