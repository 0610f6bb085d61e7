import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

from es_linconga import EntropySearch
from es_linconga.plotting import plot_acquisition, plot_pmin, plot_posterior
from tests.acquisition.models import design, small_gp


@torch.no_grad()
def test_one_dimension_draws_the_models_values():
    model, bounds = small_gp(1, 4)
    acquisition = EntropySearch(model, bounds, seed=0)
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
    acquisition = EntropySearch(model, bounds, seed=0)
    left, right = Figure().subplots(2)
    observed = plot_posterior(model, bounds, ax=left).collections[-1].get_offsets()
    assert np.allclose(observed, design(8, 2).numpy())
    contours = plot_acquisition(acquisition, ax=right).collections[0]
    assert contours.zmax == pytest.approx(
        float(acquisition(design(2048, 2)[:, None]).max()), rel=0.1
    )
    discs = plot_pmin(acquisition, ax=right).collections[-1]
    assert np.allclose(discs.get_offsets(), acquisition.representer_points.numpy())


def test_more_dimensions_are_refused():
    with pytest.raises(ValueError, match="1-d and 2-d"):
        plot_posterior(*small_gp(3))
