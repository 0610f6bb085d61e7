"""Stored objects of earlier releases, with what those did not store."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NamedTuple

import numpy as np


class Question(NamedTuple):
    """What a pickled `EntropySearch` of 0.2.0 holds. `rank` is one of the next two."""

    outputs: list[Any]
    rank: Any


class FeasibleFirst:
    """It has the attributes of `BestFeasible`."""


def lowest_first() -> None:
    """It stands for `Lowest`."""


def upgrade_acquisition(
    acquisition: Any, counted_pmin: Callable[[Any], Any], lowest: type, best_feasible: type
) -> None:
    """Give an unpickled `EntropySearch` the attributes that its release did not have."""
    if "_snapshot" not in vars(acquisition):  # 0.1.0
        acquisition._snapshot = None
    if "method" not in vars(acquisition):  # 0.1.0 counted draws, and kept only their shares
        acquisition.method = "draws"
        acquisition._log_pmin = counted_pmin(acquisition.pmin)
    if "_question" not in vars(acquisition):  # 0.1.0 had one output, and no masks
        acquisition._question = Question([acquisition.surrogate], lowest_first)
        acquisition.p_feasible = acquisition.pmin.new_ones(len(acquisition.pmin))
        acquisition._beliefs = [vars(acquisition).pop("_belief")]
        acquisition._mask = None
        acquisition.X_pending_evaluation_mask = None
    if isinstance(acquisition._question, Question):  # 0.2.0
        acquisition._outputs, rank = acquisition._question
        is_plain = rank is lowest_first
        acquisition._question = (
            lowest() if is_plain else best_feasible(rank._weights, rank._constraints)
        )


class FrontFindings(NamedTuple):
    """What a pickled `FrontAssessment` of 0.3.0 holds. Its losses are in the objectives' units."""

    front: list[Any]
    signs: dict[str, int]
    is_constrained: bool
    units: np.ndarray
    advised: np.ndarray
    true_fronts: list[np.ndarray]
    reported: np.ndarray
    trial_losses: np.ndarray
    p_front: np.ndarray
    doubts: tuple[str, ...]


def upgrade_front_assessment(state: dict[str, Any], regret: Callable[..., Any]) -> dict[str, Any]:
    """Release 0.3.0 multiplied each path's gap by 1.8, and its answers stay as they were."""
    if (old := state.pop("_findings", None)) is None:
        return state
    origin = np.array([sign * old.front[0].values[name] for name, sign in old.signs.items()])
    size = max(1, *map(len, old.true_fronts))
    fronts = [np.resize(own, (size, len(origin))) for own in old.true_fronts]
    losses = (old.advised, np.array(fronts), old.reported)
    scaled = ((own - origin) / np.where(old.units > 0, old.units, 1) for own in losses)
    state["_regret"] = regret(old.units, *scaled, stretch=1.8)
    return state | {"_is_constrained": old.is_constrained, "_remarks": (), "_repeats": ()}


def options_may_come_fourth(initialise: Callable[..., None]) -> Callable[..., None]:
    """`EntropySearchAcquisition` took its options fourth in 0.1.0. Since 0.2.0 a class is there."""

    @wraps(initialise)
    def in_either_order(self: Any, *arguments: Any, **named: Any) -> None:
        is_old = len(arguments) == 4 and (
            isinstance(arguments[3], Mapping) or "botorch_acqf_class" in named
        )
        if is_old:
            return initialise(self, *arguments[:3], botorch_acqf_options=arguments[3], **named)
        return initialise(self, *arguments, **named)

    return in_either_order


def upgrade_ax_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options of an Ax strategy, with those that its release did not store."""
    # A strategy from 0.1.0 goes on as it began: pure Entropy Search on Ax's model.
    return {"policy": "entropy_search", "use_ax_model": True} | options


def upgrade_document(document: dict[str, Any]) -> dict[str, Any]:
    """A saved optimiser, with the fields that its format version did not have."""
    if document["version"] == 1:
        document = {"conditions": {}} | document
    if document["version"] <= 2:
        document = {"constraints": [], "linear_constraints": [], **document}
        document = {"costs": None, "fidelity": None, **document}
        if isinstance(trials := document.get("trials"), list):
            document["trials"] = [{"cost": None} | t if isinstance(t, dict) else t for t in trials]
    if document["version"] <= 3:
        document = {"candidates": None} | document
    return document


class Labelled:
    """The base of results that have `labels`, which the pickles of 0.3.0 and before lack."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"labels": {}} | state)
