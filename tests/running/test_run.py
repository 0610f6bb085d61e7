import io
import math
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from itertools import count

import pandas as pd
import pytest

from es_linconga import Categorical, Integer, Optimizer, Real, ReliabilityWarning
from tests.helpers import SEED
from tests.optimize.random_studies import RandomStudy
from tests.running.objectives import PATIENCE, bowl, interrupt

SPACE = {"x": Real(0, 1)}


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


@pytest.mark.slow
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


@pytest.mark.parametrize("has_checkpoint", [False, True])
@pytest.mark.parametrize("interrupts", [1, 2])
def test_an_interrupt_waits_for_running_trials_and_a_second_does_not(
    interrupts, has_checkpoint, tmp_path
):
    released, all_running = threading.Event(), threading.Barrier(3, timeout=PATIENCE)

    def objective(params):
        if all_running.wait() == 0:
            for _ in range(interrupts):
                interrupt()
            if interrupts == 1:
                released.set()
        return released.wait(PATIENCE) * bowl(params)

    optimizer, path = Optimizer(SPACE, seed=SEED), tmp_path / "a.json" if has_checkpoint else None
    with ThreadPoolExecutor(3) as pool:
        with pytest.raises(KeyboardInterrupt):
            optimizer.run(objective, 9, executor=pool, workers=3, checkpoint=path)
        released.set()
    expected = "finished" if interrupts == 1 else "pending" if has_checkpoint else "abandoned"
    assert [trial.state for trial in optimizer.trials] == [expected] * 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("outcome", [lambda: math.nan, lambda: 1 / 0])
def test_a_trial_that_fails_after_an_interrupt_runs_again(outcome, tmp_path):
    """So it goes when the objective starts a program, which the same Ctrl-C ends."""
    path = tmp_path / "study.json"
    with pytest.raises(KeyboardInterrupt):
        Optimizer(SPACE, seed=SEED).run(lambda _: interrupt() or outcome(), 3, checkpoint=path)
    resumed = Optimizer(SPACE)
    resumed.run(bowl, 1, checkpoint=path)
    assert results(resumed) == [({"x": 0.5}, bowl({"x": 0.5}))] and len(resumed.trials) == 1


def test_a_programs_own_signal_handler_and_other_threads_are_left_alone():
    seen, optimizer = [], Optimizer(SPACE, seed=SEED)
    signal.signal(signal.SIGINT, lambda *_: seen.append(True))
    try:
        optimizer.run(lambda params: signal.raise_signal(signal.SIGINT) or bowl(params), 2)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(optimizer.run, bowl, 3).result()
    assert len(seen) == 2 and len(results(optimizer)) == 3


@pytest.mark.parametrize("workers", [1, 3])
def test_a_timeout_starts_no_more_trials_and_keeps_the_running_ones(workers, monkeypatch):
    clock, all_running = [0.0], threading.Barrier(workers, timeout=PATIENCE)
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def objective(params):
        all_running.wait()
        clock[0] = 61.0
        return bowl(params)

    optimizer = Optimizer(SPACE, seed=SEED)
    assert optimizer.run(objective, 9, workers=workers, timeout=60).message == "The time is up."
    assert len(results(optimizer)) == workers and not optimizer.pending
    assert "budget" in optimizer.run(bowl, workers + 1, timeout=60).message


def test_a_timeout_that_passes_while_a_trial_is_chosen(monkeypatch):
    clock, optimizer = [0.0], Optimizer(SPACE, seed=SEED)
    ask = optimizer.ask
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(optimizer, "ask", lambda: clock.insert(0, 2.0) or ask())
    optimizer.run(pytest.fail, 3, timeout=1)
    assert not optimizer.pending


@pytest.mark.parametrize(("budget", "timeout", "left"), [(3, None, 2), (4, None, 1), (9, 0, 2)])
def test_pending_trials_that_a_run_does_not_reach_stay_pending(budget, timeout, left, tmp_path):
    first, path = Optimizer(SPACE, seed=SEED), tmp_path / "study.json"
    first.run(bowl, 3)
    pending = [first.ask(fixed={"x": x}) for x in (0.11, 0.22)]
    first.save(path)
    Optimizer(SPACE).run(bowl, budget, checkpoint=path, timeout=timeout)
    assert Optimizer.load(path).pending == pending[-left:]


def test_an_objective_that_changes_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    Optimizer(SPACE).run(lambda _: os.chdir(tmp_path / "scratch") or 1.0, 2, checkpoint="a.json")
    assert len(results(Optimizer.load(tmp_path / "a.json"))) == 2


def test_arguments_that_the_user_has_bound_are_kept():
    seen = []

    def objective(params, measure, report=None):
        seen.append((measure, report))
        return bowl(params)

    def decorated(function):
        return wraps(function)(lambda *arguments, **options: function(*arguments, **options))

    bound = partial(objective, measure="f1", report="short")
    for one in (bound, decorated(bound), lambda report: bound(report)):
        Optimizer(SPACE, seed=SEED).run(one, 1)
    Optimizer(SPACE, seed=SEED).run(partial(objective, report=False), 1)
    assert seen == [("f1", "short")] * 3 + [(("objective",), False)]


def test_a_pool_of_interpreters_is_not_taken_for_threads():
    class InterpreterPoolExecutor(ThreadPoolExecutor):
        """Python 3.14 derives it so."""

    with InterpreterPoolExecutor(1) as pool, pytest.raises(ValueError, match="takes report"):
        Optimizer(SPACE).run(lambda params, report: 1.0, 1, executor=pool)


@pytest.mark.parametrize("dtype", [None, float, "string"])
def test_a_study_with_an_empty_cell_among_its_choices_resumes(dtype, tmp_path):
    for budget in (3, 6):
        text = "x,b\n" + "".join(f"0.{n},{['1', '', '2'][n % 3]}\n" for n in range(1, 8))
        table = pd.read_csv(io.StringIO(text), dtype=dtype and {"b": dtype})
        space = SPACE | {"b": Categorical(table.b.unique())}
        optimizer = Optimizer(space, candidates=table, seed=SEED)
        optimizer.tell(table.iloc[0], 1.0)
        optimizer.run(bowl, budget, checkpoint=tmp_path / "study.json")
    assert len({trial.params["x"] for trial in optimizer.trials}) == len(optimizer.trials) == 6


def test_a_pandas_row_holds_the_values_of_several_objectives():
    arguments = {"objectives": {"a": "minimize", "b": "maximize"}, "constraints": {"c": (0, 9)}}
    optimizer, row = Optimizer(SPACE, **arguments), pd.Series({"a": 1, "b": 2.5, "c": 3})
    optimizer.run(lambda _: row, 1)
    optimizer.tell({"x": 0.1}, row[["a", "b"]], constraints=row[["c"]])
    optimizer.tell({"x": 0.2}, row.to_frame().T)
    assert [t.values | t.constraints for t in optimizer.trials] == [row.to_dict()] * 3
    with pytest.raises(ValueError, match=r"value lacks \['b'\]"):
        optimizer.tell({"x": 0.3}, row[["a", "c"]])
    assert Optimizer(SPACE).tell({"x": 0.1}, row[["b"]]).value == 2.5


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


@pytest.mark.slow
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


@pytest.mark.slow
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
        *[({"timeout": bad}, "timeout must be") for bad in (-1, math.nan, "60", True)],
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
