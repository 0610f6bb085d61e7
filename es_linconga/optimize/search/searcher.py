"""What all searches for one trial share: the models, the incumbents, and the allowed points."""

from collections.abc import Mapping
from functools import cached_property, partial

import torch
from torch import Generator, Tensor

from es_linconga.acquisition.improvement import is_likely
from es_linconga.acquisition.maximiser import Search, maximise
from es_linconga.acquisition.optimum import expected_optimum
from es_linconga.acquisition.questions.question import Question
from es_linconga.models.gp.subset import MAX_POINTS
from es_linconga.models.guide import Guide
from es_linconga.models.model_set import ModelSet
from es_linconga.optimize.search.actions import Action
from es_linconga.optimize.study.study import SUCCESS, Study
from es_linconga.space.space import SAME_POINT, Space, distance_to

_LEAST_SUCCESS = 0.5  # lower, many trials fail. Higher, an optimum at the edge is not reached
# A batch keeps its points apart: by this much of a range for each pending one, up to a limit. So a
# few may refine the optimum, and the rest differ. With wider gaps, none could refine it.
_GAP_FOR_EACH = 0.002
_MAX_GAP = 0.05
_MAX_SHARE_OF_SPACING = 0.25  # of an even grid's. With more, a large batch would run out of room
# Of a front's frame, in turn. Without the wide ones a short front never finds its other parts.
# Without the narrow ones, its middle stays empty.
_WIDENINGS = (0.0, 1.0, 0.0, 4.0)


def log_within(models: ModelSet, points: Tensor) -> Tensor:
    """The `n` log probabilities that some outputs are within their limits at `n x d` points."""
    parts = (model.limits.log_probability(*model.marginals(points)) for model in models.values())
    return sum(parts, points.new_zeros(len(points)))


def _sure_of_the_censored(models: ModelSet) -> ModelSet:
    """How far such a value lies beyond its bound stays uncertain, but another trial cannot tell."""
    told = ((name, model.measurements) for name, model in models.items())
    return models.expecting({name: own.points[own.is_censored][-MAX_POINTS:] for name, own in told})


