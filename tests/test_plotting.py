import io

import numpy as np
import pytest
import torch
from matplotlib import rc_context
from matplotlib.figure import Figure

from es_linconga import Categorical, EntropySearch, Integer, Optimizer, Real
from es_linconga.acquisition.adapters.surrogate import Surrogate
from es_linconga.plotting import (
    plot_acquisition,
    plot_assessment,
    plot_front,
    plot_history,
    plot_importances,
    plot_pmin,
    plot_posterior,
    plot_responses,
)
from tests.acquisition.models import design, small_gp
from tests.acquisition.test_models import saas
from tests.helpers import SEED
from tests.optimize.test_front import filled


@torch.no_grad()
def test_one_dimension_draws_the_models_values():
    model, bounds = small_gp(1, 4)
    acquisition = EntropySearch(model, bounds, seed=SEED)
    top, middle, bottom = Figure().subplots(3)
    x, mean = map(torch.tensor, plot_posterior(model, bounds, ax=top).lines[0].get_data())
    assert torch.allclose(mean, model.posterior(x[:, None]).mean[:, 0])
    stems = np.array(plot_pmin(acquisition, ax=middle).collections[0].get_segments())
    assert np.allclose(stems[:, 1, 1], acquisition.pmin.numpy())
    values = plot_acquisition(acquisition, ax=bottom).lines[0].get_ydata()
    assert np.allclose(values, acquisition(x[:, None, None]).numpy())


@torch.no_grad()
def test_two_dimensions_draw_the_models_values():
    model, bounds = small_gp(2)
    acquisition = EntropySearch(model, bounds, seed=SEED)
    left, right = Figure().subplots(2)
    observed = plot_posterior(model, bounds, ax=left).collections[-1].get_offsets()
    assert np.allclose(observed, design(8, 2).numpy())
    contours = plot_acquisition(acquisition, ax=right).collections[0]
    assert contours.zmax == pytest.approx(
        float(acquisition(design(2048, 2)[:, None]).max()), rel=0.1
    )
    discs = plot_pmin(acquisition, ax=right).collections[-1]
    assert np.allclose(discs.get_offsets(), acquisition.representer_points.numpy())


@torch.no_grad()
def test_the_band_of_a_fully_bayesian_model_is_that_of_the_mixture():
    model = saas([[0.05, 0.05], [3.0, 3.0]])
    points = design(32, 2)
    deviation = Surrogate(model, None, maximize=False).marginals(points)[1]
    assert torch.allclose(deviation.square(), model.posterior(points).mixture_variance[:, 0])


@torch.no_grad()
@pytest.mark.slow
def test_the_band_is_two_deviations_wide():
    model, bounds = small_gp(1, 4)
    band = plot_posterior(model, bounds, ax=Figure().subplots()).collections[0]
    x, edge = torch.tensor(band.get_paths()[0].vertices).T
    posterior = model.posterior(x[:, None, None])
    assert torch.allclose(
        (edge - posterior.mean.flatten()).abs(), 2 * posterior.variance.sqrt().flatten()
    )


def test_the_logarithmic_plot_shows_the_tail_but_no_bound():
    model, _ = small_gp(1, 4)
    acquisition = EntropySearch(model, representer_points=design(40, 1), seed=SEED)
    ax = plot_pmin(acquisition, ax=Figure().subplots(), log=True)
    estimates = acquisition.pmin[acquisition.log_pmin_stderr.isfinite()]
    assert ax.get_yscale() == "log" and estimates.min() < 1e-5
    assert np.allclose(ax.collections[0].get_offsets()[:, 1], estimates.numpy(), atol=0)


def test_more_dimensions_are_refused():
    with pytest.raises(ValueError, match="1-d and 2-d"):
        plot_posterior(*small_gp(3))


