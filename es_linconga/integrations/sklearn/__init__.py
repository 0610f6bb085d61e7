"""A search class for scikit-learn. It needs the extra `sklearn`."""

from es_linconga._core.extras import require

require("sklearn", "sklearn", "scikit-learn")

from es_linconga.integrations.sklearn.search import EntropySearchCV

__all__ = ["EntropySearchCV"]
