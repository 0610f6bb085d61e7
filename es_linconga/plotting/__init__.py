"""Pictures of a `search`, of an `assessment`, and of the `study` behind that."""

from es_linconga._core.extras import require

require("matplotlib", "plot", "matplotlib")

from es_linconga.plotting.assessment import plot_assessment
from es_linconga.plotting.search import plot_acquisition, plot_pmin, plot_posterior
from es_linconga.plotting.study import plot_front, plot_history, plot_importances, plot_responses

__all__ = [
    "plot_acquisition",
    "plot_assessment",
    "plot_front",
    "plot_history",
    "plot_importances",
    "plot_pmin",
    "plot_posterior",
    "plot_responses",
]
