"""`EntropySearchCV`, which takes the place of `RandomizedSearchCV`."""

import time
from collections.abc import Collection
from copy import deepcopy
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import _fit_context, clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import (
    _fit_and_score,
    _insert_error_scores,
    _warn_or_raise_about_fit_failures,
)
from sklearn.utils import Tags, check_random_state, get_tags, indexable
from sklearn.utils._param_validation import Interval
from sklearn.utils.validation import _check_method_params, check_is_fitted

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.sklearn.folds import Entry, to_study, to_task
from es_linconga.integrations.sklearn.race import Fold, Race, Rules
from es_linconga.integrations.sklearn.results import to_results
from es_linconga.integrations.sklearn.space import SearchSpace
from es_linconga.integrations.sklearn.workers import joblib_workers
from es_linconga.optimize.answers.assessment import Assessment
from es_linconga.optimize.answers.examination import warn_of_doubts
from es_linconga.optimize.answers.findings import examine
from es_linconga.optimize.answers.pruning import as_risk
from es_linconga.optimize.answers.stopping import StoppingRule
from es_linconga.optimize.running.loop import Loop
from es_linconga.optimize.running.workers.protocol import Call
from es_linconga.optimize.study import storage
from es_linconga.optimize.study.settings import Settings
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Trial

_STOPPING_CONFIDENCE = 0.95


