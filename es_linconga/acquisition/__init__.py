"""The scores of a point, and their maximiser.

Each score asks one of the `questions`. The `information` rests on a `belief` about which of some
`representers` is best. `entropy_search` offers it to BoTorch, through the `adapters`. The other
score is the `improvement`. `skew_pairwise_gp` offers BoTorch our model of comparisons.
"""

# Importing the constructor registers it with BoTorch.
from es_linconga.acquisition.adapters import input_constructor  # noqa: F401
from es_linconga.acquisition.entropy_search import EntropySearch
from es_linconga.acquisition.pareto_entropy_search import ParetoEntropySearch
from es_linconga.acquisition.skew_pairwise_gp import SkewPairwiseGP

__all__ = ["EntropySearch", "ParetoEntropySearch", "SkewPairwiseGP"]
