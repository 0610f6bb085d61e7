"""Assess and stop an Optuna study, whichever sampler runs it."""

import threading
from contextlib import suppress

import numpy as np
from optuna.distributions import CategoricalDistribution
from optuna.storages import InMemoryStorage
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from es_linconga._core.randomness import resolve_seed
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.optuna.distributions import (
    as_tuples,
    to_parameter,
)
from es_linconga.integrations.optuna.trials import (
    all_trials,
    objective_names,
    read_study,
)
from es_linconga.optimize.answers.examination import AnyAssessment, to_assessment, warn_of_doubts
from es_linconga.optimize.answers.findings import Findings, examine
from es_linconga.optimize.answers.naming import Alias, Naming
from es_linconga.optimize.answers.stopping import StoppingRule, Tolerance
from es_linconga.space.space import Params

# Threads take turns to ask whether a look is due. It lives here to stay out of pickles.
_TURN = threading.Lock()


def assess(study: Study, *, seed: int | None = None, fidelity: str | None = None) -> AnyAssessment:
    """The recommended point of a study and its uncertainty. The study is not changed.

    It is an `Assessment`, or for several objectives a `FrontAssessment`. The latter names them by
    the study's `metric_names`, or else "objective_0" and so on.

    Args:
        study: A study that was run with any sampler.
        seed: Makes the result repeatable. `None` draws one from torch's global generator.
        fidelity: As for `EntropySearchSampler`. By default, the one that the study ran with.

    Raises:
        ValueError: If the study has more than six objectives, or no completed trial.
    """
    if not isinstance(study, Study):
        raise ValueError(f"study must be an Optuna Study, not {type(study).__name__}")
    return warn_of_doubts(_assess(study, resolve_seed(seed), fidelity)[1])


class StopWhenSure:
    """A callback for `study.optimize` that stops once the optimum has been found closely enough.

    It assesses the study at growing intervals, and never stops on an assessment that has `doubts`.

    Args:
        tolerance: The simple regret that is acceptable, in the objective's units. For several
            objectives, one amount for each: in a list, or by the names that `assess` gives them.
        confidence: The posterior probability with which the tolerance must be met, up to 0.995.
        seed: Makes the assessments repeatable.

    Attributes:
        assessment: The latest assessment, or `None` before the first.

    Raises:
        ValueError: If an argument is not valid. Later, as for `assess`.
    """

    def __init__(self, tolerance: Tolerance, confidence: float = 0.95, *, seed: int = 0) -> None:
        self._rule = StoppingRule(tolerance, confidence)
        self._seed = resolve_seed(seed)
        self.assessment: AnyAssessment | None = None

    def __call__(self, study: Study, trial: FrozenTrial) -> bool:
        is_sure = self.should_stop(study)
        if is_sure:
            with suppress(RuntimeError):  # outside `study.optimize` there is no loop to end
                study.stop()
        return is_sure

    def should_stop(self, study: Study) -> bool:
        """Whether the study can stop. In a loop of `ask` and `tell`, call this after each result.

        Args:
            study: The study that is being run.
        """
        objectives = objective_names(study)
        self._rule.tolerances(objectives)
        completed = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        usable = [one for one in completed if one.params and np.isfinite(one.values).all()]
        with _TURN:
            if not self._rule.is_due(len(usable)):
                return False
        findings, self.assessment = _assess(study, self._seed)
        return self._rule.is_met(findings, objectives)


@ordinary_torch()
def _assess(study: Study, seed: int, fidelity: str | None = None) -> tuple[Findings, AnyAssessment]:
    trials = all_trials(study)
    if (found := read_study(study, trials, fidelity)) is None:
        raise ValueError("study has no finished trial with a parameter that can vary")
    space, translated = found
    findings = examine(translated, seed=seed, num_trials=len(trials), caveats=space.caveats)

    keeps_types = isinstance(study._storage, InMemoryStorage)
    choices = {
        name: one.choices if keeps_types else as_tuples(one.choices)
        for name, one in space.distributions.items()
        if isinstance(one, CategoricalDistribution)
    }
    keys = ((key, name) for name in space.distributions for key in space.keys_of(name))
    naming = Naming({key: Alias(name, choices.get(name)) for key, name in keys})

    def as_advice(own: Params) -> Params:
        params = naming.outward(own)
        for trial in translated.trials if any(space.caveats(own)) else ():
            if trial.params == own:
                # Its point may have a filled-in value for a parameter that it never asked for.
                params = {n: params[n] for n in params if n in trials[trial.number].params}
        return params

    if lost := sum(one.state.is_finished() for one in trials) - sum(
        one.has_result for one in translated.trials
    ):
        remark = f"The trials that ended without all their parameters are left out: {lost} in all."
        findings = findings._replace(caveats=[*findings.caveats, remark])
    findings = findings.renamed(naming, as_advice)
    parameters = {name: to_parameter(one) for name, one in space.distributions.items()}
    return findings, to_assessment(findings, parameters, choices)
