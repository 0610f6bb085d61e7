"""What a trial can be, apart from its point: its outputs and its fidelity, and what they cost."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from torch import Generator, Tensor

from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.trial import Trial, as_column
from es_linconga.space.space import Params, Space

_DESIGN_SHARE = 0.5  # of the levels. More makes the design expensive, and one level shows no trend


class Action(NamedTuple):
    """Measure some outputs, at a point of a space."""

    space: Space  # with the values that are held fixed for it
    measure: tuple[str, ...]


class Actions:
    """Those that are open to one trial, for which the user may have `fixed` some values.

    Attributes:
        complete: The one that measures every output at full fidelity.
    """

    def __init__(self, study: Study, fixed: Params, generator: Generator) -> None:
        self._task = study.task
        self._trials = study.trials
        self._history = study.history
        self._generator = generator
        self._levels = [level | fixed for level in self._task.fidelity.levels]
        whole = self._shortlist(self._task.space.fixing(self._levels[-1]))
        self.complete = Action(whole, tuple(self._task.outputs))

    def _shortlist(self, space: Space) -> Space:
        points = self._history.points
        return space.shortlist(points, points[self._history.leaders[:4]], self._generator)

    @cached_property
    def _spaces(self) -> list[Space]:
        """One for each level that is open. The last is at full fidelity."""
        cheaper = []
        for level in self._levels:
            if level != self._levels[-1]:
                with suppress(ValueError):  # no candidate has the fixed values at this level
                    cheaper.append(self._shortlist(self._task.space.fixing(level)))
        return [*cheaper, self.complete.space]

    @cached_property
    def options(self) -> list[Action]:
        """Each group of outputs at each fidelity. A plain study has only the complete action."""
        spaces = [self.complete.space, *self._spaces[:-1]]
        return [Action(space, group) for space in spaces for group in self._task.groups]

    def for_design(self, step: int, lacking: tuple[str, ...]) -> Action:
        """The first trials take the cheaper half of the levels, for the outputs that lack results.

        If those trials show nothing, the later ones go through all the levels.
        """
        count = math.ceil(_DESIGN_SHARE * len(self._spaces)) if lacking else len(self._spaces)
        return Action(self._spaces[step % count], self._task.measure_for(lacking))

    def cost(self, measure: tuple[str, ...], points: Tensor) -> Tensor:
        """The `n` costs of measuring some outputs at `n x d` points. Only their ratios matter."""
        return self._task.cost_share(measure) * self._cost_model(points)

    def share(self, measure: tuple[str, ...], points: Tensor) -> Tensor:
        """The same, as shares of the costs of the complete action there."""
        return self.cost(measure, points) / self._cost_model(self._task.target.at_fixed(points))

    def since_complete(self) -> list[float]:
        """The `share` of each trial since the last complete action, pending ones too."""
        task = self._task

        def is_cheap(trial: Trial) -> bool:
            return not task.is_at_full_fidelity(trial) or trial.measure != self.complete.measure

        kept = [trial for trial in reversed(self._trials) if trial.state != "abandoned"]
        return [
            float(self.share(trial.measure, task.space.to_points([trial.params])))
            for trial in takewhile(is_cheap, kept)
        ]

    @cached_property
    def _cost_model(self) -> Callable[[Tensor], Tensor]:
        # A trial that failed or was pruned may have ended long before its time.
        priced = [trial for trial in self._trials if trial.cost is not None and trial.has_run_whole]
        costs = as_column([trial.cost for trial in priced])
        shares = as_column([self._task.cost_share(trial.outcomes) for trial in priced])
        points = self._task.space.to_points([trial.params for trial in priced])
        return self._task.fidelity.fit_costs(points, costs / shares)
