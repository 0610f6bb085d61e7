"""Rows that may be told results with more or fewer digits.

A spreadsheet saves a CSV file with only the digits that it shows, so one sheet can arrive in two
precisions.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from es_linconga.optimize.study.table_results import Result
from es_linconga.optimize.study.trial import Trial
from es_linconga.space.matching import last_unit


def rounded_copies(results: Mapping[int, Result], trials: Sequence[Trial]) -> dict[int, Trial]:
    """By the position of a result, a trial whose every number rounds to its own, or the reverse."""
    groups, rows = defaultdict(list), defaultdict(list)
    for trial in trials:
        rest, numbers = _split(trial)
        groups[rest].append(trial)
        rows[rest].append(numbers)
    arrays = {
        rest: (np.array(own), np.array([*map(_half_units, own)])) for rest, own in rows.items()
    }
    copies = {}
    for position, result in results.items():
        rest, numbers = _split(result)
        if rest in groups:
            told, slack = arrays[rest]
            fits = (abs(told - numbers) <= np.maximum(slack, _half_units(numbers))).all(1)
            if fits.any():
                copies[position] = groups[rest][fits.argmax()]
    return copies


def _split(record: Trial | Result) -> tuple[str, list[float]]:
    """What rounding leaves alone, and the numbers that it may change."""
    cells: list[tuple[str, Any]] = sorted(record.params.items())
    cells += sorted((name, outcome.told) for name, outcome in record.outcomes.items())
    rest = [(name, None if _is_decimal(cell) else cell) for name, cell in cells]
    return repr((rest, record.block)), [cell for _, cell in cells if _is_decimal(cell)]


def _is_decimal(cell: Any) -> bool:
    return isinstance(cell, float) and math.isfinite(cell)


def _half_units(numbers: list[float]) -> list[float]:
    """Of each number's last decimal place, with a margin for a tie that binary rounding breaks."""
    return [0.5000001 * min(last_unit(repr(float(one))), 1.0) for one in numbers]
