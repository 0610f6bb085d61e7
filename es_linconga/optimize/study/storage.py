"""An optimiser's state as a versioned JSON document: see docs/reference/saved-files.md."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any, get_args

from es_linconga._compat.upgrades import upgrade_document
from es_linconga._core.checks import (
    as_number,
    as_positive,
    check_choice,
    check_count,
    check_optional_count,
)
from es_linconga.optimize.study.blocks import as_block
from es_linconga.optimize.study.censoring import censored_between, stored_ends
from es_linconga.optimize.study.earlier import EarlierResult, EarlierStudy
from es_linconga.optimize.study.rankings import check_rankings
from es_linconga.optimize.study.reports import Reports, as_report
from es_linconga.optimize.study.settings import Settings
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Outcome, State, Trial, make_outcome
from es_linconga.space.listed import with_candidates
from es_linconga.space.parameters import Categorical, Integer, Parameter, Real, check_nesting
from es_linconga.space.space import Params, Space

Document = dict[str, Any]

FORMAT = "es_linconga.Optimizer"
VERSION = 5

_KINDS = {"real": Real, "integer": Integer, "categorical": Categorical}
_TASK_FIELDS = (
    "space",
    "conditions",
    "constraints",
    "linear_constraints",
    "costs",
    "fidelity",
    "candidates",
)
_SETTINGS = ("policy", "num_initial", "seed", "budget")
_RANGE_FIELDS = ("low", "high", "log", "step")


def to_document(task: Task, settings: Settings, trials: Sequence[Trial]) -> Document:
    """Everything that an optimiser knows."""
    space, arguments = task.space, task.arguments
    directions = (arguments["objectives"] or {}).items()
    objectives = [{"name": name, "direction": direction} for name, direction in directions]
    ranges = _named_limits_to_json(arguments["value_range"] or {})
    return {
        "format": FORMAT,
        "version": VERSION,
        "settings": {
            "maximize": arguments["maximize"],
            **{name: getattr(settings, name) for name in _SETTINGS},
        },
        # Lists, since the order matters and some tools sort the keys of an object.
        "space": [_parameter_to_json(*entry) for entry in space.parameters.items()],
        **({"objectives": objectives} if objectives else {}),
        "conditions": {
            child: {parent: _to_json(allowed) for parent, allowed in parents.items()}
            for child, parents in space.conditions.items()
        },
        "constraints": _named_limits_to_json(arguments["constraints"]),
        **({"value_range": ranges} if ranges else {}),
        **({"blocks": _to_json(arguments["blocks"])} if task.blocks else {}),
        "linear_constraints": [
            {"weights": one.weights, **_limits_to_json(*one.limits)} for one in space.sums
        ],
        "costs": arguments["costs"],
        "fidelity": arguments["fidelity"],
        "candidates": (rows := arguments["candidates"]) and list(map(_params_to_json, rows)),
        **({"earlier": list(map(_earlier_to_json, settings.earlier))} if settings.earlier else {}),
        "trials": [_trial_to_json(trial) for trial in trials],
    }


def from_document(document: object) -> tuple[Task, Settings, list[Trial]]:
    """The inverse of `to_document`. It refuses whatever that could not have written."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'this is not a saved Optimizer: it lacks "format": "{FORMAT}"')
    check_count("version", document.get("version"), maximum=2**63)
    if document["version"] > VERSION:
        raise ValueError(
            f"it has format version {document['version']}, from a newer es_linconga. This one "
            f"reads up to version {VERSION}. Upgrade es_linconga."
        )
    document = upgrade_document(document)
    fields = ("format", "version", "settings", *_TASK_FIELDS, "trials")
    optional = ("objectives", "earlier", "value_range", "blocks")
    _check_fields("the file", document, fields, optional)
    _check_fields("settings", document["settings"], ("maximize", *_SETTINGS))
    earlier = tuple(map(_earlier_from_json, _as_list("earlier", document.get("earlier", []))))
    settings = Settings(earlier=earlier, **{name: document["settings"][name] for name in _SETTINGS})
    if settings.seed is None:
        raise ValueError("settings has no seed")

    task = _task_from_json(document)
    trials = []
    for number, entry in enumerate(_as_list("trials", document["trials"])):
        try:
            trials.append(_trial_from_json(number, entry, task))
            task.check_trial(trials[-1])
        except ValueError as error:
            raise ValueError(f"trial {number} is damaged: {error}") from error
    ranked = [trial for trial in trials if trial.rankings]
    check_rankings(ranked, task.space.to_points([trial.params for trial in ranked]))
    return task, settings, trials


