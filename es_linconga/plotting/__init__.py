"""Pictures of a `search`, of an `assessment`, and of a `front`."""

from es_linconga._core.extras import require

require("matplotlib", "plot", "matplotlib")

from es_linconga.plotting.assessment import plot_assessment
from es_linconga.plotting.front import plot_front
from es_linconga.plotting.search import plot_acquisition, plot_pmin, plot_posterior

__all__ = ["plot_acquisition", "plot_assessment", "plot_front", "plot_pmin", "plot_posterior"]
