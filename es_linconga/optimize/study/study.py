"""A task with its trials, and the models and the question that follow from them."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import torch

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.model_set import ModelSet
from es_linconga.models.output_model import Measurements, OutputModel
from es_linconga.models.regression import Regression
from es_linconga.optimize.study.history import History
from es_linconga.optimize.study.outputs import Output, Success
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import OBJECTIVE, Trial
from es_linconga.space.space import SAME_POINT, distance_to

SUCCESS = "es_linconga:success"  # the name of the output that says whether a trial fails

# The latest model of each output, with its data. A fit depends on those alone, so keeping it
# changes no result.
Fits = dict[str, tuple[list[bytes], OutputModel | None]]


class Study:
    """Every front end makes one of these, and hands it to the planner or to the answers."""

    def __init__(self, task: Task, trials: Sequence[Trial], fits: Fits | None = None) -> None:
        self.task = task
        self.trials = list(trials)
        self._fits = {} if fits is None else fits

    @cached_property
    @ordinary_torch()
    def history(self) -> History:
        return History(self.task, self.trials)

    @cached_property
    def models(self) -> ModelSet:
        """For the outputs that have a value, and for success if trials fail in some region."""
        history = self.history
        found = {
            name: self._fit(name, self.task.outputs[name], measurements)
            for name, measurements in history.measurements.items()
        }
        passed = history.visited[distance_to(history.visited, history.failed) > SAME_POINT]
        if len(history.failed) and len(passed):
            points = torch.cat([passed, history.failed])
            has_failed = torch.arange(len(points)) >= len(passed)
            unstated = points.new_full((len(points),), torch.nan)
            verdicts = Measurements(points, has_failed.double(), unstated, ~unstated.isnan())
            found[SUCCESS] = self._fit(SUCCESS, Success(), verdicts)
        return ModelSet({name: model for name, model in found.items() if model is not None})

    @property
    def objective(self) -> Regression:
        """The model of the objective, which must have a value."""
        return cast(Regression, self.models[OBJECTIVE])

    @property
    def unmeasured(self) -> set[str]:
        """The outputs that have no value yet, and so no model."""
        return self.task.outputs.keys() - self.history.measurements.keys()

    def _fit(self, name: str, output: Output, measurements: Measurements) -> OutputModel | None:
        violating = self.history.points[self.history.violations > 0]
        is_infeasible = distance_to(measurements.points, violating) == 0
        key = [column.numpy().tobytes() for column in (*measurements, is_infeasible)]
        if name not in self._fits or self._fits[name][0] != key:
            embedding = self.task.fidelity.embedding
            self._fits[name] = (key, output.fit(measurements, embedding, is_infeasible))
        return self._fits[name][1]

    @cached_property
    def question(self) -> Question:
        """What "best" means, on the scales of the `models`."""
        return self.task.question({name: model.limits for name, model in self.models.items()})
