import math

import numpy as np
import pytest

from es_linconga.models.curves.model import Run, fit_curves
from es_linconga.models.curves.outlook import Outlook, OutlookPrior, Signs
from es_linconga.models.curves.rungs import Curve, choose_rungs
from tests.helpers import SEED, TOLERANCE

STEPS = np.arange(1.0, 21)


def whole(losses, coordinate=0.0, steps=STEPS, result=None):
    return Run(
        Curve(steps, losses), np.array([coordinate]), losses[-1] if result is None else result
    )


def begun(run, count):
    return Run(Curve(*(column[:count] for column in run.curve)), run.coordinates)


def decaying(ends, steps=STEPS):
    return [whole(end + 1 / np.arange(1, len(steps) + 1), steps=steps) for end in ends]


def test_an_outlook_recovers_a_line_and_its_uneven_scatter():
    source = np.random.default_rng(SEED)
    count = 4000
    features = np.column_stack([np.ones(count), source.normal(size=count)])
    unrest = source.normal(size=count)
    changes = 1 + 2 * features[:, 1] + 0.5 * np.exp(0.4 * unrest) * source.normal(size=count)
    prior = OutlookPrior(np.ones(2), 1.0)
    outlook = Outlook(Signs(features, unrest), changes, np.zeros(count), prior)
    means, variances = outlook(Signs(np.array([[1, 0.0], [1, 1.0]]), np.array([0.0, 1.0])))
    assert means == pytest.approx([1, 3], abs=TOLERANCE * 0.8 / math.sqrt(count))
    assert np.log(variances) == pytest.approx(
        math.log(0.25) + np.array([0, 0.8]), abs=TOLERANCE * 2 / math.sqrt(count)
    )


@pytest.mark.parametrize("count", [3, 9, 14])
def test_forecasts_of_random_walks_are_near_the_closed_form(count):
    """A walk ends where it is now, with the variance of the steps that are left."""
    source = np.random.default_rng(SEED)
    walks = source.normal(size=(900, 1)) + 0.05 * source.normal(size=(900, 20)).cumsum(1)
    model = fit_curves([whole(walk) for walk in walks[:600]])
    losses, _ = model.forecasts([begun(whole(walk), count) for walk in walks[600:]])
    ideal = 0.05 * math.sqrt(20 - count)
    # The curved scale and the rungs cost a little, so this allows half as much again.
    assert np.sqrt(np.mean((losses - walks[600:, -1]) ** 2)) < 1.5 * ideal


def test_runs_that_stopped_early_do_not_bias_the_forecasts():
    runs = decaying(np.linspace(0, 1, 60))
    model = fit_curves(runs[:20] + [begun(run, 2) for run in runs[20:]])
    losses, stderr = model.forecasts([begun(run, 2) for run in runs])
    assert (np.diff(losses) > 0).all()
    assert (np.abs(losses - [run.result for run in runs]) < TOLERANCE * stderr).all()


def test_a_parameter_can_foretell_a_late_drop():
    source = np.random.default_rng(SEED)
    runs = [whole(np.where(STEPS < 18, 2.0, 1 + x), x) for x in source.uniform(-0.5, 0.5, 200)]
    model = fit_curves(runs)
    good, poor = (Run(Curve(STEPS[:3], np.full(3, 2.0)), np.array([x])) for x in (-0.5, 0.5))
    assert model.chance_below(good, 0.7) > 0.3 and model.chance_below(poor, 0.7) < 0.02


@pytest.mark.parametrize(
    "steps", [STEPS - 1, 1000 + 50 * STEPS, 2**STEPS, STEPS / 20, np.cumsum(1 + STEPS % 3)]
)
def test_steps_may_be_in_any_unit_and_uneven(steps):
    model = fit_curves(decaying(np.linspace(0, 1, 30), steps))
    good, poor = (begun(run, 16) for run in decaying([-0.2, 0.8], steps))
    best = 1 / 20
    assert model.chance_below(good, best) > 0.5 and model.chance_below(poor, best) < 0.02


def test_a_long_run_has_few_rungs():
    rungs = choose_rungs(np.arange(100_000.0))
    assert len(rungs) < 20 and rungs[-1] == 99_999 and (np.diff(rungs) > 0).all()


def test_results_may_be_the_best_report():
    overfitting = np.abs(STEPS - 8) / 10
    runs = [whole(low + overfitting, result=low) for low in np.linspace(0, 1, 30)]
    past_its_best = begun(whole(overfitting - 0.1), 17)
    assert fit_curves(runs).chance_below(past_its_best, 0.0) > 0.5


@pytest.mark.parametrize("slope", [100, -100])
def test_reports_may_be_another_metric(slope):
    def runs(ends):
        return [
            run._replace(curve=Curve(STEPS, slope * run.curve.losses)) for run in decaying(ends)
        ]

    assert fit_curves(runs([0.1, 0.4, 0.2, 0.9])) is None
    model = fit_curves(runs(np.linspace(0, 1, 30)))
    good, poor = (model.chance_below(begun(run, 9), 0.05) for run in runs([-0.2, 0.8]))
    assert good > 0.5 and poor < 0.02


def test_reports_that_say_nothing_of_the_results_give_no_forecast():
    results = np.random.default_rng(SEED).normal(size=200)
    runs = decaying(np.linspace(0, 1, 200))
    assert (
        fit_curves([r._replace(result=own) for r, own in zip(runs, results, strict=True)]) is None
    )


def test_nan_means_divergence_unless_runs_come_back_from_it():
    runs = decaying(np.linspace(0, 1, 10))
    diverged = Run(Curve(STEPS[:2], np.array([0.5, math.nan])), np.zeros(1))
    assert fit_curves(runs).chance_below(diverged, 0.05) == 0
    assert fit_curves(runs).forecasts([diverged]).losses[0] == math.inf
    runs[0].curve.losses[1] = math.nan
    assert fit_curves(runs).chance_below(diverged, 0.05) > 0.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_units_and_one_wild_run_do_not_matter(scale):
    def chance(scale, wild):
        runs = [whole(scale * run.curve.losses) for run in decaying([*np.linspace(0, 1, 30), wild])]
        return fit_curves(runs).chance_below(begun(runs[3], 4), runs[0].result)

    assert chance(scale, 1e100) == pytest.approx(chance(1.0, 1e10), rel=1e-6)


def test_too_little_gives_no_forecast():
    runs = decaying([0.1, 0.5, 0.9])
    assert fit_curves(runs[:2]) is None
    assert fit_curves([begun(run, 5) for run in runs]) is None
    assert math.isnan(fit_curves([runs[0]] * 5).chance_below(begun(runs[2], 5), 0.0))
    assert math.isnan(fit_curves(runs).chance_below(runs[2], 0.0))
