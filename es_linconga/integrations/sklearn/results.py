"""`cv_results_`, for settings of which some ran only their first folds."""

import warnings
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection._search import _yield_masked_array_for_each_param

from es_linconga.integrations.sklearn.folds import as_table, pooled
from es_linconga.integrations.sklearn.race import Fold


def to_results(
    settings: list[dict[str, Any]],
    folds: list[list[Fold]],
    num_folds: int,
    followed: Callable[[Collection[str]], str],
) -> dict[str, Any]:
    """`followed` picks the metric that the search went by, from the names of all."""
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
                has_lost = part == "test" and metric == followed(scores[0][0])
                results[f"mean_{name}"] = means = _means(table, has_run, has_lost)
                results[f"std_{name}"] = table.std(1, where=has_run)
            if not np.isfinite(means).all():
                message = f"One or more of the {part} scores are non-finite: {means}"
                warnings.warn(message, UserWarning, stacklevel=2)  # scikit-learn's own warning
            if part == "test":
                results[f"rank_{name}"] = _ranks(means, counts == num_folds)
    return results | {"n_splits_run": counts}


def _means(table: np.ndarray, has_run: np.ndarray, has_lost: bool) -> np.ndarray:
    """For `n x k` scores. A mean over some folds allows for how hard they are.

    That estimate stays within the scores that were seen. If its setting `has_lost` by these
    scores, it also stays below the best whole mean.
    """
    means = table.mean(1, where=has_run)
    is_whole, is_finite = has_run.all(1), np.isfinite(means)
    if not (is_whole & is_finite).any():
        return means
    seen = table[np.isfinite(table)]
    highest = np.nextafter(means[is_whole & is_finite].max(), -np.inf) if has_lost else seen.max()
    adjusted = means.copy()
    adjusted[is_finite] = -pooled(table[is_finite]).means.numpy()
    return np.where(is_whole | ~is_finite, means, adjusted.clip(max=highest).clip(seen.min()))


def _by_metric(scores: Any) -> dict[str, float]:
    return scores if isinstance(scores, dict) else {"score": scores}


def _ranks(means: np.ndarray, is_whole: np.ndarray) -> np.ndarray:
    by_mean = rankdata(np.nan_to_num(-means, nan=np.inf), method="min")
    groups = np.where(np.isnan(means), 2, ~is_whole)
    return rankdata(by_mean + len(means) * groups, method="min").astype(np.int32)
