"""A task with its trials, and the models and the question that follow from them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import torch
from torch import Generator

from es_linconga._core.arrays import Keyed
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.improvement import is_likely
from es_linconga.acquisition.questions.frame import Frame, spread_directions
from es_linconga.acquisition.questions.front import NUM_DIRECTIONS, FramedFront
from es_linconga.acquisition.questions.question import Question
from es_linconga.acquisition.questions.rescaled import Rescaled
from es_linconga.models.gp.subset import MAX_POINTS
from es_linconga.models.guide import Guide, GuidedEmbedding
from es_linconga.models.measurements import Measurements
from es_linconga.models.model_set import ModelSet
from es_linconga.models.output_model import OutputModel
from es_linconga.optimize.study.history import History
from es_linconga.optimize.study.outputs import Output, Success
from es_linconga.optimize.study.task import Task, as_constraints
from es_linconga.optimize.study.trial import OBJECTIVE, Trial
from es_linconga.space.space import Params, distance_to

SUCCESS = "es_linconga:success"  # the name of the output that says whether a trial fails
_LARGEST_ON_A_FRONT = 1e306

# The latest model with its data, by output and number of guides. A fit depends on those alone, so
# keeping it changes no result.
Fits = dict[tuple[str, int], tuple[Keyed, OutputModel | None]]


class Study:
    """Every front end makes one of these, and hands it to the planner or to the answers.

    Attributes:
        step: How many trials the planner has chosen. By default those are all but the abandoned.
    """

    def __init__(
        self, task: Task, trials: Sequence[Trial], fits: Fits | None = None, step: int | None = None
    ) -> None:
        self.task = task
        self.trials = list(trials)
        self._fits = {} if fits is None else fits
        self.step = sum(trial.state != "abandoned" for trial in trials) if step is None else step

    @cached_property
    @ordinary_torch()
    def history(self) -> History:
        return History(self.task, self.trials)

    def fixing(self, values: Params) -> "Study":
        """The same trials and models, for a task that holds some values fixed."""
        if values.keys().isdisjoint(self.task.space.varying):
            return self
        other = Study(self.task.fixing(values), self.trials, step=self.step)
        vars(other)["models"] = self.models
        return other

    @cached_property
    def models(self) -> ModelSet:
        """For the outputs that have a value, and for success if trials fail in some region."""
        return self.models_with({})

    def models_with(self, guides: Mapping[str, Sequence[Guide]]) -> ModelSet:
        """The same, where earlier studies inform some objectives. No answer rests on those."""
        history = self.history
        found = {
            name: self._fit(name, self.task.outputs[name], measurements, guides.get(name, ()))
            for name, measurements in history.measurements.items()
        }
        if len(history.failed) and len(history.passed):
            points = torch.cat([history.passed, history.failed])
            has_failed = torch.arange(len(points)) >= len(history.passed)
            unstated = points.new_full((len(points),), torch.nan)
            verdicts = Measurements(points, has_failed.double(), unstated, ~unstated.isnan())
            found[SUCCESS] = self._fit(SUCCESS, Success(), verdicts)
        return ModelSet({name: model for name, model in found.items() if model is not None})

    @property
    def constant(self) -> list[str]:
        """The objectives whose values are all the same. They must all have one.

        A single one at the best end of its range does not count, since that needs no scale.
        """
        measured, task = self.history.measurements, self.task
        flat = [name for name in task.objectives if not measured[name].has_contrast]
        if task.has_a_front or not flat:
            return flat
        is_best = measured[OBJECTIVE].values == task.outputs[OBJECTIVE].options.value_range.low
        return [] if is_best.any() else flat

    @property
    def has_units(self) -> bool:
        """Not with rankings alone. A loss is then in deviations of the judge's error in a duel."""
        return all(own.has_units for own in self.history.measurements.values())

    @property
    def unmeasured(self) -> set[str]:
        """The outputs that have no value yet, and so no model."""
        return self.task.outputs.keys() - self.history.measurements.keys()

    @property
    def is_constrained(self) -> bool:
        """Whether a point may be infeasible: by some limit, or in a region where trials fail."""
        return self.task.is_constrained or bool(self.models.limited)

    def check_has_values(self, purpose: str) -> None:
        """Refuse to answer until every objective has a model, and a front that floats can span."""
        if lacking := [name for name in self.task.objectives if name in self.unmeasured]:
            which = f" for {lacking}" if self.task.has_a_front else ""
            raise ValueError(
                f"there is nothing to {purpose} until a trial has a finite value{which}"
            )
        for name in self.task.objectives if self.task.has_a_front else ():
            if self.history.measurements[name].values.abs().max() > _LARGEST_ON_A_FRONT:
                raise ValueError(
                    f"cannot {purpose}: {name!r} has values beyond {_LARGEST_ON_A_FRONT:g}, "
                    "whose differences would overflow. Tell it in larger units."
                )

    def _fit(
        self, name: str, output: Output, measurements: Measurements, guides: Sequence[Guide] = ()
    ) -> OutputModel | None:
        behind = self.history.points[self.history.is_behind]
        is_behind = distance_to(measurements.points, behind) == 0
        key = Keyed((*measurements.tensors(), is_behind), None)
        slot = (name, len(guides))
        if slot not in self._fits or self._fits[slot][0] != key:
            embedding = self.task.fidelity.embedding
            embedding = GuidedEmbedding(embedding, guides) if guides else embedding
            self._fits[slot] = (key, output.fit(measurements, embedding, is_behind))
        return self._fits[slot][1]

    @cached_property
    def question(self) -> Question:
        """What "best" means, for values of the `models`' posteriors."""
        return self._in_units(self.models)

    def _in_units(self, models: ModelSet) -> Question:
        limits = {name: model.limits_in_units for name, model in models.items()}
        return self.task.question(limits, self.constant)

    def question_for(
        self, models: ModelSet, generator: Generator, widening: float = 0.0
    ) -> Question:
        """The same for the fits of some models, on their scales. `widening` is as for a `Frame`."""
        if not (question := self._in_units(models)).is_ordinal:
            return Rescaled(question, [model.to_units for model in models.values()])
        limits = {name: model.limits for name, model in models.items()}
        question = self.task.question(limits)
        if not self.task.has_a_front:
            return question
        frame = self._frame(models, question, widening)
        directions = spread_directions(NUM_DIRECTIONS, len(frame.columns), generator)
        return FramedFront(frame, directions, as_constraints(limits))

    def _frame(self, models: ModelSet, question: Question, widening: float) -> Frame:
        """Around the front that the models expect among the trials."""
        history, names = self.history, self.task.objectives
        points = history.points[history.leaders[:MAX_POINTS]]
        if not len(points):
            points = self.task.target.at_fixed(history.visited[-MAX_POINTS:])
        # An objective that never changes beats nothing. Its model's guesses would only mislead.
        columns = [n for n, name in enumerate(names) if name not in self.constant] or [0]
        warps = [models[names[column]].warp for column in columns]
        is_feasible = is_likely(question, models, points)
        frame = Frame.around(models.marginals(points)[0], is_feasible, columns, warps, widening)
        if widening:
            # A GP dips below a floor. In a wide frame, the slightest dip would outweigh real gains.
            measured = [history.measurements[names[column]] for column in columns]
            floors = [own.values.min() if own.num_lowest > 1 else -math.inf for own in measured]
            frame = frame._replace(floors=points.new_tensor(floors))
        highest = [self.task.outputs[names[column]].limits.high for column in columns]
        return frame.from_reference(frame.reference.minimum(points.new_tensor(highest)))
