"""Results that share an offset, and means over shared blocks."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from es_linconga import AtLeast, Categorical, Optimizer, Real, ReliabilityWarning
from es_linconga.models.offsets import without_offsets
from tests.helpers import SEED, TOLERANCE

SPACE = {"x": Real(0, 1)}
OPTIONS = {"option": Categorical(range(6))}
OFFSETS = {"Monday": 9.0, "Tuesday": -12.0, "Friday": 3.0}


def on_plates(named):
    """The plate with the worst settings has the lowest results. Each repeats x = 0.5."""
    optimizer = Optimizer(SPACE, seed=SEED)
    for (day, offset), start in zip(OFFSETS.items(), (0.1, 0.7, 0.35), strict=True):
        for x in (0.5, *np.linspace(start, start + 0.3, 5)):
            optimizer.tell({"x": x}, 20 * (x - 0.2) ** 2 + offset, block=day if named else None)
    return optimizer


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_a_plates_offset_is_not_taken_for_merit():
    assert on_plates(named=False).recommend().params["x"] > 0.45
    found = on_plates(named=True).recommend()
    assert found.params["x"] == pytest.approx(0.2, abs=0.11)
    assert found.stderr > 2 and abs(found.value) < TOLERANCE * found.stderr  # three plates only


def test_repeats_give_the_offsets():
    measured = on_plates(named=True).study.history.measurements["objective"]
    truth = 20 * (measured.points[:, 0] - 0.2) ** 2
    assert np.allclose(without_offsets(measured).values.numpy(), truth.numpy(), atol=0.05)


@pytest.mark.parametrize("candidates", [None, [{"x": n / 40} for n in range(41)]])
def test_each_new_plate_has_a_control(candidates):
    optimizer = Optimizer(SPACE, candidates=candidates, seed=SEED)
    for plate in range(3):
        tried = [trial.params for trial in optimizer.trials]
        asked = optimizer.ask(5)
        assert (asked[0].params in tried) == (plate > 0)
        for trial in asked:
            optimizer.tell(trial, (trial.params["x"] - 0.3) ** 2 + plate, block=plate)


@pytest.mark.slow
def test_a_run_on_plates_stops_when_sure():
    optimizer = Optimizer(SPACE, seed=SEED)

    def on_either_plate(params):
        plate = len(optimizer.trials) % 2
        return {"value": (params["x"] - 0.3) ** 2 + plate / 5, "block": plate}

    optimizer.run(on_either_plate, 60, tolerance=0.02)
    assert len(optimizer.trials) < 60 and (optimizer.recommend().params["x"] - 0.3) ** 2 < 0.02


def test_one_plate_raises_a_doubt():
    optimizer = Optimizer(SPACE, seed=SEED)
    for x in np.linspace(0, 1, 9):
        optimizer.tell({"x": x}, (x - 0.3) ** 2, block="only")
    with pytest.warns(ReliabilityWarning, match="from one block"):
        optimizer.assess()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_race_drops_poor_options_and_answers_for_all_the_blocks(sign):
    source = np.random.default_rng(SEED)
    losses = source.normal([[3], [0.4], [4], [0], [5], [3]], 0.3, (6, 200))
    losses += source.normal(0, 3, 200)
    optimizer = Optimizer(OPTIONS, maximize=sign < 0, blocks=200, seed=SEED)
    optimizer.run(lambda params, block: sign * losses[params["option"], block], 80)
    counts = Counter(trial.params["option"] for trial in optimizer.trials)
    assert counts[1] + counts[3] > 45 and len(counts) == 6
    found = optimizer.assess()
    assert found.params == optimizer.best.params == {"option": 3} and found.regret_bound() < 0.2
    assert abs(sign * found.value - losses[3].mean()) < TOLERANCE * found.stderr < 5


@pytest.mark.slow
def test_the_bound_is_no_narrower_than_that_of_a_paired_test():
    """The runner-up trails by 0.1 on 12 of 500 blocks. The interactions' variance is exactly 1."""
    source, bounds = np.random.default_rng(SEED), []
    for _ in range(4):
        losses = stats.zscore(source.normal(size=(6, 12)), 1, ddof=1) + source.normal(size=12)
        optimizer = Optimizer(OPTIONS, blocks=500, seed=SEED)
        for (option, block), loss in np.ndenumerate(losses):
            optimizer.tell({"option": option}, loss + [0, 0.1, 1, 1.3, 1.6, 2][option], block=block)
        bounds.append(optimizer.assess().regret_bound())
    paired = stats.norm.ppf(0.95) * math.sqrt(2 / 12) - 0.1
    assert paired < np.mean(bounds) < 2 * paired


