"""Any front end's `Study` as public objects and plain values, so that its pickle stays readable.

The saved format holds only what an `Optimizer` can have. Other front ends also hold values fixed,
number their trials as they like, and have parameters with uneven steps.
"""

from typing import Any

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.study.blocks import Blocks
from es_linconga.optimize.study.study import Study
from es_linconga.optimize.study.task import Task
from es_linconga.space.listed import with_candidates
from es_linconga.space.space import Space


def to_snapshot(study: Study) -> dict[str, Any]:
    task, space, blocks = study.task, study.task.space, study.task.blocks
    arguments = dict(task.arguments)
    for name in ("constraints", "value_range"):
        arguments[name] = {output: tuple(own) for output, own in (arguments[name] or {}).items()}
    arguments["linear_constraints"] = [tuple(one) for one in space.sums]
    arguments["blocks"] = blocks and (blocks.labels, blocks.new_data, blocks.are_revisited)
    return {
        "arguments": arguments,
        "fixed": space.fixed,
        "allows_repeats": space.allows_repeats,
        "trials": study.trials,
    }


@ordinary_torch()
def from_snapshot(snapshot: dict[str, Any]) -> Study:
    arguments = dict(snapshot["arguments"])
    parts = (arguments.pop(name) for name in ("conditions", "linear_constraints"))
    space = Space(arguments.pop("space"), snapshot["fixed"], *parts)
    space = with_candidates(space, arguments.pop("candidates"), arguments["fidelity"])
    space.allows_repeats = snapshot["allows_repeats"]
    if arguments["blocks"] is not None:
        labels, new_data, are_revisited = arguments["blocks"]
        arguments["blocks"] = Blocks(labels, new_data, are_revisited=are_revisited)
    return Study(Task(space, **arguments), snapshot["trials"])
