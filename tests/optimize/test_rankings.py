"""Studies whose results are comparisons."""

import math
import pickle

import pytest

from es_linconga import Categorical, Optimizer, Real, ReliabilityWarning
from es_linconga.models.gp import selection
from tests.helpers import SEED

SPACE = {"x": Real(0, 1)}
A, B, C = ({"x": x} for x in (0.2, 0.5, 0.8))


def gap(params):
    return abs(params["x"] - 0.31)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.slow
def test_duels_find_the_favourite(maximize):
    optimizer = Optimizer(SPACE, maximize=maximize, seed=SEED)
    for _ in range(14):
        optimizer.tell_ranking(sorted(optimizer.ask_pair(), key=lambda trial: gap(trial.params)))
    found = optimizer.assess()
    assert gap(found.params) < 0.1 and gap(optimizer.best.params) < 0.1
    assert not found.has_units and 0.5 < found.value <= 1 and 0.5 <= found.regret_bound() <= 1
    assert "of its duels" in repr(found) and not optimizer.pending


@pytest.mark.slow
def test_a_cycle_favours_nobody_and_a_majority_decides():
    optimizer = Optimizer({"tea": Categorical([*"abc"])}, seed=SEED)
    for winner, loser in ["ab", "bc", "ca"] * 5:
        optimizer.tell_ranking([{"tea": winner}, {"tea": loser}])
    assert optimizer.assess().p_best.max() < 0.6
    for loser in "ac" * 10:
        optimizer.tell_ranking([{"tea": "b"}, {"tea": loser}])
    found = optimizer.assess()
    assert found.params == {"tea": "b"} and found.p_best.max() > 0.9
    # It won 25 of its 30 duels, a rate whose standard error is 0.07.
    assert found.value == pytest.approx(25 / 30, abs=0.14)


def test_ties_alone_raise_a_doubt_and_with_a_winner_they_share_second_place():
    optimizer = Optimizer(SPACE, seed=SEED)
    optimizer.tell_ranking([[A, C]])
    with pytest.warns(ReliabilityWarning, match="Every ranking is a tie"):
        optimizer.assess()
    ranked = optimizer.tell_ranking([B, [A, C]])
    assert [trial.rankings for trial in ranked] == [((1, 0),), ((1, 1),), ((1, 1),)]
    assert optimizer.best.params == B


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
@pytest.mark.slow
def test_numbers_give_rankings_their_units(sign):
    optimizer = Optimizer(SPACE, maximize=sign < 0, seed=SEED)
    for x in (0.0, 0.05, 0.1, 0.6, 0.7, 0.8, 0.9, 1.0):
        optimizer.tell({"x": x}, sign * (100 + 50 * gap({"x": x})))
    for _ in range(4):
        optimizer.tell_ranking([{"x": x} for x in (0.3, 0.4, 0.1, 0.6)])
    found = optimizer.assess()
    assert found.has_units and gap(found.params) < 0.15 and 85 < sign * found.value < 110.5


def test_a_ranked_trial_takes_one_value_and_more_rankings():
    optimizer = Optimizer(SPACE, constraints={"cost": (None, 1)}, seed=SEED)
    first, second = optimizer.tell_ranking(optimizer.ask_pair())
    optimizer.tell(first, None, constraints={"cost": 2})
    optimizer.tell(second, None, constraints={"cost": 0})
    with pytest.raises(ValueError, match="already been told"):
        optimizer.tell(first, 1.0)
    assert optimizer.tell_ranking([first, second])[0].rankings == ((0, 0), (1, 0))
    assert optimizer.best.number == second.number  # the favourite is infeasible


def test_both_of_a_pair_have_the_fixed_values_and_pending_pairs_differ():
    optimizer = Optimizer(SPACE | {"y": Real(0, 1)}, num_initial=2, seed=SEED)
    optimizer.tell_ranking(optimizer.ask_pair())
    pairs = [optimizer.ask_pair(fixed={"y": 0.25}) for _ in range(3)]
    assert all(trial.params["y"] == 0.25 for pair in pairs for trial in pair)
    assert len({second.params["x"] for _, second in pairs}) == 3
    with pytest.raises(ValueError, match="a duel needs two settings"):
        optimizer.ask_pair(fixed={"x": 0.5, "y": 0.5})


@pytest.mark.slow
def test_a_reloaded_study_has_the_same_fit_after_a_failure_in_the_first_block():
    optimizer = Optimizer(SPACE, seed=SEED)
    for pair in ([A, B], [B, C], [A, C]):
        optimizer.tell_ranking(pair)
    optimizer.recommend()
    optimizer.tell({"x": 1.0}, math.nan, block="Monday")
    assert pickle.loads(pickle.dumps(optimizer)).recommend() == optimizer.recommend()


def test_a_fit_to_rankings_does_not_depend_on_those_of_other_studies():
    earlier, plain = Optimizer(SPACE), Optimizer(SPACE, num_initial=0, seed=SEED)
    for x in range(9):
        earlier.tell({"x": x / 8}, gap({"x": x / 8}))
    plain.tell_ranking([A, B, C])
    selection._cold_fits.cache_clear()
    alone = plain.changed(earlier=[earlier]).ask_pair()
    selection._cold_fits.cache_clear()
    plain.changed().ask_pair()
    assert plain.changed(earlier=[earlier]).ask_pair() == alone


@pytest.mark.parametrize(
    ("ranking", "message"),
    [
        ([A, B, A], "one setting twice"),
        ([B, [A, dict(A)]], "one setting twice"),
        ([A], "two or more"),
        ([A, []], "empty tie"),
        ([A, [[B]]], r"ranking\[1\]"),
        (A, "must be a list"),
        ([A, {"y": 1}], "params"),
    ],
)
def test_a_bad_ranking_records_nothing(ranking, message):
    optimizer = Optimizer(SPACE, seed=SEED)
    pending = optimizer.ask(fixed=A)
    with pytest.raises(ValueError, match=message):
        optimizer.tell_ranking(ranking)
    assert optimizer.trials == [pending]


@pytest.mark.parametrize(
    ("name", "value"), [("blocks", 3), ("objectives", {"objective": "minimize", "b": "minimize"})]
)
def test_what_cannot_be_ranked_is_refused_by_name(name, value):
    ranked, other = Optimizer(SPACE), Optimizer(SPACE, **{name: value})
    ranked.tell_ranking([A, B])
    for call in (
        other.ask_pair,
        lambda: other.tell_ranking([A, B]),
        lambda: ranked.changed(**{name: value}),
    ):
        with pytest.raises(ValueError, match=f"rankings cannot go with {name}"):
            call()