def test_one_terrible_result_does_not_pass_for_bad_luck():
    """Among the good settings, those that trail a little vary much more than the best ones."""
    source, optimizer = np.random.default_rng(SEED), Optimizer(SPACE, blocks=20, seed=SEED)
    folds = source.normal(0, 0.02, 5)
    for x in np.linspace(0.3, 0.7, 30):
        gap = (x - 0.5) ** 2 / 2
        for block, loss in enumerate(folds + source.normal(0.04 + gap, 0.002 + gap, 5)):
            optimizer.tell({"x": x}, loss, block=block)
    terrible = [optimizer.tell({"x": x}, 0.9, block=0).number for x in (0, 0.1, 0.9, 1)]
    found = optimizer.assess()
    assert 0.3 <= found.params["x"] <= 0.7 and found.p_best[terrible].sum() < 0.02


def test_a_full_table_gives_the_exact_means_and_then_is_exhausted():
    losses = np.random.default_rng(SEED).normal(size=(6, 3))
    optimizer = Optimizer(OPTIONS, blocks=[*"abc"], seed=SEED)
    for trial in optimizer.ask(18):
        optimizer.tell(trial, losses[trial.params["option"], "abc".index(trial.block)])
    with pytest.raises(ValueError, match="the blocks are exhausted"):
        optimizer.ask()
    found = optimizer.assess()
    assert found.value == pytest.approx(losses.mean(1).min()) and found.regret_bound() == 0


@pytest.mark.parametrize("repeats", [1, 7])
@pytest.mark.parametrize("count", [3, 5, 7])
@pytest.mark.parametrize("limit", [0, 0.3, 0.7, 1.1])
def test_a_setting_that_is_on_a_limit_in_each_of_its_blocks_is_feasible(limit, count, repeats):
    optimizer = Optimizer(OPTIONS, constraints={"size": (None, limit)}, blocks=7, seed=SEED)
    for option, excess in enumerate([-0.37, -0.2, 0, 1]):
        for block in [*range(count)] * repeats:
            size = {"size": limit + excess}
            optimizer.tell({"option": option}, -option, constraints=size, block=block)
    assert optimizer.best.params == {"option": 2} and optimizer.best.constraints == {"size": limit}


def test_a_failed_cell_gets_a_second_attempt_and_a_broken_option_none():
    optimizer = Optimizer(OPTIONS, blocks=2, seed=SEED)
    for option in range(6):
        optimizer.tell({"option": option}, option or math.nan, block=0)
        if option:
            optimizer.tell({"option": option}, math.nan if option == 1 else option, block=1)
    again = optimizer.ask()
    assert (again.params, again.block) == ({"option": 1}, 1)


def test_more_blocks_can_be_added():
    optimizer = Optimizer(OPTIONS, blocks=1, seed=SEED)
    optimizer.run(lambda params, block: params["option"], 6)
    assert optimizer.changed(blocks=2).ask().block == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda one: one.tell({"x": 0.5}, 1, block="c"), "one of this study's blocks"),
        (lambda one: one.tell({"x": 0.5}, 1), "one of this study's blocks"),
        (lambda one: one.tell({"x": 0.5}, 1, block=[1]), "block must be a string"),
        (lambda one: one.tell({"x": 0.5}, AtLeast(1), block="a"), "with a censored value"),
        (lambda one: one.tell({"x": 0.5}, 1, stderr=1, block="a"), "cannot go with stderr"),
        (lambda one: one.report(one.trials[0], 1, 1), "cannot go with pruning"),
        (lambda one: one.run(lambda params: 1, 5), "block"),
        (lambda one: one.changed(fidelity="x"), "blocks cannot go with fidelity"),
        (lambda one: one.changed(costs={"objective": 1}), "blocks cannot go with costs"),
        (lambda one: one.changed(blocks=["c"]), "trial 0 does not fit"),
        (lambda one: one.changed(blocks="ab"), "blocks must be a list"),
        (lambda one: one.changed(blocks=[*"aba"]), "names 'a' twice"),
        (lambda one: one.changed(blocks=0), "blocks"),
    ],
)
def test_bad_input_is_named_and_records_nothing(call, message):
    optimizer = Optimizer(SPACE, blocks=["a", "b"])
    pending = optimizer.ask(fixed={"x": 0.1})
    with pytest.raises(ValueError, match=message):
        call(optimizer)
    assert optimizer.trials == [pending]
