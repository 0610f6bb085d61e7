"""`cv_results_`, for settings of which some ran only their first folds."""

from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection._search import _yield_masked_array_for_each_param

from es_linconga.integrations.sklearn.folds import as_table, fold_effects
from es_linconga.integrations.sklearn.race import Fold


def to_results(
    settings: list[dict[str, Any]], folds: list[list[Fold]], num_folds: int
) -> dict[str, Any]:
    """A mean over some folds allows for how hard they are, and ranks below every whole one."""
    counts = np.array([len(own) for own in folds])
    has_run = np.arange(num_folds) < counts[:, None]

    results: dict[str, Any] = {}
    for name in ("fit_time", "score_time"):
        times = as_table([[fold[name] for fold in own] for own in folds], num_folds)
        results |= {
            f"mean_{name}": times.mean(1, where=has_run),
            f"std_{name}": times.std(1, where=has_run),
        }
    results |= dict(_yield_masked_array_for_each_param(settings)) | {"params": settings}
    for part in (part for part in ("test", "train") if f"{part}_scores" in folds[0][0]):
        scores = [[_by_metric(fold[f"{part}_scores"]) for fold in own] for own in folds]
        for metric in scores[0][0]:
            table = as_table([[one[metric] for one in own] for own in scores], num_folds)
            name = f"{part}_{metric}"
            results |= {f"split{number}_{name}": own for number, own in enumerate(table.T)}
            with np.errstate(invalid="ignore"):
                adjusted = table - fold_effects(table) * (counts < num_folds)[:, None]
                results[f"mean_{name}"] = means = adjusted.mean(1, where=has_run)
                results[f"std_{name}"] = table.std(1, where=has_run)
            if part == "test":
                results[f"rank_{name}"] = _ranks(means, counts == num_folds)
    return results | {"n_splits_run": counts}


def _by_metric(scores: Any) -> dict[str, float]:
    return scores if isinstance(scores, dict) else {"score": scores}


def _ranks(means: np.ndarray, is_whole: np.ndarray) -> np.ndarray:
    by_mean = rankdata(np.nan_to_num(-means, nan=np.inf), method="min")
    groups = np.where(np.isnan(means), 2, ~is_whole)
    return rankdata(by_mean + len(means) * groups, method="min").astype(np.int32)
