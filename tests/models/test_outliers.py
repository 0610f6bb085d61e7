import numpy as np
import pytest

from es_linconga import Optimizer, Real
from tests.helpers import SEED


def model_of(bad=(), *, noise=0.0, maximize=False, seed=SEED, **how):
    source = np.random.default_rng(seed)
    optimizer = Optimizer({"x": Real(0, 1), "y": Real(0, 1)}, maximize=maximize)
    for number, (x, y) in enumerate(source.random((40, 2)).tolist()):
        loss = (x - 0.3) ** 2 + (y - 0.6) ** 2 + source.normal(0, noise) + 0.5 * (number in bad)
        options = how if number in bad else {}
        optimizer.tell({"x": x, "y": y}, -loss if maximize else loss, **options)
    return optimizer.study.models["objective"]


@pytest.mark.parametrize("maximize", [False, True])
def test_bad_runs_are_set_aside_and_the_rest_is_predicted_as_without_them(maximize):
    """All four are found in nine designs of ten, so fewer than three in eight is no bad luck."""
    bad, num_found = [3, 11, 20, 37], 0
    for design in range(8):
        model = model_of(bad, maximize=maximize, seed=[SEED, design])
        cleaned, points = model.without_outliers, model.measurements.points
        kept = cleaned.measurements.points.tolist()
        if [number for number, point in enumerate(points.tolist()) if point not in kept] == bad:
            num_found += 1
            predicted = cleaned.warp.inverse(cleaned.marginals(points[bad])[0])
            assert predicted == pytest.approx(model.measurements.values[bad] - 0.5, abs=0.02)
    assert num_found >= 3


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_sound_values_are_kept(noise):
    assert len(model_of(noise=noise).without_outliers.measurements.values) >= 39


def test_a_pruned_trial_is_no_outlier():
    model = model_of([3, 11], pruned=True)
    assert model.without_outliers.measurements.is_forecast.sum() == 2
