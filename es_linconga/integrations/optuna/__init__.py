"""A sampler, a pruner, an assessment and a stopping callback. They need the extra `optuna`."""

from es_linconga._core.extras import require

require("optuna", "optuna", "optuna")

from es_linconga.integrations.optuna.assessment import StopWhenSure, assess
from es_linconga.integrations.optuna.pruner import PruneWhenSure
from es_linconga.integrations.optuna.results import configure, record, suggest_block
from es_linconga.integrations.optuna.sampler import EntropySearchSampler

__all__ = [
    "EntropySearchSampler",
    "PruneWhenSure",
    "StopWhenSure",
    "assess",
    "configure",
    "record",
    "suggest_block",
]
