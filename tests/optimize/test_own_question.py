"""A question that the package does not have reaches the search and every answer."""

import numpy as np
import pytest
import torch

from es_linconga import Optimizer, Real
from es_linconga.acquisition.questions.question import Question
from es_linconga.optimize.study.task import Task
from tests.helpers import SEED


class Highest(Question):
    def loss(self, values):
        return -values[..., 0]


class NearestToATarget(Question):
    def loss(self, values):
        return (values[..., 0] - 0.5).square()


class EitherLimit(Question):
    """It is enough that `a` is at least 0.8, or that `b` is between 0.4 and 0.6."""

    def loss(self, values):
        return values[..., 0]

    def excesses(self, values):
        return [torch.minimum(0.8 - values[..., 1], (values[..., 2] - 0.5).abs() - 0.1)]


def hill(x):
    return 1 - 3 * (x - 0.6) ** 2


# The question, the objective, the constraints, the best trial and the optimum.
CASES = {
    "highest": (Highest(), hill, {}, 7 / 11, 0.6),
    "target": (NearestToATarget(), lambda x: 2 * x, {}, 3 / 11, 0.25),
    "either": (EitherLimit(), lambda x: x, {"a": (0.8, None), "b": (0.4, 0.6)}, 5 / 11, 0.4),
}


@pytest.mark.parametrize("policy", ["default", "expected_improvement"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_it_decides_best_ask_recommend_and_assess(case, policy, monkeypatch):
    question, objective, constraints, best, optimum = CASES[case]
    monkeypatch.setattr(Task, "question", lambda *_: question)
    optimizer = Optimizer({"x": Real(0, 1)}, constraints=constraints, policy=policy, seed=SEED)

    def outputs(x):
        return {"objective": objective(x), **dict.fromkeys(constraints, x)}

    def loss(x):
        return question.loss(torch.tensor([[*outputs(x).values()]], dtype=torch.float64)).item()

    for x in np.linspace(0, 1, 12).tolist():
        optimizer.tell({"x": x}, outputs(x))
    assert optimizer.best.params["x"] == pytest.approx(best)

    advised, found = optimizer.recommend(), optimizer.assess()
    x = advised.params["x"]
    assert found.params == advised.params and x == pytest.approx(optimum, abs=0.015)
    assert advised.value == pytest.approx(objective(x), abs=0.01) and advised.p_feasible >= 0.99
    # The advice may be infeasible on 1% of the paths, so a 99% bound could be infinite.
    assert 0 <= loss(x) - loss(optimum) <= found.regret_bound(0.97) + 1e-6 < 0.05
    assert found.intervals["x"] == pytest.approx((optimum, optimum), abs=0.05)
    assert found.p_best[round(11 * best)] > 0.99

    asked = []
    for _ in range(2):  # one for information, and one for improvement
        trial = optimizer.ask()
        asked.append(trial.params["x"])
        optimizer.tell(trial, outputs(asked[-1]))
    assert min(abs(one - optimum) for one in asked) < 0.02
