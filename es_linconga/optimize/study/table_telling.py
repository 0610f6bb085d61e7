"""Which rows of a table are new, and telling those.

Trials remember which table told them. A table *continues* an earlier one if it holds at least half
of that one's results. Its name plays no part, since people copy files and reuse their names.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import astuple, replace

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.optimize.study.ledger import Ledger
from es_linconga.optimize.study.table_results import Result, ResultTable
from es_linconga.optimize.study.table_rounding import rounded_copies
from es_linconga.optimize.study.task import Task
from es_linconga.optimize.study.trial import Outcome, Trial
from es_linconga.space.matching import mismatch
from es_linconga.space.space import Params

_DIGITS = 7  # of a number that went through a spreadsheet, which saves only those that it shows


@ordinary_torch()
def tell_new_rows(task: Task, ledger: Ledger, source: ResultTable, all_new: bool) -> list[Trial]:
    """The trials that this changes. After a refusal, the ledger has only some of the results."""
    results, trials = source.results(), list(ledger.trials)
    records = [own for one in trials for own in (one, *one.retracted) if own.has_result]
    number = 1 + max((one.table for one in records if one.table is not None), default=-1)
    matches = {} if all_new else _matches(task, results, records)
    new = {position: own for position, own in enumerate(results) if position not in matches}
    if new and not all_new:
        standing = [trial for trial in trials if trial.has_result]
        claimed = {id(record) for record in matches.values()}
        unmatched = [trial for trial in standing if id(trial) not in claimed]
        _check_none_was_rounded(source, new, matches.values(), unmatched, standing)
        continued = _continued(matches.values(), standing)
        for position, record in matches.items():
            if record.table not in (None, *continued):
                raise source.table.refusal(
                    results[position].row,
                    f"it equals trial {record.number}, from a table whose other rows are not here. "
                    "If it is that result, remove the row. If every row is new, pass all_new=True",
                )
        gone = [trial for trial in unmatched if trial.table in continued]
        _check_none_was_edited(source, new.values(), gone)
        number = continued[0] if continued else number
    changed = []
    for position, result in enumerate(results):
        with source.table.at(result.row):
            told = matches.get(position)
            if told is None:
                trial = _told(ledger, result, number)
            elif told is not trials[told.number] or (trial := _filled(told, result)) == told:
                continue
            task.check_trial(trial)
        ledger.store(trial)
        changed.append(trial)
    return changed


def _told(ledger: Ledger, result: Result, table: int) -> Trial:
    trial = ledger.to_tell(result.params, result.outcomes, result.block)
    return replace(
        trial,
        state="pruned" if result.is_pruned else "finished",
        outcomes=result.outcomes,
        block=trial.block if result.block is None else result.block,
        cost=result.cost,
        table=table,
    )


def _filled(record: Trial, result: Result) -> Trial:
    """With whatever has been added to its row since."""
    known = {
        name: own._replace(stderr=result.outcomes[name].stderr)
        if own.stderr is None and name in result.outcomes
        else own
        for name, own in record.outcomes.items()
    }
    block = result.block if record.block is None else record.block
    outcomes = result.outcomes | known
    return replace(record, outcomes=outcomes, block=block, cost=record.cost or result.cost)


def _matches(task: Task, results: list[Result], records: list[Trial]) -> dict[int, Trial]:
    """By the position of a result, the record that holds it. No record serves two rows."""
    by_setting = defaultdict(list)
    for record in records:
        by_setting[_key(record.params)].append(record)
    fitting = [
        [one for one in by_setting[_key(_as_recorded(task, own.params))] if _agrees(one, own)]
        for own in results
    ]
    # Where two tables hold one result, the row belongs to the one that has more of the others.
    votes = Counter(table for own in fitting for table in {one.table for one in own})
    matches, claimed = {}, set()
    for position, own in enumerate(fitting):
        if free := [record for record in own if id(record) not in claimed]:
            matches[position] = max(free, key=lambda record: votes[record.table])
            claimed.add(id(matches[position]))
    return matches


def _as_recorded(task: Task, params: Params) -> Params:
    """A pending candidate that is told by rounded values keeps its own."""
    space = task.space
    if space.candidates is None or space.contains(point := space.to_points([params])):
        return params
    (row,) = space.to_settings(point)
    return row if mismatch(space.parameters, row, params) < math.inf else params


def _key(params: Params) -> str:
    rounded = {
        n: f"{v + 0.0:.{_DIGITS - 2}g}" if isinstance(v, float) else v for n, v in params.items()
    }
    return repr(sorted(rounded.items()))


def _agrees(record: Trial, result: Result) -> bool:
    """In all that both state."""
    shared = record.outcomes.keys() & result.outcomes.keys()
    if (record.state == "pruned") != result.is_pruned or not (shared or result.is_pruned):
        return False
    is_in_its_block = None in (record.block, result.block) or record.block == result.block
    return is_in_its_block and all(_is_same(record.outcomes[n], result.outcomes[n]) for n in shared)


def _is_same(first: Outcome, second: Outcome) -> bool:
    ends = (astuple(one.censored) if one.censored else (one.value,) * 2 for one in (first, second))
    pairs = list(zip(*ends, strict=True))
    if first.stderr is not None and second.stderr is not None:
        pairs.append((first.stderr, second.stderr))
    return all(
        math.isclose(*pair, rel_tol=10.0**-_DIGITS) or all(map(math.isnan, pair)) for pair in pairs
    )


def _continued(matched: Iterable[Trial], standing: list[Trial]) -> list[int]:
    """The earlier tables that this one continues, with the best match first."""
    sizes = Counter(trial.table for trial in standing)
    counts = Counter(record.table for record in matched).most_common()
    return [table for table, count in counts if table is not None and 2 * count >= sizes[table]]


def _check_none_was_rounded(
    source: ResultTable,
    new: dict[int, Result],
    matched: Iterable[Trial],
    unmatched: list[Trial],
    standing: list[Trial],
) -> None:
    """One such row alone may be chance. Half of an earlier table is not."""
    copies = rounded_copies(new, unmatched)
    alike = {id(trial): trial for trial in (*matched, *copies.values())}
    continued = _continued(alike.values(), standing)
    counts = Counter(trial.table for trial in alike.values())
    for position, trial in copies.items():
        if trial.table in continued and counts[trial.table] > 1:
            raise source.table.refusal(
                new[position].row,
                f"it seems to be trial {trial.number} with more or fewer digits. Save the sheet as "
                "before, or remove the old rows. If every row is new, pass all_new=True",
            )


def _check_none_was_edited(source: ResultTable, new: Iterable[Result], gone: list[Trial]) -> None:
    """A new row may be a correction, if it shares its setting or result with a vanished one."""
    at_setting = {_key(trial.params): trial for trial in gone}
    for result in new:
        namesake = at_setting.get(_key(result.params))
        trial = namesake or next((one for one in gone if _agrees(one, result)), None)
        if trial is not None:
            told = {name: outcome.told for name, outcome in trial.outcomes.items()}
            differing = (
                source.columns.values[name]
                for name, own in result.outcomes.items()
                if name in told and not _is_same(own, trial.outcomes[name])
            )
            raise source.table.refusal(
                result.row,
                f"it seems to have been edited since it told trial {trial.number}, which has "
                f"{told} at {trial.params}. To correct that, call retract({trial.number}) and read "
                "the table again. If this is a further result, put the old row back",
                next(differing, None),
            )
