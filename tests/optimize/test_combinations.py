"""Random combinations of spaces, constraints, costs, fidelities, failures and saving."""

import math

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState, create_trial

from es_linconga import Categorical, Integer, Optimizer
from es_linconga.integrations.optuna import assess
from experiments.common.random_studies import RandomStudy, run_and_check
from tests.helpers import SEED


def cases(count, num_quick):
    marks = [() if case < num_quick else pytest.mark.slow for case in range(count)]
    return [pytest.param(100 * SEED + case, marks=marks[case]) for case in range(count)]


@pytest.mark.parametrize("seed", cases(16, 4))
def test_trials_and_advice_are_allowed_and_nothing_is_lost(seed):
    assert run_and_check(seed, 12) > 0


def to_optuna(one):
    if isinstance(one, Categorical):
        return CategoricalDistribution(one.choices)
    kind = IntDistribution if isinstance(one, Integer) else FloatDistribution
    return kind(one.low, one.high, log=one.log, step=one.step)


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning", "ignore:Choices for a")
@pytest.mark.parametrize("seed", cases(8, 2))
def test_optuna_advises_what_optimizer_does_on_the_same_history(seed):
    study = RandomStudy(seed, is_plain=True)
    # Optuna can only estimate the threshold of a condition on a number.
    if not isinstance(study.space["p0"], Categorical):
        study.conditions.clear()
    study.limits = {"flag": (None, 0)} if study.limits else {}
    changes = {"space": dict(sorted(study.space.items())), "constraints": study.limits}
    optimizer = Optimizer(**study.arguments | changes)
    twin = optuna.create_study(direction="maximize" if study.arguments["maximize"] else "minimize")
    for _ in range(24):
        params = study.draw()
        told = study.result(params, ("objective", *study.limits))
        has_failed = math.isnan(told["value"])
        optimizer.tell(params, **told | {"pruned": told["pruned"] and not has_failed})
        state = TrialState.PRUNED if told["pruned"] else TrialState.COMPLETE
        twin.add_trial(
            create_trial(
                state=TrialState.FAIL if has_failed else state,
                value=None if has_failed else told["value"],
                params=params,
                distributions={name: to_optuna(study.space[name]) for name in params},
                constraints=told["constraints"],
            )
        )
    ours, theirs = optimizer.assess(seed=seed), assess(twin, seed=seed)
    assert theirs.params == ours.params and theirs.regret_bound() == ours.regret_bound()
