"""What every rule of the planner is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from es_linconga.optimize.search.actions import Action, Actions
from es_linconga.optimize.search.goals import InformationOptions
from es_linconga.optimize.search.searcher import Searcher
from es_linconga.optimize.study.settings import Settings
from es_linconga.optimize.study.study import Study


class Turn(NamedTuple):
    """The choice of one trial."""

    study: Study
    settings: Settings
    actions: Actions
    searcher: Searcher
    options: InformationOptions
    is_partly_fixed: bool  # whether the user chose some of its values


Proposal = tuple[Action, Tensor] | None  # with a point of d coordinates. `None` passes the turn on
Rule = Callable[[Turn], Proposal]
