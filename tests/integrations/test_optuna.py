import itertools
import math
import pickle

import optuna
import pytest
from optuna.testing import pytest_samplers
from optuna.trial import TrialState

from es_linconga import Optimizer, Real
from es_linconga.integrations.optuna import EntropySearchSampler, sampler
from es_linconga.integrations.optuna.evidence import Evidence
from es_linconga.integrations.optuna.space import OptunaSpace
from es_linconga.integrations.optuna.trials import PROPOSAL
from es_linconga.optimize.search.planner import next_trial
from tests.helpers import SEED


@pytest.mark.slow
class TestOptunasOwnSuite(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: EntropySearchSampler(n_startup_trials=0, seed=SEED)


def make_study(startup=5, **options):
    return optuna.create_study(
        sampler=EntropySearchSampler(n_startup_trials=startup, seed=SEED), **options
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
@pytest.mark.slow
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


def branches(trial):
    if trial.suggest_categorical("branch", ["left", "right"]) == "left":
        return parabola(trial) + 10 * (trial.suggest_float("only left", 0, 1) - 0.6) ** 2
    return parabola(trial) + 5 + trial.suggest_int("only right", 0, 3)


@pytest.mark.slow
def test_one_model_covers_a_conditional_space():
    study = make_study()
    study.optimize(branches, 28)
    assert study.best_params["branch"] == "left" and study.best_value < 0.005


def test_conditions_are_read_from_the_trials():
    def layered(trial):
        depth = trial.suggest_int("depth", 1, 3)
        return branches(trial) + sum(trial.suggest_float(f"w{n}", 0, 1) for n in range(depth))

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(SEED))
    study.optimize(layered, 60)
    evidence = Evidence(study.trials)
    assert OptunaSpace(evidence, evidence.distributions()).space.conditions == {
        "only left": {"branch": (0,)},
        "only right": {"branch": (1,)},
        "w1": {"depth": (1.5, 3)},
        "w2": {"depth": (2.5, 3)},
    }


@pytest.mark.parametrize("edited", [(0, 1.01), (0.2, 0.6), (-1, 3)])
def test_old_trials_still_count_after_a_range_is_edited(edited):
    def bowl(limits):
        return lambda trial: sum((trial.suggest_float(n, *limits) - 0.3) ** 2 for n in "xyz")

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(SEED))
    study.optimize(bowl((0, 1)), 25)
    study.sampler = EntropySearchSampler(seed=SEED, policy="expected_improvement")
    study.optimize(bowl(edited), 4)
    assert study.best_value < 1e-4
    assert all(edited[0] <= x <= edited[1] for t in study.trials[25:] for x in t.params.values())


@pytest.mark.slow
def test_old_trials_still_count_when_a_choice_is_added():
    # Optuna refuses to edit a list of choices, so users copy their trials to a new study.
    def objective(choices):
        return lambda trial: parabola(trial) - (trial.suggest_categorical("c", choices) == "new")

    old = optuna.create_study(sampler=optuna.samplers.RandomSampler(SEED))
    old.optimize(objective(["a", "b"]), 15)
    study = make_study()
    study.add_trials(old.trials)
    study.optimize(objective(["new", "a", "b"]), 8)
    assert study.best_value < -0.99


@pytest.mark.slow
def test_a_parameter_that_is_added_later_joins_the_model():
    study = make_study()
    study.optimize(parabola, 8)
    study.optimize(lambda t: parabola(t) + 4 * (t.suggest_float("y", 0, 1) - 0.8) ** 2 - 0.36, 24)
    assert study.best_value < -0.35


@pytest.mark.slow
def test_a_range_that_depends_on_another_parameter_is_respected():
    def ordered(trial):
        low = trial.suggest_float("low", 0, 1)
        high = trial.suggest_float("high", low, 2)
        assert high >= low
        return (low - 0.4) ** 2 + (high - 0.9) ** 2

    study = make_study()
    study.optimize(ordered, 20)
    assert study.best_value < 1e-3