class EntropySearchCV(BaseSearchCV):
    """Cross-validated Bayesian optimisation that races the folds, and drops poor settings early.

    It has the arguments, methods and attributes of scikit-learn's `RandomizedSearchCV`.

    Args:
        estimator: As for `RandomizedSearchCV`.
        param_distributions: A dict, or a list of dicts, of lists and frozen SciPy distributions.
        n_iter: The maximum number of settings to try. None is tried twice.
        tolerance: Stop early, once 95% sure that no setting scores this much better than the best.
        confidence: A setting gets no more folds once it is worse than the best with this
            probability. `None` gives every setting every fold.
        scoring: As for `RandomizedSearchCV`. Of several scorers, the search follows the one that
            `refit` names, or else the first.
        n_jobs: As for `RandomizedSearchCV`. Each worker runs one setting's folds in turn.
        refit: As for `RandomizedSearchCV`. With a callable, every setting gets every fold.
        cv: As for `RandomizedSearchCV`.
        verbose: As for `RandomizedSearchCV`.
        pre_dispatch: It has no effect, since a fit starts only when a worker is free.
        random_state: Makes a search with one worker repeatable.
        error_score: As for `RandomizedSearchCV`. A setting that scores NaN gets no more folds.
        return_train_score: As for `RandomizedSearchCV`.

    Attributes:
        cv_results_: A fold that did not run has NaN, and `n_splits_run` counts the others. A mean
            over only some folds is adjusted for their difficulty, and ranks below every complete
            one.
        assessment_: An `Assessment`, which is computed on first access. Its `p_best` has each row's
            probability of being the best on new data, and so shows which settings are tied.

    Raises:
        ValueError: From `fit`, if an argument is not valid or every fit fails.
    """

    _parameter_constraints = {
        **BaseSearchCV._parameter_constraints,
        "param_distributions": [dict, list],
        "n_iter": [Interval(Integral, 1, None, closed="left")],
        "tolerance": [Interval(Real, 0, None, closed="left"), None],
        "confidence": [Interval(Real, 0.5, 1, closed="neither"), None],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 50,
        tolerance: float | None = None,
        confidence: float | None = 0.98,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.tolerance = tolerance
        self.confidence = confidence
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = get_tags(self.estimator).target_tags.multi_output
        return tags

    @_fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """As for `RandomizedSearchCV`."""
        space = SearchSpace(self.param_distributions)
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(_check_method_params(X, params=params))
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = list(splitter.split(X, y, **routed.splitter.split))
        if not splits:  # in scikit-learn's words, since programs match them
            raise ValueError(
                "No fits were performed. Was the CV iterator empty? Were there no candidates? "
                "Here cv gives no splits."
            )
        scorer, _ = self._get_scorers()
        shared = {
            "scorer": scorer,
            "fit_params": routed.estimator.fit,
            "score_params": routed.scorer.score,
        }
        race = self._race(space, X, y, splits, shared)

        every_fold = [fold for own in race.folds for fold in own]
        _warn_or_raise_about_fit_failures(every_fold, self.error_score)
        _insert_error_scores(every_fold, self.error_score)
        self.n_splits_ = len(splits)
        self.scorer_ = getattr(scorer, "_scorers", scorer)
        self.multimetric_ = isinstance(every_fold[0]["test_scores"], dict)
        settings = [space.to_setting(entry.trial.params) for entry in race.entries]
        self.cv_results_ = to_results(settings, race.folds, len(splits), self._followed_metric)
        if self.refit or not self.multimetric_:
            self._choose_the_best()
        if self.refit:
            self._refit(X, y, routed.estimator.fit)
        return self

    def _race(
        self, space: SearchSpace, X: Any, y: Any, splits: list, shared: dict[str, Any]
    ) -> Race:
        count = int(min(self.n_iter, space.size))
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        settings = Settings("default", num_initial=None, seed=seed, budget=count)
        # A rule of the user's may choose any setting, also one that is sure not to score best.
        needs_every_fold = self.confidence is None or callable(self.refit)
        risk = 0.0 if needs_every_fold else as_risk(self.confidence)
        stopping = (
            None if self.tolerance is None else StoppingRule(self.tolerance, _STOPPING_CONFIDENCE)
        )
        if self.verbose:
            print(f"Fitting up to {len(splits)} folds for each of up to {count} candidates")

        def call_for(trial: Trial, number: int) -> Call:
            return partial(
                _fit_and_score,
                clone(self.estimator),
                X,
                y,
                train=splits[number][0],
                test=splits[number][1],
                parameters=space.to_setting(trial.params),
                split_progress=(number, len(splits)),
                candidate_progress=(trial.number, count),
                return_train_score=self.return_train_score,
                return_times=True,
                error_score=self.error_score,
                verbose=self.verbose,
                **shared,
            )

        rules = Rules(count, len(splits), risk, stopping)
        race = Race(space.space, settings, rules, call_for, self._score_of)
        with joblib_workers(self.n_jobs) as workers:
            Loop(race, workers, waits=False).run()
        # In the saved format, a pickle of this search stays readable in later releases.
        trials = [entry.trial for entry in race.entries]
        document = storage.to_document(Task(space.as_stored(), maximize=True), settings, trials)
        self._searched: dict[str, Any] = {
            "distributions": deepcopy(self.param_distributions),
            "study": document,
            "scores": [entry.scores for entry in race.entries],
        }
        return race

    def _score_of(self, fold: Fold) -> float:
        scores = fold["test_scores"]
        if not isinstance(scores, dict):
            return float(scores)
        self._check_refit_for_multimetric(scores)
        return float(scores[self._followed_metric(scores)])

    def _followed_metric(self, names: Collection[str]) -> str:
        return self.refit if self.refit in list(names) else next(iter(names))

    def _choose_the_best(self) -> None:
        metric = self.refit if self.multimetric_ else "score"
        self.best_index_ = self._select_best_index(self.refit, metric, self.cv_results_)
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        if not callable(self.refit):
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][self.best_index_]

    def _refit(self, X: Any, y: Any, fit_params: dict[str, Any]) -> None:
        # A parameter may be an estimator, which must not be fitted in the user's own list.
        best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        start = time.perf_counter()
        best.fit(*([X] if y is None else [X, y]), **fit_params)
        self.refit_time_ = time.perf_counter() - start
        self.best_estimator_ = best
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_

    @property
    def assessment_(self) -> Assessment:
        check_is_fitted(self)
        searched = self._searched
        if "assessment" not in searched:
            with ordinary_torch():
                task, settings, trials = storage.from_document(searched["study"])
                study = Study(task, trials)
                if "scores" in searched:  # up to 0.3.0, the trials had their means and errors
                    task = to_task(task.space, self.n_splits_, on_new_data=True)
                    study = to_study(task, list(map(Entry, trials, searched["scores"])))
                findings = examine(study, seed=settings.seed, num_trials=len(trials))
                searched["assessment"] = SearchSpace(searched["distributions"]).to_assessment(
                    findings
                )
            warn_of_doubts(searched["assessment"])
        return searched["assessment"]
