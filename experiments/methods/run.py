"""One run of a method on a problem. It does all the accounting, so budgets are equal."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import moocore
import numpy as np

from experiments.problems.problem import FIDELITY, NUM_EPOCHS, Outputs, Params, Problem
from experiments.runner.records import rounded

_DIGITS = 9  # of a kept setting. A trial is evaluated at the rounded one, so a replay is exact

Stopper = Callable[[int, float], bool]  # takes an epoch and its loss, and says whether to prune


class BudgetSpent(Exception):
    """Ends a method's loop."""


class Result(NamedTuple):
    params: Params
    outputs: Outputs  # those that were measured. In a failed trial they are NaN
    cost: float  # a complete trial costs 1
    reports: Sequence[float] = ()  # the loss after each epoch that was run

    @property
    def is_pruned(self) -> bool:
        return 0 < len(self.reports) < NUM_EPOCHS


class Run:
    """The trials so far. The first `start` are random, and the same for every method.

    Attributes:
        history: What `replay` needs. For each trial, the number of its row or else its values,
            and then its fidelity, the outputs that it measured or the epoch at which it was pruned.
        advice: The settings that the method advised along the way, if it gives any.
    """

    def __init__(self, problem: Problem, budget: float, seed: int, start: int = 0) -> None:
        self.problem, self.budget, self.seed = problem, budget, seed
        self.results: list[Result] = []
        self.history: list[list] = []
        self.advice: list[Params] = []
        self.is_untried = np.ones(len(problem.rows), bool)
        self._choices, self._noise = np.random.default_rng(seed).spawn(2)
        for _ in range(start):
            self.evaluate(self.random_setting() | problem.target)

    @property
    def spent(self) -> float:
        return sum(result.cost for result in self.results)

    @cached_property
    def points(self) -> np.ndarray:
        """The encoded rows of a list."""
        return self.problem.encoded(self.problem.rows)

    def check_budget(self) -> None:
        """Saves the work of choosing a trial that could not run."""
        if self.spent > self.budget - 1e-9 or (self.problem.rows and not self.is_untried.any()):
            raise BudgetSpent

    def random_setting(self) -> Params:
        if not self.problem.rows:
            return self.problem.random_setting(self._choices)
        return self.problem.rows[self._choices.choice(np.flatnonzero(self.is_untried))]

    def nearest_untried(self, params: Params) -> Params:
        """Without a list, every setting exists."""
        if not self.problem.rows:
            return params
        distances = np.where(self.is_untried, self._distances(params), np.inf)
        return params | self.problem.rows[distances.argmin()]

    def _distances(self, params: Params) -> np.ndarray:
        return np.square(self.points - self.problem.encoded([params])).sum(1)

    def evaluate(
        self, params: Params, measure: Collection[str] = (), should_prune: Stopper | None = None
    ) -> Result:
        """Run a trial of all the outputs, or those to `measure`. Past the budget, it is dropped."""
        problem = self.problem
        params = {n: rounded(v, _DIGITS) if isinstance(v, float) else v for n, v in params.items()}
        outputs = problem.truth(params)
        if any(outputs[name] > 0 for name in outputs.keys() - problem.outputs):
            outputs = dict.fromkeys(outputs, math.nan)
        elif problem.noise is not None:
            outputs = problem.noise(params, outputs, self._noise)
        measure = [name for name in problem.outputs if name in measure or not measure]
        reports = self._train(params, should_prune)
        costs = problem.options.get("costs", dict.fromkeys(problem.outputs, 1))
        epochs = len(reports) or params.get(FIDELITY, NUM_EPOCHS)
        cost = sum(map(costs.get, measure)) / sum(costs.values()) * epochs / NUM_EPOCHS
        if self.spent + cost > self.budget + 1e-9:
            raise BudgetSpent
        seen = {name: reports[-1] if reports else outputs[name] for name in measure}
        self.results.append(Result(params, seen, cost, reports))
        if problem.rows:
            setting = int(self._distances(params).argmin())
            self.is_untried[setting] = False
        else:
            setting = [params.get(name) for name in problem.space if name != FIDELITY]
        extras = [epochs] * (epochs < NUM_EPOCHS) + [measure] * (measure != problem.outputs)
        self.history.append([setting, *extras])
        return self.results[-1]

    def _train(self, params: Params, should_prune: Stopper | None) -> list[float]:
        losses = [] if self.problem.curve is None else self.problem.curve(params).tolist()
        for epoch, loss in enumerate(losses, 1):
            if should_prune is not None and should_prune(epoch, loss):
                return losses[:epoch]
        return losses

    def replay(self, history: list[list]) -> "Run":
        """Run kept trials again, as far as the budget goes. They see the same noise."""
        problem = self.problem
        names = [name for name in problem.space if name != FIDELITY]
        with suppress(BudgetSpent):
            for setting, *extras in history:
                epochs = next((one for one in extras if isinstance(one, int)), NUM_EPOCHS)
                measure = next((one for one in extras if isinstance(one, list)), ())
                if problem.rows:
                    params = problem.rows[setting]
                else:
                    params = {n: v for n, v in zip(names, setting, strict=True) if v is not None}
                params = params | dict.fromkeys(problem.target, epochs)
                self.evaluate(params, measure, lambda epoch, _, last=epochs: epoch == last)
        return self

    def best(self, count: int | None = None) -> list[Params]:
        """The best of the first `count` trials by the values that they saw, or their Pareto front.

        A setting counts once all its outputs are measured, at full fidelity, and look feasible.
        """
        problem, seen = self.problem, {}
        for result in self.results[:count]:
            if not result.is_pruned and problem.target.items() <= result.params.items():
                for name, value in result.outputs.items():
                    setting = tuple(sorted(result.params.items()))
                    seen.setdefault(setting, {}).setdefault(name, []).append(value)
        settings = [setting for setting, own in seen.items() if len(own) == len(problem.outputs)]
        means = [[np.mean(seen[one][name]) for name in problem.outputs] for one in settings]
        means = np.reshape(means, (len(settings), len(problem.outputs)))
        losses, excesses = np.split(means, [len(problem.objectives)], axis=1)
        usable = np.flatnonzero(np.isfinite(losses).all(1) & (excesses <= 0).all(1))
        if len(usable) and len(problem.objectives) == 1:
            return [dict(settings[usable[losses[usable].argmin()]])]
        usable = usable[moocore.is_nondominated(losses[usable])] if len(usable) else usable
        return [dict(settings[number]) for number in usable]

    def curve(self, start: int) -> list[float]:
        """The regret of the best trials at each whole cost, from the end of the shared start."""
        costs = np.cumsum([result.cost for result in self.results])
        counts = costs.searchsorted(np.arange(start + 1, self.budget + 1) + 1e-9, side="right")
        return [rounded(self.problem.regret(self.best(count)), 3) for count in counts]
