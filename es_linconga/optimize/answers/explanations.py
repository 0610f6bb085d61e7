"""The questions that any assessment can be asked. The `insights` answer them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from typing import Any

import torch
from scipy.special import ndtri

from es_linconga._core.checks import check_between, check_count
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.answers.amounts import as_tolerances
from es_linconga.optimize.answers.insights import predictions
from es_linconga.optimize.answers.insights.gain import find_gains
from es_linconga.optimize.answers.insights.importances import find_importances
from es_linconga.optimize.answers.insights.predictions import Comparison, Prediction, by_objective
from es_linconga.optimize.answers.insights.responses import (
    find_responses,
    responses_at_the_advice,
    safe_range,
)
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.printout import Printout
from es_linconga.optimize.answers.recommendation import FrontPoint, Recommendation, recommend
from es_linconga.optimize.answers.report.page import write_page
from es_linconga.space.tables.grids import is_a_frame

Setting = Mapping[str, Any]
Amounts = float | Mapping[str, float] | Sequence[float]


class Explanations:
    """The base of both assessments. Settings have the names and values of their front end."""

    _subject: Subject | None = None  # the pickles of 0.3.0 and before have none

    @property
    def subject(self) -> Subject:
        """The study behind this. It is for the package itself, and is not public."""
        if self._subject is None:
            raise ValueError(
                "this assessment was stored by es_linconga 0.3.0 or earlier, without its trials. "
                "Assess the study again."
            )
        return self._subject

    @ordinary_torch()
    @torch.no_grad()
    def predict(self, settings: Iterable[Setting] | Any) -> list[Prediction]:
        """The posterior of the objective at some settings, tried or not, at full fidelity.

        Args:
            settings: A list of params, or a data frame, whose other columns are ignored. Numbers
                may lie outside their ranges, and settings off the list of candidates.

        Raises:
            ValueError: If a setting is not valid.
        """
        subject = self.subject
        if is_a_frame(settings):
            frame: Any = settings
            space = subject.study.task.space
            known = [*subject.naming.names(space), *space.label_names]
            names = [name for name in frame.columns if name in known]
            if not names:
                raise ValueError(f"settings has no column for any of {known}")
            settings = frame[names].to_dict("records")
        if isinstance(settings, str | Mapping) or not isinstance(settings, Iterable):
            raise ValueError(f"settings must be a list of params or a data frame, not {settings!r}")
        checked = [subject.checked(f"settings[{n}]", one) for n, one in enumerate(settings)]
        return predictions.predict(subject, subject.study.task.space.to_points(checked))

    @ordinary_torch()
    @torch.no_grad()
    def compare(self, a: Setting, b: Setting) -> Comparison:
        """The posterior of the difference between two settings, such as a new one and a default.

        Args:
            a: Params, as for `predict`.
            b: The params to compare them with.

        Raises:
            ValueError: If a setting is not valid.
        """
        subject = self.subject
        pair = [subject.checked("a", a), subject.checked("b", b)]
        return predictions.compare(subject, subject.study.task.space.to_points(pair))

    def importances(self) -> dict[str, Any]:
        """An `Importance` for each parameter that can vary, by name, with the greatest first.

        These are total Sobol indices over the feasible part of the space, or over the list of
        candidates. With several objectives there is such a dict for each.
        """
        return by_objective(self.subject, deepcopy(self.subject.remembered(find_importances)))

    @ordinary_torch()
    @torch.no_grad()
    def safe_ranges(
        self, tolerance: Amounts, *, confidence: float = 0.9, around: Setting | None = None
    ) -> dict[str, Any]:
        """How far each parameter alone can leave the recommendation and lose at most `tolerance`.

        A numeric parameter gets a pair `(low, high)`, a categorical one a list of choices, and one
        that is inactive in the recommendation `None`. A move must also stay feasible, and on any
        list of candidates. With several objectives there is such a dict for each.

        Args:
            tolerance: In the objective's units, or one for each objective. With rankings alone, it
                is the probability that the recommendation wins a duel against the moved setting.
            confidence: The probability that every value up to one end of a range is safe, or that
                one choice is.
            around: Another setting to move from. For a front, the default is its best compromise.

        Raises:
            ValueError: If an argument is not valid.
        """
        subject, tolerances = self.subject, self._as_losses("tolerance", tolerance)
        check_between("confidence", confidence, 0, 1)
        if around is None:
            responses = subject.remembered(responses_at_the_advice)
        else:
            responses = find_responses(subject, subject.checked("around", around))
        names = subject.naming.free_keys(subject.study.task.target)
        found = [
            dict.fromkeys(names)
            | {name: safe_range(subject, one, *own, confidence) for name, one in responses.items()}
            for own in enumerate(tolerances)
        ]
        return by_objective(subject, found)

    def chance_of_gain(self, trials: int, amount: Amounts) -> Any:
        """The probability that further trials improve the recommendation by at least `amount`.

        It assumes that this package's search chooses them. With several objectives it returns a
        dict with, for each one, the probability that some recommended point is improved by that
        much in it, at no loss in the others.

        Args:
            trials: The number of further complete trials. With `blocks`, each runs one setting on
                one block.
            amount: In the objective's units, or one for each objective. With rankings alone, it is
                the probability that the later recommendation wins a duel against the current one.

        Raises:
            ValueError: If an argument is not valid.
        """
        check_count("trials", trials, minimum=0)
        amounts = self._as_losses("amount", amount)
        gains = self.subject.remembered(find_gains, int(trials))
        return by_objective(self.subject, ((gains > 0) & (gains >= amounts)).mean(0).tolist())

    def _as_losses(self, name: str, amounts: Any) -> list[float]:
        study = self.subject.study
        if isinstance(amounts, Real) and study.task.has_a_front:
            amounts = [amounts] * len(study.task.objectives)
        found = as_tolerances(amounts, study.task.objectives, name)
        if study.has_units:
            return found.tolist()
        if not 0.5 <= found.item() < 1:
            raise ValueError(
                f"with rankings alone, {name} is a chance of winning a duel, from 0.5 to below 1, "
                f"not {amounts}"
            )
        return ndtri(found).tolist()

    @ordinary_torch()
    def recommend(self, fixed: Setting | None = None) -> Recommendation | FrontPoint:
        """The best setting with some values fixed: `Optimizer.recommend`, for any front end.

        Args:
            fixed: Values that you choose yourself.

        Raises:
            ValueError: If `fixed` is not valid, or no allowed setting has those values.
        """
        subject = self.subject
        checked = subject.checked("fixed", {} if fixed is None else fixed, partial=True)
        held = subject.study.task.target.fixed
        moved = {key: one for key, one in checked.items() if key not in held or held[key] != one}
        found = recommend(subject.used_study(), fixed=moved)
        return replace(found, params=subject.naming.as_advice(found.params))

    def to_html(self, path: str | os.PathLike[str], *, title: str = "Study report") -> None:
        """Write a report for someone who does not write Python. This needs the extra `plot`.

        It is one file, which needs no network and contains no script.

        Args:
            path: Where to write. Its folder must exist, and an older file there is replaced.
            title: The page's heading.

        Raises:
            ValueError: If `path` is not a path.
        """
        write_page(self, self._printout(), path, str(title))

    def _printout(self) -> Printout:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._printout().as_text()

    def _repr_html_(self) -> str:
        return self._printout().as_html()
