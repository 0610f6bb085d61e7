import math
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from es_linconga import Integer, Optimizer, Real, ReliabilityWarning
from es_linconga.optimize.running.workers import Workers
from experiments.common.random_studies import RandomStudy
from tests.helpers import SEED
from tests.running.objectives import bowl

SPACE = {"x": Real(0, 1)}
PATIENCE = 120  # seconds, so that a broken run fails and does not hang


def results(optimizer):
    return [(trial.params, trial.value) for trial in optimizer.trials if trial.has_result]


def raising(error, *, at):
    calls = count()

    def objective(params):
        if next(calls) in at:
            raise error
        return bowl(params)

    return objective


def test_one_worker_runs_what_a_loop_of_ask_and_tell_would(capsys):
    by_hand = Optimizer(SPACE, seed=SEED, budget=8)
    for _ in range(8):
        trial = by_hand.ask()
        by_hand.tell(trial, bowl(trial.params))
    optimizer = Optimizer(SPACE, seed=SEED)
    report = optimizer.run(bowl, 8, progress=True)
    assert optimizer.trials == by_hand.trials and not report.errors
    assert "8/8" in capsys.readouterr().err


def test_a_slow_trial_holds_up_no_other_and_each_result_is_saved_at_once(tmp_path):
    path, released, calls, saved = tmp_path / "study.json", threading.Event(), count(), []

    def objective(params):
        if params["x"] == 0.5:
            assert released.wait(PATIENCE)
        else:
            saved.append(len(results(Optimizer.load(path))))
            if next(calls) == 5:
                released.set()
        return bowl(params)

    optimizer = Optimizer(SPACE, seed=SEED)
    optimizer.run(objective, 7, workers=2, checkpoint=path)
    assert saved == list(range(6)) and len(results(optimizer)) == len(optimizer.trials) == 7
    assert Optimizer.load(path).trials == optimizer.trials


def test_an_error_costs_one_trial_and_is_reported():
    optimizer, error = Optimizer(SPACE, seed=SEED), MemoryError("too large")
    with pytest.warns(ReliabilityWarning, match="trial 2 counts as failed.*too large"):
        report = optimizer.run(raising(error, at=[2]), 6)
    assert report.errors == {2: error}
    assert [math.isnan(value) for _, value in results(optimizer)] == [n == 2 for n in range(6)]


@pytest.mark.filterwarnings("ignore:trial .* counts as failed")
@pytest.mark.parametrize(
    ("good", "budget", "workers"), [(0, 50, 1), (0, 3, 1), (2, 50, 1), (0, 50, 3)]
)
def test_a_broken_objective_stops_the_run_and_leaves_no_failures(good, budget, workers, tmp_path):
    optimizer, path = Optimizer(SPACE, seed=SEED, num_initial=50), tmp_path / "study.json"
    with pytest.raises(KeyError, match="typo") as raised:
        objective = raising(KeyError("typo"), at=range(good, 99))
        optimizer.run(objective, budget, workers=workers, checkpoint=path)
    assert "objective" in [entry.name for entry in raised.traceback]
    saved = Optimizer.load(path)
    assert len(results(saved)) == good and not saved.pending and len(saved.trials) <= 14


def test_an_error_in_the_last_trial_of_a_resumed_run_is_only_a_failure():
    optimizer = Optimizer(SPACE, seed=SEED)
    optimizer.run(bowl, 3)
    with pytest.warns(ReliabilityWarning, match="trial 3 counts as failed"):
        assert list(optimizer.run(raising(MemoryError(), at=[0]), 4).errors) == [3]


def test_every_kind_of_study_knows_its_own_checkpoint(tmp_path):
    for seed in range(20 * SEED, 20 * SEED + 20):
        study, path = RandomStudy(seed), tmp_path / f"{seed}.json"
        first, second = Optimizer(**study.arguments), Optimizer(**study.arguments)
        first.run(lambda _: 1.0, 1, checkpoint=path)
        second.run(pytest.fail, 1, checkpoint=path)
        assert second.trials == first.trials


def test_an_interrupted_run_resumes_as_if_nothing_had_happened(tmp_path):
    whole, path = Optimizer(SPACE, seed=SEED), tmp_path / "study.json"
    whole.run(bowl, 9)
    with pytest.raises(KeyboardInterrupt):
        Optimizer(SPACE, seed=SEED).run(raising(KeyboardInterrupt(), at=[5]), 9, checkpoint=path)
    resumed = Optimizer(SPACE)
    resumed.run(bowl, 9, checkpoint=path)
    assert results(resumed) == results(whole)
    resumed.run(pytest.fail, 9, checkpoint=path)


@pytest.mark.parametrize("interrupts", [1, 2])
def test_an_interrupt_waits_for_running_trials_and_a_second_does_not(interrupts, monkeypatch):
    released, waits, wait = threading.Event(), count(), Workers.wait

    def interrupted(self):
        if next(waits) < interrupts:
            raise KeyboardInterrupt
        released.set()
        wait(self)

    monkeypatch.setattr(Workers, "wait", interrupted)
    optimizer = Optimizer(SPACE, seed=SEED)
    with ThreadPoolExecutor(3) as pool:
        with pytest.raises(KeyboardInterrupt):
            optimizer.run(lambda p: released.wait(PATIENCE) * bowl(p), 9, executor=pool, workers=3)
        released.set()
    expected = "finished" if interrupts == 1 else "abandoned"
    assert [trial.state for trial in optimizer.trials] == [expected] * 3


