"""Random combinations of spaces, constraints, costs, fidelities, failures and saving."""

import math

import optuna
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState, create_trial

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga.integrations import ax
from es_linconga.integrations.optuna import assess
from tests.helpers import SCALE, SEED
from tests.optimize.random_studies import RESULTS, RandomStudy, run_and_check


def cases(count):
    """All are slow tests, and those after the fourth are left to the soak."""
    marks = [[pytest.mark.slow] + [pytest.mark.soak] * (case >= 4) for case in range(SCALE * count)]
    return [pytest.param(100 * SCALE * SEED + case, marks=own) for case, own in enumerate(marks)]


@pytest.mark.parametrize("seed", cases(12))
def test_trials_and_advice_are_allowed_and_nothing_is_lost(seed):
    assert run_and_check(seed, 12) > 0


@pytest.mark.parametrize("seed", cases(5))
def test_the_same_holds_with_several_objectives(seed):
    assert run_and_check(seed, 12, has_a_front=True) > 0


@pytest.mark.parametrize("seed", cases(4)[::3])
@pytest.mark.parametrize("kind", RESULTS)
def test_the_same_holds_with_results_that_are_not_plain_numbers(kind, seed):
    has_a_front = seed % 4 == 3 and kind != "rankings"
    assert (
        run_and_check(seed + 20 * RESULTS.index(kind), 14, has_a_front=has_a_front, kind=kind) > 0
    )


def to_optuna(one):
    if isinstance(one, Categorical):
        return CategoricalDistribution(one.choices)
    kind = IntDistribution if isinstance(one, Integer) else FloatDistribution
    return kind(one.low, one.high, log=one.log, step=one.step)


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning", "ignore:Choices for a")
@pytest.mark.parametrize("seed", cases(6))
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
    assert theirs.predict([params]) == ours.predict([params])


def to_ax(name, one, dependents):
    if isinstance(one, Categorical):
        return ChoiceParameterConfig(name, list(one.choices), "str", False, dependents)
    kind = "int" if isinstance(one, Integer) else "float"
    return RangeParameterConfig(
        name, (one.low, one.high), kind, scaling="log" if one.log else "linear"
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", cases(4))
def test_ax_advises_what_optimizer_does_on_the_same_history(seed):
    study = RandomStudy(seed, is_plain=True)
    # Ax's choices have one type, it makes choices of steps, and its conditions are on choices.
    for name, one in study.space.items():
        if isinstance(one, Categorical) or (name == "p0" and study.conditions):
            study.space[name] = Categorical(["a", "b", "c"])
        elif one.step not in (None, 1):
            study.space[name] = Real(one.low, one.high)
    dependents = {"a": ["child"], "b": [], "c": []} if study.conditions else None
    study.conditions |= {"child": {"p0": ["a"]}} if dependents else {}
    optimizer, client = Optimizer(**study.arguments), Client()
    client.configure_experiment(
        [
            to_ax(name, one, dependents if name == "p0" else None)
            for name, one in study.space.items()
        ]
    )
    limits = [f"{name} <= {high}" for name, (_, high) in study.limits.items()]
    client.configure_optimization("y" if study.arguments["maximize"] else "-y", limits)
    for _ in range(20):
        params = study.draw()
        told = study.result(params, ("objective", *study.limits))
        index = client.attach_trial(params)
        if math.isnan(told["value"]):
            client.mark_trial_failed(index)
            optimizer.tell(params, math.nan)
        else:
            client.complete_trial(index, {"y": told["value"], **told["constraints"]})
            optimizer.tell(params, told["value"], constraints=told["constraints"])
    ours, theirs = optimizer.assess(seed=seed), ax.assess(client, seed=seed)
    assert theirs.params == ours.params and theirs.regret_bound() == ours.regret_bound()
    assert theirs.predict([params]) == ours.predict([params])
