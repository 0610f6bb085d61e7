"""A parameter whose lower values are a cheap proxy."""

import math

import pytest
import torch

from es_linconga import Categorical, Integer, Optimizer, Real
from es_linconga.optimize.search.actions import Actions
from tests.helpers import SEED

SPACE = {"x": Real(0, 1), "y": Real(0, 1), "epochs": Integer(1, 64, log=True)}


def loss(x, y, epochs):
    """With few epochs it is higher, and its optimum lies a little to the side."""
    gap = 1 / epochs - 1 / 64
    return (x - 0.7 + 0.1 * gap) ** 2 + (y - 0.3) ** 2 + 0.5 * gap


def run(optimizer, count, function=loss, cost=lambda x, y, epochs: epochs):
    for _ in range(count):
        trial = optimizer.ask()
        optimizer.tell(trial, function(**trial.params), cost=cost(**trial.params))
    return optimizer


@pytest.mark.slow
def test_cheap_trials_find_the_optimum_and_full_ones_confirm_it():
    optimizer = run(Optimizer(SPACE, fidelity="epochs", seed=SEED), 35)
    epochs = [trial.params["epochs"] for trial in optimizer.trials]
    assert sum(epochs) < 35 * 64 * 0.7 and 64 in epochs
    for found in (optimizer.recommend(), optimizer.assess(), optimizer.best):
        assert found.params["epochs"] == 64 and loss(**found.params) < 0.003
        assert found.value == pytest.approx(loss(**found.params), abs=0.01)


@pytest.mark.slow
def test_a_proxy_that_misleads_is_overruled():
    def misleading(x, y, epochs):
        return loss(x, y, 64) if epochs == 64 else loss(1 - x, 1 - y, 64) - 1

    optimizer = Optimizer(SPACE, fidelity="epochs", seed=SEED)
    while sum(trial.cost for trial in optimizer.trials) < 30 * 64:
        run(optimizer, 1, misleading)
    assert misleading(**optimizer.best.params) < 0.01
    assert misleading(**optimizer.recommend().params) < 0.01


@pytest.mark.slow
def test_a_fidelity_that_saves_nothing_is_left():
    optimizer = Optimizer(SPACE, fidelity="epochs", seed=SEED)
    run(optimizer, 25, cost=lambda x, y, epochs: 5.0)
    assert sum(trial.params["epochs"] == 64 for trial in optimizer.trials[7:]) >= 9


def test_costs_are_learnt():
    def cost(x, y, epochs):
        return epochs**0.5 * math.exp(2 * x)

    optimizer = run(Optimizer(SPACE, fidelity="epochs", num_initial=30, seed=SEED), 30, cost=cost)
    settings = [{"x": x, "y": 0.5, "epochs": epochs} for x in (0.2, 0.8) for epochs in (2, 64)]
    study = optimizer.study
    learnt = Actions(study, {}, None).cost(("objective",), study.task.space.to_points(settings))
    truth = torch.tensor([cost(**params) for params in settings])
    assert (learnt / truth).log().abs().max() < 0.5  # they span 2.9, and 64 was never tried


@pytest.mark.filterwarnings("ignore:no point is 99% sure")
@pytest.mark.slow
def test_before_a_full_trial_there_is_a_recommendation_but_no_best():
    space = SPACE | {"epochs": Real(0, 64)}
    optimizer = Optimizer(space, fidelity="epochs", constraints={"c": (None, 2)}, seed=SEED)
    for _ in range(8):
        trial = optimizer.ask(fixed={"epochs": 4})
        optimizer.tell(trial, loss(**trial.params), constraints={"c": trial.params["x"]})
    assert optimizer.best is None and optimizer.recommend().params["epochs"] == 64
    assert len({tuple(trial.params.values()) for trial in optimizer.ask(3)}) == 3


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"x": Real(0, 1)}, "the space has"),
        (SPACE | {"epochs": Categorical([1, 2])}, "a range of numbers"),
        (SPACE | {"epochs": Integer(3, 3)}, "a range of numbers"),
        ({"epochs": Integer(1, 9)}, "no other parameter"),
    ],
)
def test_a_bad_fidelity_is_refused(space, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(space, fidelity="epochs")


@pytest.mark.parametrize("cost", [0, -1, math.inf, "1"])
def test_a_bad_cost_is_refused(cost):
    optimizer = Optimizer(SPACE, fidelity="epochs")
    with pytest.raises(ValueError, match="cost"):
        optimizer.tell(optimizer.ask(), 1.0, cost=cost)


def test_a_pruned_trial_is_compared_only_with_its_own_fidelity():
    optimizer = Optimizer({"x": Real(0, 1), "n": Integer(1, 64, log=True)}, fidelity="n")
    for n, count in ((1, 24), (64, 13)):
        for x in (number / (count - 1) for number in range(count)):
            is_poor = n == 64 and abs(x - 0.3) > 0.15
            optimizer.tell({"x": x, "n": n}, (x - 0.3) ** 2 + 3 / n, pruned=is_poor)
    found = optimizer.recommend()
    truth = (found.params["x"] - 0.3) ** 2 + 3 / 64
    assert truth < 3 / 64 + 0.005 and found.value == pytest.approx(truth, abs=0.005)