def test_trials_that_a_killed_run_left_pending_come_first(tmp_path):
    killed, path = Optimizer(SPACE, seed=SEED), tmp_path / "study.json"
    killed.tell({"x": 0.9}, 1.0)
    left = [killed.ask(fixed={"x": x}).params for x in (0.11, 0.22)]
    killed.save(path)
    again = Optimizer(SPACE, seed=SEED)
    again.tell({"x": 0.9}, 1.0)
    again.run(bowl, 4, checkpoint=path)
    assert [params for params, _ in results(again)[1:3]] == left and len(again.trials) == 4


def test_a_checkpoint_of_another_study_is_refused_and_stays_whole(tmp_path):
    path = tmp_path / "study.json"
    Optimizer(SPACE, seed=SEED).run(bowl, 2, checkpoint=path)
    content, other = path.read_bytes(), Optimizer(SPACE)
    other.tell({"x": 0.1}, 7.0)
    with pytest.raises(ValueError, match="checkpoint and this Optimizer each have trials"):
        other.run(bowl, 5, checkpoint=path)
    with pytest.raises(ValueError, match=r"checkpoint holds a study that differs in \['maximize"):
        Optimizer(SPACE, maximize=True).run(bowl, 5, checkpoint=path)
    assert path.read_bytes() == content


def test_results_told_after_loading_are_kept(tmp_path):
    path = tmp_path / "study.json"
    Optimizer(SPACE, seed=SEED).run(bowl, 2, checkpoint=path)
    loaded = Optimizer.load(path)
    loaded.tell({"x": 0.1}, 7.0)
    loaded.run(bowl, 4, checkpoint=path)
    assert results(Optimizer.load(path))[2] == ({"x": 0.1}, 7.0)


@pytest.mark.parametrize(
    "returned",
    [
        {"objective": (1.0, 0.1), "size": 2.0},
        {"value": 1.0, "stderr": 0.1, "constraints": {"size": 2.0}, "cost": 3},
    ],
)
def test_an_objective_returns_what_tell_takes(returned):
    optimizer = Optimizer(SPACE, constraints={"size": (None, 5)}, seed=SEED)
    optimizer.run(lambda _: returned, 1)
    (trial,) = optimizer.trials
    assert (trial.value, trial.stderr, trial.constraints) == (1.0, 0.1, {"size": 2.0})
    assert trial.cost == returned.get("cost")


def test_with_costs_a_fidelity_and_a_list_each_trial_measures_what_it_was_asked(tmp_path):
    def objective(params, measure):
        values = {"objective": bowl(params) + 1 / params["n"], "size": params["x"]}
        return {name: values[name] for name in measure}

    rows = [{"x": step / 20} for step in range(21)]
    arguments = {"constraints": {"size": (0.4, None)}, "costs": {"objective": 10, "size": 1}}
    arguments |= {"fidelity": "n", "candidates": rows, "seed": SEED}
    for budget in (8, 14):
        optimizer = Optimizer(SPACE | {"n": Integer(1, 8)}, **arguments)
        optimizer.run(objective, budget, workers=2, checkpoint=tmp_path / "study.json")
    assert len(results(optimizer)) == 14
    assert all(tuple(trial.outcomes) == trial.measure for trial in optimizer.trials)


def test_a_run_ends_when_the_list_does():
    optimizer = Optimizer(SPACE, candidates=[{"x": x} for x in (0.1, 0.4, 0.8)], seed=SEED)
    assert "Every candidate" in optimizer.run(bowl, 9, workers=2).message
    assert len(results(optimizer)) == 3


def test_a_run_ends_when_it_is_sure():
    optimizer = Optimizer(SPACE, seed=SEED)
    report = optimizer.run(bowl, 80, tolerance=0.01)
    assert len(optimizer.trials) < 80 and bowl(report.assessment.params) < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objective": 3}, "objective must be callable"),
        ({"objective": lambda _: None}, "returned None"),
        ({"objective": lambda _: "good"}, "returned 'good'"),
        ({"objective": lambda _: {"loss": 1}}, r"value names \['loss'\]"),
        ({"objective": lambda _: {"value": 1, "time": 2}}, "time"),
        ({"budget": 2.5}, "budget"),
        ({"workers": 0}, "workers"),
        ({"executor": "threads"}, "executor"),
        ({"checkpoint": 3}, "checkpoint"),
        ({"tolerance": -1}, "tolerance"),
        ({"confidence": 2}, "confidence"),
    ],
)
def test_bad_arguments(change, message):
    optimizer = Optimizer(SPACE, seed=SEED)
    with pytest.raises(ValueError, match=message):
        optimizer.run(**{"objective": bowl, "budget": 3} | change)
    assert not optimizer.pending


def test_a_checkpoint_that_cannot_be_written_fails_before_any_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        Optimizer(SPACE).run(pytest.fail, 3, checkpoint=tmp_path / "missing" / "study.json")
