import json
import math
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from es_linconga import Integer, Optimizer, Real
from es_linconga.optimize.study.reports import ReportLog
from tests.curves import (
    SPACE,
    STEPS,
    crossing_loss_at,
    final_loss,
    loss_at,
    most_wrong,
    random_params,
    train,
)
from tests.helpers import SEED

POOR = {"x": 1.0, "y": 0.0}


def random_study(count, curve=loss_at, sign=1, **options):
    optimizer = Optimizer(SPACE, maximize=sign < 0, seed=SEED, **options)
    source = np.random.default_rng(SEED)
    for _ in range(count):
        train(optimizer, optimizer.ask(fixed=random_params(source)), curve, sign)
    return optimizer


def steps_until_pruned(optimizer, params, confidence=0.98):
    trial = optimizer.ask(fixed=params)
    for step in STEPS:
        optimizer.report(trial, step, loss_at(params, step))
        if optimizer.should_prune(trial, confidence):
            break
    optimizer.abandon(trial)
    return step


@pytest.mark.parametrize(("curve", "share"), [(loss_at, 0.5), (crossing_loss_at, 0.95)])
@pytest.mark.slow
def test_it_saves_steps_and_seldom_prunes_a_winner(curve, share):
    """Curves that cross late leave little to save."""
    source = np.random.default_rng(SEED)
    trials = random_study(
        150, lambda params, step: curve(params, step) + 0.003 * source.normal()
    ).trials
    best, wrong = math.inf, 0
    for trial in trials:
        wrong += trial.state == "pruned" and final_loss(trial.params) < best
        best = min(best, trial.value or math.inf)
    assert wrong <= most_wrong(sum(trial.state == "pruned" for trial in trials))
    assert sum(len(trial.reports) for trial in trials) < share * 150 * len(STEPS)
    assert best < 0.16


@pytest.mark.slow
def test_maximising_prunes_the_same_runs():
    lengths = [[len(t.reports) for t in random_study(30, sign=sign).trials] for sign in (1, -1)]
    assert lengths[0] == lengths[1] and min(lengths[0]) < 10


def test_with_too_little_to_go_on_nothing_is_pruned():
    assert steps_until_pruned(random_study(2), POOR) == STEPS[-1]
    optimizer = random_study(20)
    assert not optimizer.should_prune(optimizer.ask())


def test_more_confidence_prunes_later():
    optimizer = random_study(8)
    steps = [steps_until_pruned(optimizer, POOR, one) for one in (0.6, 0.98, 1 - 1e-12)]
    assert steps == sorted(steps) and steps[0] < steps[-1]


def test_only_a_feasible_run_is_the_one_to_beat():
    def study(limit):
        optimizer = Optimizer(SPACE, constraints={"x": (limit, None)}, seed=SEED)
        for x in np.linspace(0.3, 1, 15):
            trial = optimizer.ask(fixed={"x": x, "y": 0.6})
            for step in STEPS:
                optimizer.report(trial, step, loss_at(trial.params, step))
            optimizer.tell(trial, final_loss(trial.params), constraints={"x": x})
        return optimizer

    middling = {"x": 0.85, "y": 0.6}
    lengths = [steps_until_pruned(study(limit), middling) for limit in (0, 0.92, 2)]
    assert lengths[0] < STEPS[-1] == lengths[1] == lengths[2]


def test_a_cheap_trial_is_neither_pruned_nor_learnt_from():
    optimizer = random_study(20).changed(space=SPACE | {"share": Real(0.1, 1)}, fidelity="share")
    assert steps_until_pruned(optimizer, POOR | {"share": 1.0}) < STEPS[-1]
    assert steps_until_pruned(optimizer, POOR | {"share": 0.1}) == STEPS[-1]


@pytest.mark.slow
def test_the_models_take_a_pruned_trials_forecast():
    study = random_study(40).study
    points, values, stderr, is_forecast, *_ = study.history.measurements["objective"]
    truth = np.array([final_loss(params) for params in study.task.space.to_settings(points)])
    assert is_forecast.sum() > 15 and (stderr[is_forecast] > 0).all()
    assert np.corrcoef(values[is_forecast], truth[is_forecast])[0, 1] > 0.8
    # A forecast's error is no sign of noise.
    gp = study.models["objective"].gp
    assert gp.next_noise == pytest.approx(gp.noise[~is_forecast].max())


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
@pytest.mark.slow
def test_the_assessment_of_a_pruned_study_holds():
    optimizer = random_study(40)
    found = optimizer.assess()
    assert final_loss(found.params) - 0.1 <= found.regret_bound(0.998)
    assert not found.p_best[[trial.state == "pruned" for trial in optimizer.trials]].any()