def _task_from_json(document: Document) -> Task:
    parameters = [_parameter_from_json(entry) for entry in _as_list("space", document["space"])]
    space = Space(
        without_repeats(parameters),
        conditions=_conditions_from_json(document["conditions"]),
        linear_constraints=_limited_from_json(document, "linear_constraints", "weights"),
    )
    if document["candidates"] is not None:
        rows = map(_params_from_json, _as_list("candidates", document["candidates"]))
        space = with_candidates(space, rows, document["fidelity"])
    blocks = _from_json(_as_list("blocks", document["blocks"])) if "blocks" in document else None
    return Task(
        space,
        maximize=document["settings"]["maximize"],
        constraints=_named_limits_from_json(document, "constraints"),
        costs=document["costs"],
        fidelity=document["fidelity"],
        objectives=_objectives_from_json(document) if "objectives" in document else None,
        value_range=_named_limits_from_json({"value_range": []} | document, "value_range"),
        blocks=blocks,
    )


def _objectives_from_json(document: Document) -> dict[str, str]:
    entries = _as_list("objectives", document["objectives"])
    for entry in entries:
        _check_fields("each of objectives", entry, ("name", "direction"))
        if not isinstance(entry["name"], str):
            raise ValueError("each of objectives needs a string as its name")
    return without_repeats([(entry["name"], entry["direction"]) for entry in entries])


def _limits_to_json(low: float, high: float) -> Document:
    return {"low": None if math.isinf(low) else low, "high": None if math.isinf(high) else high}


def _named_limits_to_json(limits: dict[str, Any]) -> list[Document]:
    return [{"name": name, **_limits_to_json(*own)} for name, own in limits.items()]


def _named_limits_from_json(document: Document, field: str) -> dict[str, Any]:
    limits = _limited_from_json(document, field, "name")
    if not all(isinstance(name, str) for name, _ in limits):
        raise ValueError(f"each of {field} needs a string as its name")
    return without_repeats(limits)


def _limited_from_json(document: Document, name: str, subject: str) -> list[tuple[Any, Any]]:
    """For each entry of a list of constraints, what it limits and its limits."""
    entries = _as_list(name, document[name])
    for entry in entries:
        _check_fields(f"each of {name}", entry, (subject, "low", "high"))
    return [(entry[subject], (entry["low"], entry["high"])) for entry in entries]


def _parameter_to_json(name: str, parameter: Parameter) -> Document:
    kind = next(kind for kind, cls in _KINDS.items() if isinstance(parameter, cls))
    fields = {key: _to_json(value) for key, value in asdict(parameter).items()}
    if dropped := getattr(parameter, "dropped", ()):
        fields["dropped"] = _to_json(dropped)
    return {"name": name, "kind": kind, **fields}


def _parameter_from_json(entry: Any) -> tuple[str, Parameter]:
    if not isinstance(entry, dict) or not isinstance(entry.get("name"), str):
        raise ValueError(f"each parameter in space needs a name, but one is {entry!r}")
    try:
        check_choice("kind", entry.get("kind"), tuple(_KINDS))
        fields = ("choices",) if entry["kind"] == "categorical" else _RANGE_FIELDS
        _check_fields("it", entry, ("name", "kind", *fields), ["dropped"] * ("choices" in fields))
        arguments = {field: _from_json(entry[field]) for field in fields}
        parameter = _KINDS[entry["kind"]](**arguments)
        if "dropped" in entry:
            parameter = parameter.remembering(_from_json(entry["dropped"]))
        return entry["name"], parameter
    except ValueError as error:
        raise ValueError(f"parameter {entry['name']!r} is damaged: {error}") from error