class Searcher:
    """The optimum is sought in `space`. The `guides` are those of earlier studies, by objective.

    Attributes:
        pending: The `p x d` points of the trials that are running.
        pending_by_output: Those at which each output is being measured.
    """

    def __init__(
        self,
        study: Study,
        space: Space,
        generator: Generator,
        guides: Mapping[str, list[Guide]],
    ) -> None:
        self.study = study
        self.guides = guides
        self.space = space
        self.generator = generator
        running = [trial for trial in study.trials if trial.state == "pending"]
        self.pending = space.to_points([trial.params for trial in running])
        self.pending_by_output = {
            name: self.pending[[name in trial.measure for trial in running]]
            for name in study.task.outputs
        } | {SUCCESS: self.pending}

    @cached_property
    def models(self) -> ModelSet:
        """The study's models, with each objective's offsets and outliers removed."""
        models = self.study.models_with(self.guides)
        for name in models.keys() & self.study.task.objectives:
            models[name] = models[name].without_offsets.without_outliers
        return self._sure_of_failures(_sure_of_the_censored(models))

    def _sure_of_failures(self, models: ModelSet) -> ModelSet:
        """A failure gives no value, so its point would stay uncertain and attract more trials."""
        failed = self.study.history.failed[-MAX_POINTS:]
        return models.expecting(dict.fromkeys(self.study.task.outputs, failed))

    @cached_property
    def question(self) -> Question:
        """On the scales of those models."""
        widening = _WIDENINGS[self.study.step % len(_WIDENINGS)]
        return self.study.question_for(self.models, self.generator, widening)

    @property
    def noise_share(self) -> float:
        """The noise's part in the variance of the noisiest objective."""
        return max(self.models[name].noise_variance for name in self.study.task.objectives)

    @cached_property
    def incumbents(self) -> Tensor:
        """The points to improve on, best first: the complete trials that are likely feasible.

        Until there is one, any point that has been measured counts.
        """
        history = self.study.history
        for tried in (history.points[history.leaders[:MAX_POINTS]], history.visited[-MAX_POINTS:]):
            # Snapping leaves only points that this search could reach.
            points = self.space.snap(tried)
            points = points[is_likely(self.question, self.models, points)]
            if len(points):
                break
        losses = self.question.loss(self.models.marginals(points)[0])
        return points[losses.argsort(stable=True)]

    @cached_property
    def centres(self) -> Tensor:
        """A few points near which the optimum is likely to be."""
        best = self.incumbents[: 4 * self.question.breadth]
        has_a_front = self.study.task.has_a_front  # and so no one optimum
        if not self.models.limited or (has_a_front and len(best)):
            return best
        if has_a_front:
            tried = self.space.snap(self.study.history.visited[-MAX_POINTS:])
            return tried[self.question.order(self.models.marginals(tried)[0])[:4]]
        # The optimum often lies where limits meet, which random points would not find.
        optimum = expected_optimum(self.question, self.models, self.space, deviations=0.0)
        return torch.cat([optimum.expand(max(len(best), 1), -1), best])

    @property
    def limited(self) -> ModelSet:
        """The models of the outputs that have limits. If there can be none, nothing is fitted."""
        may_have_limits = self.study.task.is_constrained or len(self.study.history.failed)
        return self.models.limited if may_have_limits else ModelSet()

    @property
    def signposts(self) -> ModelSet:
        """The models that show the way to a feasible point."""
        limited = self.limited.items()
        return ModelSet({name: one for name, one in limited if one.measurements.has_contrast})

    def best_point(self, search: Search, action: Action, *, may_repeat: bool = False) -> Tensor:
        """The `d` coordinates of the best allowed point for an action."""
        is_allowed = partial(self.is_allowed, action=action, may_repeat=may_repeat)
        return maximise(search, action.space, is_allowed)

    def may_repeat(self, action: Action) -> bool:
        models = (self.models[name] for name in action.measure if name in self.models)
        return self.space.allows_repeats and any(model.is_worth_repeating for model in models)

    def is_new(self, points: Tensor, action: Action) -> Tensor:
        """Which of `n x d` points still lack one of the action's outputs."""
        gaps = [distance_to(points, self.study.history.attempts(name)) for name in action.measure]
        return torch.stack(gaps).amax(0) > SAME_POINT

    def _p_success(self, points: Tensor) -> Tensor:
        """The `n` probabilities that `n x d` points are outside any region that fails."""
        models = ModelSet({name: one for name, one in self.limited.items() if name == SUCCESS})
        return log_within(models, points).exp()

    def is_open(self, points: Tensor, action: Action) -> Tensor:
        """Which of `n x d` points are new, and have neither failed nor are pending."""
        closed = torch.cat([self.pending, self.study.history.failed])
        return self.is_new(points, action) & (distance_to(points, closed) > SAME_POINT)

    def _gap(self, space: Space) -> float:
        """How far a new point should keep from the pending ones."""
        if not (count := len(self.pending)) or space.margin == SAME_POINT:
            return space.margin
        spacing = count ** (-1 / (space.dimension - len(space.fixed) or 1))
        return min(_GAP_FOR_EACH * count, _MAX_GAP, _MAX_SHARE_OF_SPACING * spacing)

    def is_allowed(self, points: Tensor, action: Action, may_repeat: bool = False) -> Tensor:
        """A point must keep clear of the pending ones, and has four soft constraints.

        A small space may run out of points. Then those are dropped, the last one first.
        """
        to_pending = distance_to(points, self.pending)
        allowed = to_pending > action.space.margin
        for wanted in (
            distance_to(points, self.study.history.failed) > SAME_POINT,
            self.is_new(points, action) | may_repeat,
            self._p_success(points) >= _LEAST_SUCCESS,
            to_pending > self._gap(action.space),
        ):
            if not (allowed & wanted).any():
                break
            allowed = allowed & wanted
        return allowed
