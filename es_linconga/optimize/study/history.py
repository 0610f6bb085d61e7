"""The results of a task's trials, as numbers. Nothing here needs a GP."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from es_linconga._core.arrays import distinct
from es_linconga.models.curves.model import CurveModel
from es_linconga.models.limits import Limits
from es_linconga.models.measurements import Measurements
from es_linconga.optimize.study.cells import Cells
from es_linconga.optimize.study.rankings import standings, to_comparisons
from es_linconga.optimize.study.runs import curve_model, has_a_curve, to_runs
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Outcome, Trial, outcome_columns, outcome_ends
from es_linconga.space.space import SAME_POINT, distance_to

_WORST = 1e300  # in place of a value that has not been measured


class History:
    """The n trials that have ended with something to say about their point, and m outputs.

    Attributes:
        trials: Those trials. With `blocks`, one stands for all those of its setting.
        numbers: For each, the numbers of the trials that it stands for.
        cells: With `blocks`, which setting has run on which.
        points: `n x d`.
        measurements: By name, for the outputs that have a value.
        visited: The distinct points that have some value.
        failed: The distinct points at which some output failed, and never gave a value.
        passed: Those of the `visited` that have not `failed`.
        question: What "best" means, for the values as they were told.
        has_failed: `n`: the trials in which some output failed.
    """

    def __init__(self, task: Task, trials: Sequence[Trial]) -> None:
        self._task = task
        self._all_trials = trials
        self.question = task.question({name: one.limits for name, one in task.outputs.items()})
        self.cells = None if task.blocks is None else Cells(task, task.blocks, trials)
        if self.cells is None:
            self.trials = [t for t in trials if t.outcomes or t.rankings or t.state == "pruned"]
            self.numbers = [[trial.number] for trial in self.trials]
        else:
            self.trials, self.numbers = self.cells.summaries, self.cells.numbers
        self.points = task.space.to_points([trial.params for trial in self.trials])
        self._comparisons = to_comparisons(self.trials, self.points)
        self._told = {name: self._as_told(name) for name in task.outputs}
        self._is_pruned = is_pruned = self._flags([one.state == "pruned" for one in self.trials])
        levels = task.fidelity.level_of(self.points)
        self.measurements: dict[str, Measurements] = {}
        failed, visited = [], [self.points[:0]]
        self.has_failed = torch.zeros_like(is_pruned)
        for name, output in task.outputs.items():
            own, is_failure = output.read(self._with_forecasts(name), is_pruned, levels)
            self.has_failed |= is_failure
            failures = self.points[is_failure]
            failed.append(
                failures[distance_to(failures, own.points[~own.is_forecast]) > SAME_POINT]
            )
            if len(own.all_points):
                self.measurements[name] = own
                visited.append(own.all_points)
        self.failed = distinct(torch.cat(failed))
        self.visited = distinct(torch.cat(visited))
        self.passed = self.visited[distance_to(self.visited, self.failed) > SAME_POINT]

    @staticmethod
    def _flags(flags: list[bool]) -> Tensor:
        return torch.tensor(flags, dtype=torch.bool)

    def _as_told(self, name: str) -> Measurements:
        is_untold = self._flags([name not in trial.outcomes for trial in self.trials])
        labels = [trial.block for trial in self.trials]
        codes = {label: n for n, label in enumerate(dict.fromkeys([None, *labels]), -1)}
        return Measurements(
            self.points,
            *outcome_columns(self.trials, name),
            is_untold,
            outcome_ends(self.trials, name),
            torch.tensor([codes[label] for label in labels]) if len(codes) > 1 else None,
            None if self.cells is None else self.cells.pooling.get(name),
            self._comparisons if name in self._task.objectives else None,
        )

    @property
    def has_offsets(self) -> bool:
        """Whether only a model can say which trial is better, and the told values cannot."""
        return any(own.has_offsets for own in self.measurements.values())

    @cached_property
    def curves(self) -> CurveModel | None:
        """The model of the learning curves, unless there is too little to go on."""
        return curve_model(self._task, self._all_trials)

    def _with_forecasts(self, name: str) -> Measurements:
        """As told, but a pruned trial's objective has a `stderr` only if it is a forecast."""
        told, sign = self._told[name], self._task.outputs[name].sign
        pruned = [n for n, trial in enumerate(self.trials) if trial.state == "pruned" and sign]
        values, stderr = told.values.clone(), told.stderr.clone()
        stderr[pruned] = math.nan
        rows = [n for n in pruned if has_a_curve(self._task, self.trials[n])]
        if rows and self.curves is not None:
            runs = to_runs(self._task, [self.trials[row] for row in rows])
            losses, stderr[rows] = map(torch.from_numpy, self.curves.forecasts(runs))
            values[rows] = (sign * losses).where(~losses.isnan(), values[rows])
        return told._replace(values=values, stderr=stderr)

    def can_forecast(self, points: Tensor) -> Tensor:
        """At which of `p x d` points some run has ended with each of the choices.

        Other choices' curves may have other shapes, so they cannot vouch for a forecast.
        """
        choices = list(self._task.space.categories)
        ended = self.points[~self._is_pruned][:, choices]
        return ((points[:, None, choices] == ended).any(1) | (points[:, choices] < 0)).all(1)

    def attempts(self, name: str) -> Tensor:
        """The points of the trials that were asked for one output, or that told it."""
        was_asked = self._flags([name in trial.measure for trial in self.trials])
        return self.points[was_asked | ~self._told[name].is_forecast]

    @cached_property
    def _values(self) -> Tensor:
        """`n x m`: the means at each trial's point. A trial with every objective keeps its own."""
        _, point_of = self.points.unique(dim=0, return_inverse=True)
        columns = []
        for output, told in zip(self._task.outputs.values(), self._told.values(), strict=True):
            if not output.sign:
                columns.append(_means(_on_their_side(told, output.limits), point_of))
                continue
            own = output.sign * told.values.where(self._has_succeeded, math.nan)
            columns.append(own.where(self._has_every_objective, _means(own, point_of)))
        if self._comparisons is not None:  # a trial that was only ranked comes after the numbers
            worst = columns[0].nan_to_num(-math.inf, neginf=-math.inf).max().nan_to_num(neginf=0)
            ranks = worst + (1 + worst.abs()) * (1 + standings(self._comparisons, self.points))
            columns[0] = columns[0].where(~columns[0].isnan() | ~self._is_ranked, ranks)
        return torch.stack(columns, -1)

    @cached_property
    def _sure_values(self) -> Tensor:
        """The same, but a loss that is only known to be at least something is the worst."""
        values = self._values.clone()
        for column, name in enumerate(self._task.objectives):
            if (ends := self._told[name].ends) is not None:
                values[(self._task.outputs[name].sign * ends == math.inf).any(1), column] = _WORST
        return values

    @cached_property
    def _is_ranked(self) -> Tensor:
        return self._flags([bool(trial.rankings) for trial in self.trials]) & ~self.has_failed

    @cached_property
    def _has_succeeded(self) -> Tensor:
        return self._flags([trial.has_succeeded for trial in self.trials])

    @cached_property
    def _has_every_objective(self) -> Tensor:
        return ~torch.stack([self._told[name].is_forecast for name in self._task.objectives]).any(0)

    @property
    def objective_losses(self) -> Tensor:
        """`n x k`, and NaN where an objective has no value at the trial's point."""
        return self._values[:, : len(self._task.objectives)]

    def values_of(self, names: Iterable[str]) -> Tensor:
        """`n x` some outputs, as a question takes them. Success is at its limit."""
        columns = dict(zip(self._task.outputs, self._values.T, strict=True))
        return torch.stack([columns.get(name, 0 * self.points[:, 0]) for name in names], -1)

    @cached_property
    def losses(self) -> Tensor:
        """`n`, by the question. Each is infinite unless its trial succeeded, within the space."""
        counts = self._has_succeeded | self._is_ranked
        counts &= self._task.space.contains(self.points, may_be_rounded=True)
        losses = self.points.new_full(counts.shape, math.inf)
        losses[counts] = self.question.loss(self._sure_values[counts].nan_to_num(_WORST))
        return losses

    @cached_property
    def finished(self) -> Tensor:
        """The distinct points that have a finite loss, moved to full fidelity."""
        return distinct(self._task.target.at_fixed(self.points[self.losses.isfinite()]))

    @cached_property
    def violations(self) -> Tensor:
        """`n`: by how much each trial's point passes a limit at most. NaN is "not yet known"."""
        none = self.points.new_zeros(len(self.points))
        return torch.stack([none, *self.question.excesses(self._values)]).amax(0)

    @cached_property
    def is_complete(self) -> Tensor:
        """`n`: which trials have a loss at full fidelity, at a point with every other output."""
        is_on_target = self._task.target.contains(self.points, may_be_rounded=True)
        return is_on_target & self.losses.isfinite() & ~self._values.isnan().any(1)

    @property
    def is_behind(self) -> Tensor:
        """`n`: which trials are infeasible, or behind a front."""
        return (self.violations > 0) | (self._task.has_a_front & (self.losses >= 1))

    @cached_property
    def leaders(self) -> Tensor:
        """The positions of the complete trials: the feasible ones first, and each part by loss."""
        by_loss = self.losses.argsort(stable=True)
        by_loss = by_loss[self.is_complete[by_loss]]
        return by_loss[(self.violations[by_loss] > 0).argsort(stable=True)]

    @cached_property
    def on_the_front(self) -> Tensor:
        """The positions of the best complete trials, of those that were measured to be feasible."""
        has_failed = distance_to(self.points, self.failed) == 0
        (positions,) = (self.is_complete & (self.violations == 0) & ~has_failed).nonzero().T
        if not len(positions):
            return positions
        if self.cells is not None:  # a setting may be lucky on its first few blocks
            sizes = self.cells.sizes[positions]
            positions = positions[2 * sizes > sizes.max()]
        values = self._sure_values[positions].nan_to_num()
        return positions[self.question.are_best(values[None])[0]]

    @property
    def front(self) -> list[Trial]:
        """Those trials. Where objectives were measured apart, one trial holds them all."""
        positions = self.on_the_front.tolist()
        whole = [n for n in positions if self._has_every_objective[n]]
        last_at = {tuple(self.points[n].tolist()): n for n in [*positions, *whole]}
        return [self._with_every_objective(n) for n in sorted({*whole, *last_at.values()})]

    def _with_every_objective(self, position: int) -> Trial:
        trial = self.trials[position]
        if self._has_every_objective[position] or not self._task.has_a_front:
            return trial
        losses = zip(self._task.objectives, self.objective_losses[position].tolist(), strict=True)
        means = {name: Outcome(self._task.outputs[name].sign * loss, None) for name, loss in losses}
        return replace(trial, outcomes={**trial.outcomes, **means})

    @property
    def best(self) -> Trial | None:
        """With one objective, the front has one trial at most."""
        return next(iter(self.front), None)

    @property
    def is_blind(self) -> bool:
        """Whether the values show no way to a better point, or none to a feasible one."""
        outputs, objectives = self._task.outputs, set(self._task.objectives)
        flat = {name: own for name, own in self.measurements.items() if not own.has_contrast}
        firsts = ((name, own.values[:1]) for name, own in flat.items())
        excesses = (outputs[name].limits.excess(first).sum() for name, first in firsts)
        has_values = objectives <= self.measurements.keys()
        return not has_values or objectives <= flat.keys() or any(e > 0 for e in excesses)


def _on_their_side(told: Measurements, limits: Limits) -> Tensor:
    """The `n` values. A censored one is NaN, unless its side of the limits is certain."""
    if told.ends is None:
        return told.values
    low, high = told.ends.T
    values = told.values.masked_fill((low < limits.low) | (high > limits.high), math.nan)
    values = values.where(~(low >= limits.high), low.nextafter(high))
    return values.where(~(high <= limits.low), high.nextafter(low))


def _means(values: Tensor, point_of: Tensor) -> Tensor:
    """For each of `n` values, the mean of those at its point. NaN is left out."""
    has_value = ~values.isnan()
    mean, lowest, highest = (
        torch.full_like(values, math.nan).scatter_reduce(
            0, point_of[has_value], values[has_value], reduction, include_self=False
        )
        for reduction in ("mean", "amin", "amax")
    )
    return mean.clamp(lowest, highest)[point_of]  # rounding must not take it past a limit