def test_reports_are_saved_and_decide_the_same(tmp_path):
    optimizer = random_study(20)
    trial = optimizer.ask(fixed=POOR)
    for step, value in [(4, 9.0), (1, math.nan), (2.5, math.inf), (4, 3.0)]:
        optimizer.report(trial, step, value)
    assert repr(optimizer.pending[0].reports) == "((1.0, nan), (2.5, inf), (4.0, 3.0))"
    optimizer.save(tmp_path / "study.json")
    twins = [Optimizer.load(tmp_path / "study.json"), pickle.loads(pickle.dumps(optimizer))]
    for twin in [*twins, optimizer.changed()]:
        assert twin.trials == optimizer.trials
        assert twin.should_prune(trial) == optimizer.should_prune(trial)
    assert twins[0].ask() == optimizer.ask()


@pytest.mark.parametrize("reports", [[[2, 1], [1, 1]], [[1]], [["a", 1]], [[1, None]], {}, [3]])
def test_damaged_reports_are_refused(reports, tmp_path):
    random_study(1).save(path := tmp_path / "study.json")
    document = json.loads(path.read_text())
    document["trials"][0]["reports"] = reports
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="trial 0 is damaged"):
        Optimizer.load(path)


def test_bad_input():
    optimizer = random_study(1)
    trial, told = optimizer.ask(), optimizer.trials[0]
    several = Optimizer(SPACE, objectives={"a": "minimize", "b": "minimize"})
    for call, message in [
        (lambda: optimizer.report(trial, math.nan, 1), "step"),
        (lambda: optimizer.report(trial, 1, "low"), "value"),
        (lambda: optimizer.report(trial.params, 1, 1), "trial must be a Trial"),
        (lambda: optimizer.report(told, 1, 1), "already been told"),
        (lambda: optimizer.should_prune(trial, 0.02), "confidence"),
        (lambda: optimizer.should_prune(trial, 1), "confidence"),
        (lambda: several.report(several.ask(), 1, 1), "one objective"),
        (lambda: several.should_prune(several.ask()), "one objective"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def objective(params, report):
    for step in STEPS:
        if report(step, loss := loss_at(params, step)):
            break
    return loss


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.slow
def test_run_prunes_an_objective_that_reports(workers):
    optimizer = Optimizer(SPACE, num_initial=12, seed=SEED)
    assert not optimizer.run(objective, 30, workers=workers).errors
    states = [(trial.state, len(trial.reports) < len(STEPS)) for trial in optimizer.trials]
    assert set(states) - {("abandoned", True)} == {("pruned", True), ("finished", False)}
    assert optimizer.best.value < 0.13


def test_a_run_that_was_cut_off_reports_afresh(tmp_path):
    optimizer = Optimizer(SPACE, seed=SEED)
    optimizer.report(optimizer.ask(), 99, 5.0)
    optimizer.save(tmp_path / "study.json")
    again = Optimizer(SPACE)
    again.run(objective, 1, checkpoint=tmp_path / "study.json")
    assert [step for step, _ in again.trials[0].reports] == list(STEPS)


def test_run_refuses_reports_from_other_processes():
    with ProcessPoolExecutor(1) as pool, pytest.raises(ValueError, match="takes report"):
        Optimizer(SPACE).run(objective, 3, executor=pool)


@pytest.mark.slow
def test_screening_repeats_no_point_of_a_small_space():
    optimizer = Optimizer({"x": Integer(0, 5), "y": Integer(0, 5)}, num_initial=20, seed=SEED)
    for _ in range(30):
        train(optimizer, optimizer.ask())
    assert len({tuple(trial.params.values()) for trial in optimizer.trials}) >= 28
    assert optimizer.best.params == {"x": 0, "y": 1}


def test_a_report_copies_none_of_the_earlier_ones(monkeypatch):
    copies, as_tuple = [], ReportLog.as_tuple
    monkeypatch.setattr(ReportLog, "as_tuple", lambda log: copies.append(1) or as_tuple(log))
    optimizer = Optimizer({"x": Real(0, 1)}, seed=SEED)
    trial = optimizer.ask()
    for step in [*range(1, 500), 0, 7]:
        optimizer.report(trial, step, -step)
        assert not optimizer.should_prune(trial)
    assert optimizer.tell(trial, 1.0).reports == tuple((n, -n) for n in range(500))
    assert len(copies) == 1
