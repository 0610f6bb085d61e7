import math
import pickle

import optuna
import pytest
from optuna.testing import pytest_samplers
from optuna.trial import TrialState

from es_linconga.integrations.optuna import EntropySearchSampler
from es_linconga.integrations.optuna_trials import StudySpace


class TestOptunasOwnSuite(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.SingleOnlySamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: EntropySearchSampler(n_startup_trials=0, seed=0)


def make_study(startup=5, **options):
    return optuna.create_study(
        sampler=EntropySearchSampler(n_startup_trials=startup, seed=0), **options
    )


def parabola(trial):
    return (trial.suggest_float("x", -5, 5) - 2) ** 2


def on_a_grid(trial):
    return (trial.suggest_int("n", 1, 6) - 2) ** 2 + len(
        trial.suggest_categorical("c", ["a", "bb"])
    )


def settings(study):
    return [tuple(sorted(trial.params.items())) for trial in study.trials]


@pytest.mark.parametrize("sign", [1, -1])
def test_every_kind_of_parameter_in_both_directions(sign):
    def objective(trial):
        return sign * (
            (math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 3) ** 2
            + (trial.suggest_float("stepped", 0, 2, step=0.25) - 0.75) ** 2 * 8
            + math.log2(trial.suggest_int("width", 1, 1024, log=True) / 32) ** 2 / 4
            + 3 * (trial.suggest_categorical("kind", ["a", None, 3]) is not None)
        )

    study = make_study(10, direction="minimize" if sign == 1 else "maximize")
    study.optimize(objective, 35)
    assert abs(study.best_value) < 0.1
    assert study.best_params["stepped"] == 0.75 and study.best_params["kind"] is None


def test_a_conditional_space():
    def objective(trial):
        if trial.suggest_categorical("branch", ["left", "right"]) == "left":
            return parabola(trial) + trial.suggest_float("only left", 0, 1)
        return parabola(trial) + 5 + trial.suggest_int("only right", 0, 3)

    study = make_study()
    study.optimize(objective, 25)
    assert study.best_params["branch"] == "left" and study.best_value < 0.5


@pytest.mark.parametrize("fault", ["raise", "nan", "inf", "prune"])
def test_bad_regions_are_left(fault):
    def objective(trial):
        value = parabola(trial)
        if trial.params["x"] < 3:
            return value
        if fault in ("nan", "inf"):
            return float(fault)
        raise RuntimeError if fault == "raise" else optuna.TrialPruned

    study = make_study()
    study.enqueue_trial({"x": 4.0})
    study.optimize(objective, 18, catch=RuntimeError)
    assert study.trials[0].params == {"x": 4.0} and study.best_value < 0.01
    assert sum(trial.params["x"] >= 3 for trial in study.trials[8:]) <= 2


def test_a_failure_that_was_retried_with_success_is_forgotten():
    space = {"x": optuna.distributions.FloatDistribution(0, 1)}
    outcomes = [(0.2, None), (0.2, 1.0), (0.5, 3.0), (0.9, None)]
    trials = [
        optuna.create_trial(
            state=TrialState.FAIL if value is None else TrialState.COMPLETE,
            params={"x": x},
            distributions=space,
            value=value,
        )
        for x, value in outcomes
    ]
    seen = StudySpace(space).observations(trials, maximize=False)
    assert seen.values.tolist() == [1, 3, 3] and seen.failed.tolist() == [[0.9]]


def test_an_infinitely_good_value_does_not_break_the_model():
    study = make_study()
    study.enqueue_trial({"x": 2.0})
    study.optimize(lambda trial: -math.inf if parabola(trial) == 0 else parabola(trial), 12)
    assert sorted(trial.value for trial in study.trials)[1] < 0.1


@pytest.mark.parametrize("all_fail", [False, True])
def test_no_discrete_point_repeats_while_others_are_untried(all_fail):
    study = make_study()
    study.optimize(lambda trial: on_a_grid(trial) * (math.nan if all_fail else 1), 14)
    assert len(set(settings(study)[:12])) == 12


def test_running_trials_are_pending_points():
    study = make_study()
    study.optimize(parabola, 8)
    running = [study.ask() for _ in range(4)]
    points = sorted(trial.suggest_float("x", -5, 5) for trial in running)
    assert min(b - a for a, b in zip(points, points[1:], strict=False)) > 0.01


def test_a_worker_that_loses_a_race_proposes_again(monkeypatch):
    from es_linconga.integrations import optuna as module

    study = make_study()
    study.optimize(on_a_grid, 6)
    rival, first_choices = study.ask(), []

    def suggest_and_be_overtaken(space, *arguments):
        point = suggest(space, *arguments)
        if not first_choices:
            first_choices.append(space.to_params(point))
            study._storage.set_trial_system_attr(
                rival._trial_id, module.PROPOSAL, space.announce(point)
            )
        return point

    suggest = module.suggest
    monkeypatch.setattr(module, "suggest", suggest_and_be_overtaken)
    study.optimize(on_a_grid, 1)
    assert study.trials[-1].params != first_choices[0]


def test_threads():
    study = make_study()
    study.optimize(on_a_grid, 1)
    study.optimize(on_a_grid, 11, n_jobs=3)
    assert len(set(settings(study))) == 12
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials)


def test_a_seed_repeats_a_study_even_across_a_pickle():
    whole, halted = make_study(), make_study()
    whole.optimize(parabola, 9)
    halted.optimize(parabola, 6)
    resumed = pickle.loads(pickle.dumps(halted))
    resumed.optimize(parabola, 3)
    assert settings(resumed) == settings(whole)


def test_under_the_hyperband_pruner():
    def objective(trial):
        value = parabola(trial)
        for step in range(9):
            trial.report(value + 9 - step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = make_study(3, pruner=optuna.pruners.HyperbandPruner(1, 9), study_name="brackets")
    study.optimize(objective, 25)
    assert study.best_value < 0.1


def test_several_objectives_and_constraints_are_refused():
    with pytest.raises(ValueError, match="multi-objective"):
        make_study(directions=["minimize"] * 2).optimize(lambda trial: (parabola(trial), 0), 1)

    def constrained(trial):
        trial.set_constraint("memory", 1.0)
        return parabola(trial)

    with pytest.raises(ValueError, match="trial constraints"):
        make_study().optimize(constrained, 2)
