"""The study that an assessment is about, kept for later questions."""

import math
import weakref
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import torch

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.models.model_set import JointPaths
from es_linconga.optimize.answers.naming import Naming
from es_linconga.optimize.answers.recommendation import Advice, advice_paths, compromise
from es_linconga.optimize.study.snapshot import from_snapshot, to_snapshot
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.space import Params

Answer = TypeVar("Answer")


class Subject:
    """A posterior can take hundreds of megabytes, and users keep lists of assessments.

    So only the latest subject keeps its models, and any that has been asked something. The others
    fit them again on demand, with the same result.

    Attributes:
        advised: The params of the advised points, as the study has them.
        centre: The one of those that is the best compromise.
        optima: Those of the optimum of each path behind the bound.
        seed: Of those paths.
    """

    _latest: ClassVar[Callable[[], "Subject | None"]] = staticmethod(lambda: None)

    def __init__(self, study: Study, advice: Advice, optima: list[Params], seed: int) -> None:
        self.study, self.optima, self.seed = study, optima, seed
        self.advised = [point.params for point in advice.front]
        self.centre = self.advised[compromise(study, advice.losses)]
        self.naming = Naming()
        self._answers: dict[tuple, Any] = {}
        self._paths: JointPaths | None = advice.paths
        if (previous := Subject._latest()) is not None and not previous._answers:
            previous.study = Study(previous.study.task, previous.study.trials)
            previous._paths = None
        Subject._latest = weakref.ref(self)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return kept | {"study": to_snapshot(self.study)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, study=from_snapshot(state["study"]), _answers={}, _paths=None)

    @ordinary_torch()
    @torch.no_grad()
    def remembered(self, find: Callable[..., Answer], *arguments: Any) -> Answer:
        """`find(self, *arguments)`, which is computed once."""
        if (find, *arguments) not in self._answers:
            self._answers[find, *arguments] = find(self, *arguments)
        return self._answers[find, *arguments]

    @property
    def paths(self) -> JointPaths:
        """Those on which the advice was chosen, so that a prediction there agrees with it."""
        return self.remembered(_paths)

    def used_study(self) -> Study:
        """The study, which keeps its models from now on."""
        return self.remembered(_study)

    def statuses(self) -> list[tuple[int, str]]:
        """For each of the study's trials, its number and one word for what became of it."""
        history = self.study.history
        failed = {id(history.trials[n]) for n in history.has_failed.nonzero()}
        return [(one.number, _status(one, id(one) in failed)) for one in self.study.trials]

    def checked(self, label: str, setting: Any, *, partial: bool = False) -> Params:
        task = self.study.task
        params = self.naming.inward(task.target, label, setting, partial=partial)
        task.check_full_fidelity(label, params)
        return params


def _paths(subject: Subject) -> JointPaths:
    return subject._paths or advice_paths(subject.study)[0]


def _study(subject: Subject) -> Study:
    return subject.study


def _status(trial: Trial, has_failed: bool) -> str:
    """`has_failed` also covers a finite penalty, which only the other trials show to be one."""
    if trial.state != "finished":
        return "retracted" if trial.retracted and trial.state == "abandoned" else trial.state
    is_lost = any(math.isnan(outcome.value) for outcome in trial.outcomes.values())
    if has_failed or is_lost or (trial.values and not trial.has_succeeded):
        return "failed"
    if any(outcome.censored for outcome in trial.outcomes.values()):
        return "censored"
    return "finished" if trial.outcomes or trial.rankings else "unmeasured"
