"""Each draws on Matplotlib axes that it is given. None uses pyplot, so a report opens no window."""

from es_linconga._core.extras import require

require("matplotlib", "plot", "matplotlib")
