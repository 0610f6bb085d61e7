"""Questions, and the improvement that asks them."""

import math

import mpmath
import numpy as np
import pytest
import torch
from scipy import stats

from es_linconga import Optimizer, Real
from es_linconga.acquisition.improvement import log_improvement
from es_linconga.acquisition.questions.lowest import Lowest
from es_linconga.gaussian.univariate import log_standard_improvement
from tests.acquisition.models import design
from tests.helpers import SEED, tensor


@pytest.mark.parametrize(
    ("p_feasible", "chosen"),
    [([1, 1, 1], 0), ([0.98, 0.99, 1], 1), ([0.2, 0.5, 0.9], 2), ([0.2, 0.899, 0.9], 1)],
)
def test_the_choice_is_sure_to_be_feasible_or_else_about_the_likeliest(p_feasible, chosen):
    assert Lowest().choose(tensor([1, 2, 3]), tensor(p_feasible)) == chosen


def told(points, constraints):
    optimizer = Optimizer({"x": Real(0, 1), "y": Real(0, 1)}, constraints=constraints, seed=SEED)
    for x, y in points.tolist():
        measured = dict.fromkeys(constraints, (x + y, 0.05))
        optimizer.tell({"x": x, "y": y}, math.sin(5 * x) + y, stderr=0.05, constraints=measured)
    return optimizer


def question_of(study):
    return study.question_for(study.models, torch.Generator())


@pytest.mark.parametrize("constraints", [{}, {"c": (0.6, 1.2)}], ids=["plain", "constrained"])
def test_the_improvement_is_its_integral(constraints):
    tried = design(10, 2)
    study = told(tried, constraints).study
    models = study.models
    points = torch.rand(6, 2, dtype=torch.float64)

    def chance(points):
        if not constraints:
            return np.ones(len(points))
        normal = stats.norm(*models["c"].marginals(points))
        return normal.cdf(models["c"].limits.high) - normal.cdf(models["c"].limits.low)

    best = models["objective"].marginals(tried[chance(tried) >= 0.5])[0].min().item()
    gains = [
        stats.norm(*moments).expect(lambda value: best - value, ub=best)
        for moments in torch.stack(models["objective"].marginals(points), 1).tolist()
    ]
    found = log_improvement(question_of(study), models, tried, {})(points).exp()
    assert found.numpy() == pytest.approx(gains * chance(points), rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("lead", [-1e7, -2e4, -5e3, -40.0, -1.0, 0.0, 0.3, 50.0])
def test_the_standard_improvement_and_its_slope_hold_far_out(lead):
    with mpmath.workdps(60):
        expected = mpmath.npdf(lead) + lead * mpmath.ncdf(lead)
        truths = [float(mpmath.log(expected)), float(mpmath.ncdf(lead) / expected)]
    given = tensor([lead]).requires_grad_()
    value = log_standard_improvement(given)
    (slope,) = torch.autograd.grad(value, given)
    assert [value.item(), slope.item()] == pytest.approx(truths, rel=1e-6)


def test_a_pending_point_leaves_little_to_gain_there():
    tried, points = design(262, 2).split([6, 256])
    study = told(tried, {}).study
    before, best = log_improvement(question_of(study), study.models, tried, {})(points).max(0)
    pending = points[best, None]
    baseline = torch.cat([tried, pending])
    after = log_improvement(question_of(study), study.models, baseline, {"objective": pending})
    assert after(pending) < before - math.log(2)
