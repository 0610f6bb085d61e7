"""An Optuna sampler that takes each trial from the planner."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler, RandomSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from es_linconga._core.checks import check_choice, check_count
from es_linconga._core.randomness import derive_seed, resolve_seed
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.optuna.distributions import (
    Distributions,
    are_same,
    first_equal,
    has_several_values,
    to_internal,
)
from es_linconga.integrations.optuna.earlier import first_value, summaries, translated
from es_linconga.integrations.optuna.evidence import Evidence
from es_linconga.integrations.optuna.space import OptunaSpace
from es_linconga.integrations.optuna.trials import (
    FIDELITY,
    PROPOSAL,
    all_trials,
    known_params,
    newly_claimed,
    to_study,
)
from es_linconga.optimize.search.planner import next_trial
from es_linconga.optimize.study.earlier import EarlierStudy
from es_linconga.optimize.study.settings import POLICIES, Policy, Settings
from es_linconga.optimize.study.task import check_number_of_objectives
from es_linconga.space.space import Params

_MAX_RACES = 8  # after these, two workers may share a point, and do not wait for ever
# Threads take turns, so each sees what the others proposed. It lives here to stay out of pickles.
_TURN = threading.Lock()


class _Guessed(Distributions):
    """A search space that was read from earlier trials. The objective may since have changed."""


class EntropySearchSampler(BaseSampler):
    """Gaussian-process tuning by Entropy Search, mixed with expected improvement.

    One GP covers all parameters, also conditional ones and those whose range has been edited.
    The study may have up to six `directions`. All state lives in the study's storage, so any
    number of processes can share a study.

    Args:
        n_startup_trials: How many trials must finish before the model is used.
        seed: Makes a sequential study repeatable. Workers may share a seed.
        policy: As for `Optimizer`.
        fidelity: The name of a numeric fidelity parameter, whose highest value is the target
            fidelity. Its cost is learnt from the trials' durations, or from their user attribute
            "es_linconga:cost". `study.best_trial` ignores fidelities, so use `assess`.
        earlier: Other studies of related tasks, as for `Optimizer`. Their results so far are
            copied. They choose most of the startup trials.

    Raises:
        ValueError: If an argument is not valid. Later, if the study has more than six objectives,
            no parameter that can be its `fidelity`, or none in common with an `earlier` study.
    """

    _fidelity: str | None = None  # for pickles of release 0.1.0
    _earlier: tuple[EarlierStudy, ...] = ()  # and of 0.2.0

    def __init__(
        self,
        *,
        n_startup_trials: int = 10,
        seed: int | None = None,
        policy: Policy = "default",
        fidelity: str | None = None,
        earlier: Iterable[Study] = (),
    ) -> None:
        check_count("n_startup_trials", n_startup_trials, minimum=0)
        check_choice("policy", policy, POLICIES)
        if fidelity is not None and not isinstance(fidelity, str):
            raise ValueError(f"fidelity must be the name of a parameter, not {fidelity!r}")
        self._fidelity = fidelity
        self._earlier = summaries(earlier)
        self._n_startup_trials = n_startup_trials
        self._policy = policy
        self._seed = resolve_seed(seed)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        return _Guessed(_varying(Evidence(all_trials(study))))

    @ordinary_torch()
    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._turn(study, trial):
            params = self._propose(study, trial, search_space)
        # Optuna refuses a choice from a list that has since been extended. So if the list is a
        # guess, the choice waits in the proposal until `sample_independent` shows the real one.
        is_guess = isinstance(search_space, _Guessed)
        return {
            name: search_space[name].to_external_repr(params[name])
            for name in params
            if name in search_space
            and not (is_guess and isinstance(search_space[name], CategoricalDistribution))
        }

    @contextmanager
    def _turn(self, study: Study, trial: FrozenTrial) -> Iterator[None]:
        """Wait for the other threads. The time that this takes is no part of the trial's cost."""
        start = time.perf_counter()
        with _TURN:
            yield
        if self._fidelity is not None:
            earlier = study._storage.get_trial_system_attrs(trial._trial_id).get(FIDELITY, {})
            seconds = earlier.get("sampling_seconds", 0.0) + time.perf_counter() - start
            mark = {"name": self._fidelity, "sampling_seconds": seconds}
            study._storage.set_trial_system_attr(trial._trial_id, FIDELITY, mark)

    def _fidelity_among(
        self, distributions: Distributions, trials: list[FrozenTrial]
    ) -> str | None:
        """Until a trial has completed, the objective may not have reached that parameter."""
        is_shown = any(trial.state == TrialState.COMPLETE for trial in trials)
        return self._fidelity if is_shown or self._fidelity in distributions else None

    def _propose(
        self,
        study: Study,
        trial: FrozenTrial,
        distributions: Distributions,
        wanted: str | None = None,
    ) -> Params:
        """Ask for a point, and ask again if another process has meanwhile claimed one beside it.

        With `wanted`, that parameter is chosen again, given the values that the trial has so far.
        """
        others = _other_trials(study, trial)
        evidence = Evidence(others)
        shown = _varying(evidence)
        held = _held_by_a_wrapper(study, shown)
        distributions = distributions | {name: shown[name] for name in held}
        reading = OptunaSpace(evidence, distributions, sure_of=wanted, fidelity=self._fidelity)
        given = known_params(trial, distributions) | held
        given.pop(wanted or "", None)
        params = fixed = reading.to_keys(given)
        try:
            reading.space.fixing(fixed)
        except ValueError:  # the user has chosen values that the trials so far seemed to rule out
            reading.forget_linear_rules()
        earlier = translated(self._earlier, reading)
        settings = Settings(self._policy, self._n_startup_trials, self._seed, earlier=earlier)
        for _ in range(_MAX_RACES):
            if reading.space.missing(fixed):
                fidelity = self._fidelity_among(distributions, others)
                params = next_trial(
                    to_study(study, others, reading, fidelity), settings, fixed
                ).params
            # Announce first and look second. Then, of two processes that race to one point, at
            # least one sees the other.
            _announce(study, trial, reading.to_names(params))
            before = others
            others = _other_trials(study, trial)
            if not reading.space.is_crowded(params, newly_claimed(before, others, reading)):
                break
            # With one seed, two losers would make the same second choice.
            settings = settings._replace(seed=derive_seed(self._seed, trial.number))
        return reading.to_names(params)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        known = _varying(Evidence(_other_trials(study, trial)))
        if param_name in known and has_several_values(param_distribution):
            proposal = _proposal(study, trial)
            if not are_same(known[param_name], param_distribution) or param_name not in proposal:
                # The range is not the expected one, or the parameter was not expected at all.
                with self._turn(study, trial), ordinary_torch():
                    proposal = self._propose(
                        study, trial, known | {param_name: param_distribution}, param_name
                    )
            return param_distribution.to_external_repr(proposal[param_name])
        if param_name == self._fidelity and hasattr(param_distribution, "low"):
            with self._turn(study, trial):  # the first trial only has to show the space
                return param_distribution.low
        if self._earlier and not known:
            first = first_value(self._earlier, trial.number, param_name, param_distribution)
            if first is not None:
                return param_distribution.to_external_repr(first)
        # Trial numbers are unique within a study, so no two workers draw the same numbers.
        sampler = RandomSampler(derive_seed(self._seed, trial.number, param_name))
        value = sampler.sample_independent(study, trial, param_name, param_distribution)
        internal = to_internal(param_distribution, value)
        if first_equal(param_distribution, internal) != internal:
            _announce(study, trial, {param_name: internal})
        return value

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        check_number_of_objectives(len(study.directions))


def _varying(evidence: Evidence) -> Distributions:
    return {name: one for name, one in evidence.distributions().items() if has_several_values(one)}


def _held_by_a_wrapper(study: Study, distributions: Distributions) -> Params:
    """The values that a `PartialFixedSampler` will put in. Optuna has no public way to them."""
    held: Params = {}
    sampler = study.sampler
    while isinstance(sampler, PartialFixedSampler):
        for name in sampler._fixed_params.keys() & distributions.keys() - held:
            held[name] = to_internal(distributions[name], sampler._fixed_params[name])
        sampler = sampler._base_sampler
    return held


def _other_trials(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    return [other for other in all_trials(study) if other.number != trial.number]


def _proposal(study: Study, trial: FrozenTrial) -> Params:
    return study._storage.get_trial_system_attrs(trial._trial_id).get(PROPOSAL, {})


def _announce(study: Study, trial: FrozenTrial, params: Params) -> None:
    """Add to the trial's `PROPOSAL`. Samplers have no public way to annotate a trial."""
    proposal = _proposal(study, trial) | {name: float(value) for name, value in params.items()}
    study._storage.set_trial_system_attr(trial._trial_id, PROPOSAL, proposal)