@pytest.mark.slow
def test_an_assessment_has_a_row_for_each_parameter():
    space = {"rate": Real(1e-4, 1, log=True), "kind": Categorical(["a", "b"]), "n": Integer(2, 2)}
    optimizer = Optimizer(space, seed=SEED, num_initial=24)
    for trial in optimizer.ask(24):
        optimizer.tell(
            trial, (np.log10(trial.params["rate"]) + 3) ** 2 + (trial.params["kind"] == "a")
        )
    ax = plot_assessment(optimizer.assess(), ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["rate", "kind"]
    marks = [line.get_xydata()[0] for line in ax.lines if line.get_label() == "recommended"]
    assert np.allclose(marks, [[0.25, 0], [0.75, 1]], atol=0.02)


@pytest.fixture(scope="module")
def two_of_four():
    """Only `a` and `b` matter."""
    optimizer = Optimizer(dict.fromkeys("abcd", Real(0, 1)), seed=SEED, num_initial=40)
    for trial in optimizer.ask(40):
        optimizer.tell(trial, 4 * (trial.params["a"] - 0.4) ** 2 + trial.params["b"])
    return optimizer, optimizer.assess()


@pytest.mark.slow
def test_a_parameter_that_does_not_matter_looks_so(two_of_four):
    ax = plot_assessment(two_of_four[1], ax=Figure().subplots())
    verdicts = [text.get_text().split("\n")[0] for text in ax.texts if "\n" in text.get_text()]
    assert verdicts == ["importance"] * 2 + ["matters little"] * 2
    heights = [np.ptp(line.get_ydata()) for line in ax.lines if len(line.get_ydata()) > 2]
    assert min(heights[:2]) > 10 * max(heights[2:])
    assert sum(line.get_label() == "the best value (95%)" for line in ax.lines) == 2


def test_the_history_the_bars_and_the_responses_draw_the_studys_numbers(two_of_four):
    optimizer, found = two_of_four
    values = [trial.value for trial in optimizer.trials]
    dots, best = plot_history(found, ax=Figure().subplots()).lines
    assert dots.get_ydata().tolist() == values
    assert best.get_ydata()[:-1].tolist() == np.minimum.accumulate(values).tolist()
    bars = plot_importances(found, ax=Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == [one.share for one in found.importances().values()]
    first, last = plot_responses(found, parameters=["a", "d"], axes=Figure().subplots(2))
    x, curve = first.lines[0].get_data()
    truth = 4 * (x - 0.4) ** 2 + found.params["b"]
    assert np.abs(curve - truth).max() < 0.1 and first.get_ylim() == last.get_ylim()
    with pytest.raises(ValueError, match="parameters must list some of"):
        plot_responses(found, parameters=["e"])


@pytest.mark.slow
def test_a_front_shows_its_advice_and_each_trials_chance():
    optimizer = filled(count=16)
    found = optimizer.assess()
    ax = plot_front(found, y="error", ax=Figure().subplots())
    dots = ax.collections[0]
    assert dots.get_offsets().tolist() == [
        [t.values["speed"], t.values["error"]] for t in optimizer.trials
    ]
    assert (dots.get_array() == found.p_front).all() and ax.get_xlabel() == "speed (maximize)"
    assert ax.lines[0].get_ydata().tolist() == [point.values["error"] for point in found.front]
    with pytest.raises(ValueError, match="must be two of"):
        plot_front(found, "error", "error")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_dollar_signs_stay_text():
    name, choices = "cost_$_per_$1k", ["$5 to $10", "$^$"]
    one = Optimizer({name: Real(0, 1), "price": Categorical(choices)}, seed=SEED)
    one.run(lambda params: params[name], 6)
    two = Optimizer({"x": Real(0, 1)}, objectives={name: "minimize", "$a$": "minimize"}, seed=SEED)
    two.run(lambda params: {name: params["x"], "$a$": 1 - params["x"]}, 6)
    for draw, found, texts in [
        (plot_assessment, one.assess(), [name, *choices]),
        (plot_importances, one.assess(), [name]),
        (plot_front, two.assess(), [name, "$a$"]),
    ]:
        picture = io.StringIO()
        with rc_context({"svg.fonttype": "none"}):  # a formula would be drawn glyph by glyph
            draw(found, ax=Figure().subplots()).figure.savefig(picture, format="svg")
        assert all(f">{text}" in picture.getvalue() for text in texts)
        assert found._repr_html_().startswith('<div class="tex2jax_ignore mathjax_ignore">')
