"""A pruner soon stops a poor run, but not a near-copy of the best. So breadth is cheap."""

from statistics import median

from es_linconga.optimize.search import goals
from es_linconga.optimize.search.rules.design import design_trial
from es_linconga.optimize.search.turn import Proposal, Turn
from es_linconga.optimize.study.runs import shares_run

# The design goes on until it has cost this many whole runs. With fewer, the search settles beside
# the first good run. With more, the model comes too late.
_RUNS_FOR_THE_DESIGN = 5.0
_RUNS_BETWEEN_EXPLOITS = 8.0  # with fewer, near-copies of the best run take most of the budget
# Of a whole run. Screening needs the median trial to cost less. Where trials are more expensive,
# each is better chosen with care.
_CHEAP_RUN = 0.15


def prolong_the_design(turn: Turn) -> Proposal:
    shares = shares_run(turn.study.history.trials)
    is_due = _pays(shares) and sum(shares) < _RUNS_FOR_THE_DESIGN and not turn.searcher.guides
    return design_trial(turn, turn.study.task.objectives) if is_due else None


def screen(turn: Turn) -> Proposal:
    """It leaves the later rules one trial each time that a few more whole runs have been spent."""
    shares, action = shares_run(turn.study.history.trials), turn.actions.complete
    before, now = (sum(own) // _RUNS_BETWEEN_EXPLOITS for own in (shares[:-1], shares))
    is_due = _pays(shares) and before == now and len(turn.actions.options) == 1
    return (action, goals.for_screening(turn.searcher, action)) if is_due else None


def _pays(shares: list[float]) -> bool:
    return median(shares or [1.0]) < _CHEAP_RUN
