"""The next trial: the steps from a study to an action and its point."""

import torch
from torch import Tensor

from es_linconga._core.randomness import derive_seed, make_generator
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.acquisition.maximiser import candidates
from es_linconga.optimize.search import goals
from es_linconga.optimize.search.actions import Action, Actions
from es_linconga.optimize.search.design import design_point, design_size, guided_point
from es_linconga.optimize.search.goals import InformationOptions
from es_linconga.optimize.search.policy import Screening, Situation, wants_refinement
from es_linconga.optimize.search.refinement import for_refinement
from es_linconga.optimize.search.searcher import Searcher
from es_linconga.optimize.study.earlier import find_guides
from es_linconga.optimize.study.runs import shares_run
from es_linconga.optimize.study.settings import Settings
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.space import Params

_CHEAP = 0.5  # of a complete trial's cost. A dearer action waits its turn, or nothing would improve
_DEFAULT_OPTIONS = InformationOptions()


class CandidatesExhausted(ValueError):
    """No row of the list is left to propose."""


@ordinary_torch()
@torch.no_grad()
def next_trial(
    study: Study, settings: Settings, fixed: Params, options: InformationOptions = _DEFAULT_OPTIONS
) -> Trial:
    """The trial to follow those of the study, with the user's `fixed` values."""
    task, history, step = study.task, study.history, study.step
    generator = make_generator(derive_seed(settings.seed, step))
    actions = Actions(study, fixed, generator)
    guides = find_guides(task, settings.earlier)
    searcher = Searcher(study, actions.complete.space, generator, guides)
    size = design_size(settings, task.space.dimension)
    lacking = tuple(name for name in task.outputs if len(history.attempts(name)) < size)
    screening = Screening(settings.policy, shares_run(history.trials))
    if not lacking and not guides and screening.prolongs_the_design:
        lacking = task.objectives
    if lacking or history.is_blind:
        action = actions.for_design(step, lacking)
        if not lacking and searcher.signposts:
            point = goals.for_exploration(searcher, action)
        else:
            taken = torch.cat([history.points, searcher.pending])
            own = {"step": step, "seed": derive_seed(settings.seed, "design")}
            guided = guided_point(action.space, taken, sum(guides.values(), []), **own)
            point = design_point(action.space, taken, **own) if guided is None else guided
    elif len(actions.options) == 1 and screening.takes_the_trial:
        action, point = actions.complete, goals.for_screening(searcher, actions.complete)
    elif (refined := _refined(searcher, actions, settings.policy, step)) is not None:
        action, point = actions.complete, refined
    else:
        situation = Situation(
            step=step,
            num_pending=len(searcher.pending),
            budget=settings.budget,
            is_partly_fixed=any(task.space.parameters[name].num_values > 1 for name in fixed),
            noise_share=searcher.noise_share,
            has_a_front=task.has_a_front,
        )
        action, point = _by_policy(searcher, actions, settings.policy, situation, options)
    if not action.space.allows_repeats and not searcher.is_open(point[None], action):
        action, point = actions.complete, _any_open_candidate(searcher, actions.complete)
    return task.new_trial(len(study.trials), action.space.to_params(point), action.measure)


def _refined(searcher: Searcher, actions: Actions, policy: str, step: int) -> Tensor | None:
    # It makes complete trials, so where there are cheap ones it would undo their saving.
    is_its_turn = wants_refinement(policy, step) and len(actions.options) == 1
    has_one_valley = not searcher.study.task.has_a_front
    return for_refinement(searcher, actions.complete) if is_its_turn and has_one_valley else None


def _any_open_candidate(searcher: Searcher, action: Action) -> Tensor:
    rows = candidates(action.space, searcher.generator, count=1, near=None)
    rows = rows[searcher.is_open(rows, action)]
    if not len(rows):
        raise CandidatesExhausted(
            "the candidates are exhausted: each that this trial could take has been tried or is "
            "pending. To repeat one, fix all its values in ask, or just tell its result."
        )
    return rows[0]


def _by_policy(
    searcher: Searcher,
    actions: Actions,
    policy: str,
    situation: Situation,
    options: InformationOptions,
) -> tuple[Action, Tensor]:
    may_cost_any = situation.wants_information(policy)
    may_be_cheap = False
    if len(actions.options) > 1 and policy == "default":
        may_be_cheap = situation.wants_cheap_information(policy, actions.since_complete())
        may_cost_any &= may_be_cheap  # once the cheap trials have had their share, improve
    is_taken = False
    if may_cost_any or may_be_cheap:
        action, point = goals.for_information(searcher, actions, options)
        is_taken = may_cost_any or bool(actions.share(action.measure, point[None]) < _CHEAP)
    if not is_taken:
        action = actions.complete
        point = goals.for_improvement(searcher, action, situation.margin)
    if action == actions.complete and goals.tells_nothing(searcher, point):
        point = goals.for_exploration(searcher, action)
    return action, point
