"""How good the advice is, and where the optimum may be, for one objective or several."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from es_linconga._core.randomness import make_generator, resolve_seed
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.representers import most_promising
from es_linconga.models.limits import Limits
from es_linconga.optimize.answers.doubts import find_doubts
from es_linconga.optimize.answers.insights.subject import Subject
from es_linconga.optimize.answers.naming import Naming
from es_linconga.optimize.answers.recommendation import (
    Advice,
    FrontPoint,
    advise,
    coverage_of,
)
from es_linconga.optimize.answers.regret import Regret, bound_of
from es_linconga.optimize.answers.rivals import find_regret
from es_linconga.optimize.study.study import Study
from es_linconga.space.space import Params

_MAX_CONTENDERS = 200  # for the best trial, or twice as many for a front. The rest have no chance

Rename = Callable[[Params], Params]


class Findings(NamedTuple):
    """From N posterior paths of k objectives. Trials go by their numbers."""

    front: list[FrontPoint]  # the advice. With one objective, it has one point
    signs: dict[str, int]  # by objective. They make a loss of a value
    is_constrained: bool
    regret: Regret
    optima: list[Params]  # N: on each path, the point that the advice misses most
    p_best: np.ndarray  # that a trial's point is the best of those tried, or on their front
    repeats: set[int]  # the trials whose setting an earlier one has had
    trial_losses: np.ndarray  # k for each trial. NaN unless it is complete
    untried: list[tuple[str, Any]]  # each parameter and choice that no finished trial has taken
    caveats: list[str]  # why the advice keeps to the points that were tried
    doubts: tuple[str, ...]
    ranges: list[Limits]  # of the k losses
    has_units: bool  # if not, a regret is a lead in a duel, in deviations of the judge's error
    subject: Subject

    def renamed(self, naming: Naming, advised: Rename | None = None) -> "Findings":
        """With the params as a front end has them. It may have its own rule for the advice."""
        self.subject.naming, advised = naming, advised or naming.as_advice
        aliases = ((naming.of(key), choice) for key, choice in self.untried)
        return self._replace(
            front=[replace(point, params=advised(point.params)) for point in self.front],
            optima=list(map(naming.outward, self.optima)),
            untried=[(alias.name, alias.outward(choice)) for alias, choice in aliases],
        )


@ordinary_torch()
@torch.no_grad()
def examine(
    study: Study,
    *,
    seed: int | None,
    num_trials: int | None = None,
    caveats: Callable[[Params], Iterable[str]] | None = None,
) -> Findings:
    """Judge the study's advice. Its trials have numbers below `num_trials`.

    `caveats` gives the reasons why some params might not be accepted. Those of an untried point
    keep it out of the advice, and those of a tried one are doubts.
    """
    seed, history, task = resolve_seed(seed), study.history, study.task
    if history.losses.isinf().all():
        raise ValueError(
            "there is nothing to assess until a trial within the space has a finite value"
        )
    study.check_has_values("assess")
    reasons: dict[str, None] = {}

    def may_use(params: Params) -> bool:
        reasons.update(own := dict.fromkeys(caveats(params) if caveats else ()))
        return not own

    advice = advise(study, caveats and may_use)
    regret, optima = find_regret(study, advice, make_generator(seed))
    ranges = [task.outputs[name].options.value_range for name in task.objectives]
    is_unbeatable = not task.has_a_front and advice.losses.item() == ranges[0].low
    is_unbeatable = is_unbeatable and bound_of(regret.tightest()[1], 0.95) == 0
    doubts = [*find_doubts(study, is_unbeatable=is_unbeatable)]
    doubts += [reason for p in advice.front if caveats for reason in caveats(p.params)]
    numbers = np.array([trial.number for trial in history.trials])
    trial_losses = np.full((num_trials or len(study.trials), len(task.objectives)), np.nan)
    trial_losses[numbers[history.is_complete.numpy()]] = history.objective_losses[
        history.is_complete
    ]
    parameters = list(task.space.varying.items())
    best = task.target.to_settings(optima)
    return Findings(
        advice.front,
        {name: task.outputs[name].sign for name in task.objectives},
        study.is_constrained,
        regret,
        best,
        *_contest(study, advice, len(trial_losses)),
        trial_losses=trial_losses,
        untried=[
            (parameters[dim][0], parameters[dim][1].from_number(code))
            for dim, codes in coverage_of(study).untried.items()
            for code in codes
        ],
        caveats=[reason for reason in reasons if reason not in doubts],
        doubts=tuple(dict.fromkeys(doubts)),
        ranges=ranges,
        has_units=study.has_units,
        subject=Subject(study, advice, best, seed),
    )


def _contest(study: Study, advice: Advice, num_trials: int) -> tuple[np.ndarray, set[int]]:
    """`p_best` and the `repeats`. Only a feasible point can be the best."""
    history, question = study.history, study.question
    points, count = history.finished, _MAX_CONTENDERS * min(question.breadth, 2)
    if len(points) > count:
        points = most_promising(list(study.models.values()), advice.on_the_fits, points, count)
    wins = question.are_best(advice.paths(points)).double().mean(0)
    wins_at = dict(zip(map(tuple, points.tolist()), wins.tolist(), strict=True))
    settings = map(tuple, study.task.target.at_fixed(history.points).tolist())
    p_best, repeats, seen = np.zeros(num_trials), set(), set()
    for numbers, setting, loss in zip(
        history.numbers, settings, history.losses.tolist(), strict=True
    ):
        if loss < np.inf:
            p_best[numbers] += wins_at.get(setting, 0.0)
            repeats.update(numbers[setting not in seen :])
            seen.add(setting)
    return p_best, repeats