@pytest.mark.parametrize("fault", ["raise", "nan", "inf", "prune"])
@pytest.mark.slow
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


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.slow
def test_the_sampler_asks_what_optimizer_does(direction):
    study = make_study(direction=direction)
    optimizer = Optimizer(
        {"x": Real(-5, 5)}, maximize=direction == "maximize", num_initial=5, seed=SEED
    )
    outcomes = [3.0, -math.inf, 1.0, math.inf, "fail", 2.0, "prune", 0.5, 4.0]
    for number, outcome in enumerate(outcomes):
        trial = study.ask()
        params = {"x": trial.suggest_float("x", -5, 5)}
        if number:  # the first trial shows the sampler the space
            assert optimizer.ask().params == params
        if outcome == "fail":
            study.tell(trial, state=TrialState.FAIL)
            optimizer.tell(params, math.nan)
        elif outcome == "prune":
            trial.report(2.5, step=0)
            study.tell(trial, state=TrialState.PRUNED)
            optimizer.tell(params, 2.5, pruned=True)
        else:
            study.tell(trial, outcome)
            optimizer.tell(params, outcome if math.isfinite(outcome) else math.nan)


@pytest.mark.parametrize("choices", [["sqrt", 1, 1.0], [0, False, 0.0], [True, 1, "a", "a"]])
def test_choices_that_compare_as_equal_are_each_tried_once(choices):
    received = []

    def objective(trial):
        received.append(
            (repr(trial.suggest_categorical("c", choices)), trial.suggest_int("n", 1, 4))
        )
        return received[-1][1]

    make_study().optimize(objective, 12)
    assert len(set(received)) == 12


def test_an_enqueued_value_guides_the_choice_of_the_others():
    def valley(trial):
        x = trial.suggest_float("x", 0, 5)
        y = trial.suggest_float("y", 0, 5)
        return (x - y) ** 2 + 3 * y

    study = make_study()
    for x, y in itertools.product(range(6), (0, 2, 3, 5)):
        study.enqueue_trial({"x": x, "y": y})
    study.enqueue_trial({"y": 4})
    study.optimize(valley, 25)
    assert study.trials[-1].params == pytest.approx({"x": 4, "y": 4}, abs=0.3)


def test_a_running_trial_is_pending_before_it_has_asked_for_every_parameter():
    study = make_study()
    study.optimize(on_a_grid, 1)
    running = [study.ask() for _ in range(11)]
    for trial in running:
        trial.suggest_int("n", 1, 6)
    for trial in running:
        on_a_grid(trial)
    assert len(set(settings(study))) == 12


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
    study = make_study()
    study.optimize(on_a_grid, 6)
    rival = study.ask()
    first_choices = []

    def ask_and_be_overtaken(*arguments):
        trial = next_trial(*arguments)
        if not first_choices:
            first_choices.append(trial.params)
            study._storage.set_trial_system_attr(rival._trial_id, PROPOSAL, trial.params)
        return trial

    monkeypatch.setattr(sampler, "next_trial", ask_and_be_overtaken)
    study.optimize(on_a_grid, 1)
    assert study.trials[-1].system_attrs[PROPOSAL] != first_choices[0]


def test_threads():
    study = make_study()
    study.optimize(on_a_grid, 1)
    study.optimize(on_a_grid, 11, n_jobs=3)
    assert len(set(settings(study))) == 12
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials)


def test_a_seed_repeats_a_study_even_across_a_pickle():
    whole = make_study()
    halted = make_study()
    whole.optimize(parabola, 9)
    halted.optimize(parabola, 6)
    resumed = pickle.loads(pickle.dumps(halted))
    resumed.optimize(parabola, 3)
    assert settings(resumed) == settings(whole)


@pytest.mark.slow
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


@pytest.mark.slow
def test_every_hyperband_bracket_sees_the_whole_study():
    def objective(trial):
        value = trial.suggest_int("a", 1, 6) + trial.suggest_int("b", 1, 5)
        trial.report(value, step=0)
        trial.should_prune()  # the first call sets up the brackets
        return value

    pruner = optuna.pruners.HyperbandPruner(1, 9)
    sampler = EntropySearchSampler(seed=SEED, policy="expected_improvement")
    study = optuna.create_study(sampler=sampler, pruner=pruner, study_name="brackets")
    study.optimize(objective, 30)
    assert len(set(settings(study))) == 30
