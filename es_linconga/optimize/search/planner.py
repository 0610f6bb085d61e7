"""The next trial: the first rule of the policy that proposes one decides."""

from dataclasses import replace

import torch
from torch import Tensor

from es_linconga._core.randomness import derive_seed, make_generator
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.maximiser import candidates
from es_linconga.optimize.search.actions import Action, Actions
from es_linconga.optimize.search.goals import InformationOptions
from es_linconga.optimize.search.rules.alternating import improve, inform, inform_in_turn
from es_linconga.optimize.search.rules.control import run_a_control
from es_linconga.optimize.search.rules.design import fill_the_design, search_blindly
from es_linconga.optimize.search.rules.duels import choose_a_duel
from es_linconga.optimize.search.rules.local import refine
from es_linconga.optimize.search.rules.racing import choose_a_block, revisit, with_a_free_block
from es_linconga.optimize.search.rules.screening import prolong_the_design, screen
from es_linconga.optimize.search.rules.unexplored import try_the_unexplored
from es_linconga.optimize.search.searcher import Searcher
from es_linconga.optimize.search.turn import Rule, Turn
from es_linconga.optimize.study.earlier import find_guides
from es_linconga.optimize.study.settings import Policy, Settings
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.space import Params

_FOR_ANY_POLICY = [search_blindly, run_a_control, try_the_unexplored, revisit]
RULES: dict[Policy, list[Rule]] = {
    "default": [
        fill_the_design,
        prolong_the_design,
        *_FOR_ANY_POLICY,
        screen,
        refine,
        inform_in_turn,
        improve,
    ],
    "entropy_search": [fill_the_design, *_FOR_ANY_POLICY, inform],
    "expected_improvement": [fill_the_design, *_FOR_ANY_POLICY, improve],
}
_DEFAULT_OPTIONS = InformationOptions()


class CandidatesExhausted(ValueError):
    """No row of the list is left to propose."""


@ordinary_torch()
@torch.no_grad()
def next_trial(
    study: Study, settings: Settings, fixed: Params, options: InformationOptions = _DEFAULT_OPTIONS
) -> Trial:
    """The trial to follow those of the study, with the user's `fixed` values."""
    turn = _turn(study, settings, fixed, options)
    actions, searcher = turn.actions, turn.searcher
    rule, (action, point) = next((one, own) for one in RULES[settings.policy] if (own := one(turn)))
    if study.task.blocks is not None:
        return announced_trial(study, settings, with_a_free_block(turn, point))
    may_repeat = action.space.allows_repeats or rule is run_a_control
    if not may_repeat and not searcher.is_open(point[None], action):
        action, point = actions.complete, _any_open_candidate(searcher, actions.complete)
    return announced_trial(study, settings, action.space.to_params(point), action.measure)


def announced_trial(
    study: Study, settings: Settings, params: Params, measure: tuple[str, ...] = ()
) -> Trial:
    """The trial at a setting that has been chosen. With `blocks`, it still needs one of those."""
    trial = study.task.new_trial(len(study.trials), params, measure)
    if study.task.blocks is None:
        return trial
    if (position := choose_a_block(study, params, settings.seed)) is None:
        raise CandidatesExhausted(
            "the blocks are exhausted: each setting that this trial could take has run on them "
            "all, or is pending there. To repeat one, just tell its result."
        )
    return replace(trial, block=study.task.blocks.labels[position])


@ordinary_torch()
@torch.no_grad()
def next_pair(study: Study, settings: Settings, fixed: Params) -> tuple[Trial, Trial]:
    """Two trials to compare."""
    turn = _turn(study, settings, fixed, _DEFAULT_OPTIONS)
    first, second = turn.actions.complete.space.to_settings(choose_a_duel(turn))
    count = len(study.trials)
    return study.task.new_trial(count, first), study.task.new_trial(count + 1, second)


def _turn(study: Study, settings: Settings, fixed: Params, options: InformationOptions) -> Turn:
    task = study.task
    generator = make_generator(derive_seed(settings.seed, study.step))
    actions = Actions(study, fixed, generator)
    guides = find_guides(task, settings.earlier)
    searcher = Searcher(study, actions.complete.space, generator, guides)
    is_partly_fixed = any(task.space.parameters[name].num_values > 1 for name in fixed)
    return Turn(study, settings, actions, searcher, options, is_partly_fixed)


def _any_open_candidate(searcher: Searcher, action: Action) -> Tensor:
    rows = candidates(action.space, searcher.generator, count=1, near=None)
    rows = rows[searcher.is_open(rows, action)]
    if not len(rows):
        raise CandidatesExhausted(
            "the candidates are exhausted: each that this trial could take has been tried or is "
            "pending. To repeat one, fix all its values in ask, or just tell its result."
        )
    return rows[0]