def _conditions_from_json(entry: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(entry, dict) or not all(isinstance(one, dict) for one in entry.values()):
        raise ValueError(f"conditions must be an object of objects, not {entry!r}")
    return {
        child: {parent: _from_json(allowed) for parent, allowed in parents.items()}
        for child, parents in entry.items()
    }


def _params_to_json(params: Params) -> Document:
    return {name: _to_json(value) for name, value in params.items()}


def _params_from_json(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry  # the space refuses it
    return {name: _from_json(value) for name, value in entry.items()}


def _earlier_to_json(study: EarlierStudy) -> list[Document]:
    return [
        {"objective": name, "params": _params_to_json(params), "loss": _to_json(loss)}
        for name, params, loss in study.results
    ]


def _earlier_from_json(entries: Any) -> EarlierStudy:
    results = []
    for entry in _as_list("each of earlier", entries):
        _check_fields("an earlier result", entry, EarlierResult._fields)
        loss = as_number("an earlier loss", _from_json(entry["loss"]))
        has_kinds = isinstance(entry["objective"], str) and isinstance(entry["params"], dict)
        if not has_kinds or math.isnan(loss):
            raise ValueError(f"an earlier result is damaged: {entry!r}")
        results.append(EarlierResult(entry["objective"], _params_from_json(entry["params"]), loss))
    return EarlierStudy(tuple(results))


def _trial_to_json(trial: Trial) -> Document:
    return {
        "number": trial.number,
        "state": trial.state,
        "params": _params_to_json(trial.params),
        "measure": list(trial.measure),
        "outcomes": {name: _outcome_to_json(one) for name, one in trial.outcomes.items()},
        "cost": trial.cost,
        **({"reports": _to_json(trial.reports)} if trial.reports else {}),
        **({} if trial.block is None else {"block": _to_json(trial.block)}),
        **({"rankings": _to_json(trial.rankings)} if trial.rankings else {}),
        **({} if trial.table is None else {"table": trial.table}),
        **({"retracted": list(map(_trial_to_json, trial.retracted))} if trial.retracted else {}),
    }


def _outcome_to_json(outcome: Outcome) -> Document:
    if outcome.censored:
        return dict(zip(("low", "high"), stored_ends(outcome.censored), strict=True))
    return {"value": _to_json(outcome.value), "stderr": outcome.stderr}


def _outcome_from_json(name: str, entry: Any) -> Outcome:
    if isinstance(entry, dict) and "low" in entry:
        _check_fields(name, entry, ("low", "high"))
        return make_outcome(censored_between(entry["low"], entry["high"]), None)
    _check_fields(name, entry, ("value", "stderr"))
    return make_outcome(_from_json(entry["value"]), entry["stderr"])


def _trial_from_json(number: int, entry: Any, task: Task) -> Trial:
    space = task.space
    fields = ("number", "state", "params", "measure", "outcomes", "cost")
    _check_fields("it", entry, fields, ["reports", "block", "rankings", "table", "retracted"])
    if entry["number"] != number:
        raise ValueError(
            f"its number is {entry['number']!r}, so trials are missing or out of order"
        )
    check_choice("state", entry["state"], get_args(State))
    listed = _as_list("measure", entry["measure"])
    measure = tuple(name for name in task.outputs if name in listed)
    if not measure or len(measure) != len(listed):
        raise ValueError(f"measure must name some of {list(task.outputs)}, not {listed!r}")
    present = entry["params"] if isinstance(entry["params"], dict) else {}
    expected = [
        name for name in space.parameters if name in present or name not in space.conditions
    ]
    _check_fields("params", entry["params"], expected)
    params = _params_from_json(entry["params"])

    outcomes = {}
    if entry["outcomes"] != {}:
        if entry["state"] in ("pending", "abandoned"):
            raise ValueError(f"it has outcomes, but its state is {entry['state']!r}")
        told = entry["outcomes"] if isinstance(entry["outcomes"], dict) else task.outputs
        names = [name for name in task.outputs if name in told]
        _check_fields("outcomes", entry["outcomes"], names)
        outcomes = {name: _outcome_from_json(name, entry["outcomes"][name]) for name in names}
    params = space.check("params", params)
    cost = None if entry["cost"] is None else as_positive("cost", entry["cost"])
    reports = _reports_from_json(entry.get("reports", []))
    block = as_block("block", _from_json(entry["block"])) if "block" in entry else None
    rankings = _rankings_from_json(entry.get("rankings", []))
    if rankings and entry["state"] in ("pending", "abandoned"):
        raise ValueError(f"it has rankings, but its state is {entry['state']!r}")
    results = (entry["state"], outcomes, cost, task.objectives, reports, block, rankings)
    check_optional_count("table", entry.get("table"), minimum=0)
    retracted = _retracted_from_json(number, entry.get("retracted", []), task)
    return Trial(number, params, measure, *results, retracted=retracted, table=entry.get("table"))


def _retracted_from_json(number: int, entries: Any, task: Task) -> tuple[Trial, ...]:
    if any(isinstance(one, dict) and "retracted" in one for one in _as_list("retracted", entries)):
        raise ValueError("a retracted result has retracted ones of its own")
    return tuple(_trial_from_json(number, entry, task) for entry in entries)


def _pairs_from_json(name: str, entry: Any, parts: str) -> Any:
    pairs = _from_json(_as_list(name, entry))
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"each of {name} must be a pair of {parts}")
    return pairs


def _rankings_from_json(entry: Any) -> tuple[tuple[int, int], ...]:
    pairs = _pairs_from_json("rankings", entry, "a ranking's number and a place")
    for number in (number for pair in pairs for number in pair):
        check_count("each number in rankings", number, minimum=0)
    if any(first[0] >= second[0] for first, second in pairwise(pairs)):
        raise ValueError("the numbers of rankings must rise")
    return pairs


def _reports_from_json(entry: Any) -> Reports:
    pairs = _pairs_from_json("reports", entry, "a step and a value")
    reports = tuple(as_report(*pair) for pair in pairs)
    if any(first[0] >= second[0] for first, second in pairwise(reports)):
        raise ValueError("the steps of reports must rise")
    return reports


def _to_json(value: Any) -> Any:
    """A plain value in strict JSON, which has no tuples, NaN or infinities."""
    if isinstance(value, tuple):
        return [_to_json(part) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    return value


def _from_json(value: Any, depth: int = 0) -> Any:
    if isinstance(value, list):
        check_nesting("a value", depth - 1)  # a list of choices is one deeper than they are
        return tuple(_from_json(part, depth + 1) for part in value)
    if value in ({"float": "nan"}, {"float": "inf"}, {"float": "-inf"}):
        return float(value["float"])
    return value


def _check_fields(
    name: str, entry: object, fields: Sequence[str], optional: Sequence[str] = ()
) -> None:
    if not isinstance(entry, dict):
        raise ValueError(f"{name} must be an object with {list(fields)}, not {entry!r}")
    if missing := [field for field in fields if field not in entry]:
        raise ValueError(f"{name} lacks {missing}")
    if unknown := [field for field in entry if field not in [*fields, *optional]]:
        raise ValueError(f"{name} has the unknown fields {unknown}")


def _as_list(name: str, entry: object) -> list[Any]:
    if not isinstance(entry, list):
        raise ValueError(f"{name} must be a list, not {type(entry).__name__}")
    return entry


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """`dict(pairs)`, except that a repeated name is refused and not silently dropped."""
    found = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"the file is damaged: the name {name!r} appears twice")
        found[name] = value
    return found
