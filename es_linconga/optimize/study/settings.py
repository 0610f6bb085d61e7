"""The arguments of `Optimizer` that steer the search."""

from typing import Literal, NamedTuple, get_args

from es_linconga.optimize.study.earlier import EarlierStudy

Policy = Literal["default", "entropy_search", "expected_improvement"]
POLICIES = get_args(Policy)


class Settings(NamedTuple):
    policy: Policy
    num_initial: int | None
    seed: int
    budget: int | None = None
    earlier: tuple[EarlierStudy, ...] = ()
