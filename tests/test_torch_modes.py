"""Every entry point gives its usual answer whichever global mode of torch the caller is in."""

from functools import partial

import numpy as np
import optuna
import pytest
import torch

import es_linconga as es
from es_linconga.integrations.optuna import EntropySearchSampler
from tests.acquisition.models import design, small_gp
from tests.helpers import SEED

MODES = {
    "inference": torch.inference_mode,
    "no gradients": torch.no_grad,
    "another default device": partial(torch.device, "meta"),
}
GAUSSIAN = {"mean": [0, 1, 5], "covariance": (np.eye(3) + 1).tolist(), "seed": SEED}
MODEL, BOUNDS = small_gp()
CANDIDATES = design(4, 2)[:, None] / 2


def run_study():
    study = optuna.create_study(sampler=EntropySearchSampler(n_startup_trials=3, seed=SEED))
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1) ** 2, 5)
    return [trial.value for trial in study.trials]


def run_optimizer():
    optimizer = es.Optimizer({"x": es.Real(0, 1), "c": es.Categorical([0, 1])}, seed=SEED)
    for trial in optimizer.ask(5):
        optimizer.tell(trial, sum(trial.params.values()))
    optimizer.run(lambda params: sum(params.values()), 6, tolerance=1)
    return [optimizer.best.value, optimizer.ask().params["x"], optimizer.recommend().value]


def run_front():
    optimizer = es.Optimizer(
        {"x": es.Real(0, 1)}, objectives=dict.fromkeys("ab", "minimize"), seed=SEED
    )
    optimizer.run(lambda params: {"a": params["x"], "b": -(params["x"] ** 2)}, 5)
    return [[trial.values for trial in optimizer.front], optimizer.recommend()]


def acquire(approximation):
    acquisition = es.EntropySearch(MODEL, BOUNDS, approximation=approximation, seed=SEED)
    acquisition.set_X_pending(CANDIDATES[0] / 2)
    return acquisition(CANDIDATES).tolist()


CALLS = {
    "tilting": lambda: es.log_probability(**GAUSSIAN, lower=0).log_prob.item(),
    "hdr": lambda: es.log_probability(**GAUSSIAN, lower=0, method="hdr").log_prob.item(),
    "sampling": lambda: es.sample_truncated(3, **GAUSSIAN, lower=0, method="liness").tolist(),
    "p_min": lambda: es.probability_of_minimum(
        **GAUSSIAN, derivatives=True, num_samples=4096
    ).d_mean.tolist(),
    "given minimum": lambda: es.sample_given_minimum(3, **GAUSSIAN, index=1).tolist(),
    "second order": partial(acquire, "second_order"),
    "first order": partial(acquire, "first_order"),
    "minimize": lambda: es.minimize(np.sum, [(0, 1)], budget=8, seed=SEED).x_iters.tolist(),
    "Optimizer": run_optimizer,
    "a front": run_front,
    "Optuna": run_study,
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_the_answer_is_the_same_in_every_mode(name):
    expected = CALLS[name]()
    for mode in MODES.values():
        with mode():
            assert CALLS[name]() == expected


def test_the_objective_runs_in_the_callers_mode():
    with torch.inference_mode():
        result = es.minimize(lambda x: float(torch.is_inference_mode_enabled()), [(0, 1)], budget=4)
    assert result.func_vals.tolist() == [1] * 4


def test_an_acquisition_built_in_inference_mode_has_gradients_outside_it():
    model, bounds = small_gp()
    with torch.inference_mode():
        acquisition = es.EntropySearch(model, bounds, seed=SEED)
    assert torch.autograd.gradcheck(acquisition, CANDIDATES[1:2].clone().requires_grad_())
