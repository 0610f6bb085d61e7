"""Records as Markdown tables."""

import math

from experiments.runner.records import ORIGIN, Record

Table = list[Record]


def markdown(table: Table) -> str:
    columns = list(dict.fromkeys(key for row in table for key in row if key not in ORIGIN))
    rows = [[as_cell(row.get(key, "")) for key in columns] for row in table]
    return "\n".join(f"| {' | '.join(row)} |" for row in (columns, ["---"] * len(columns), *rows))


def as_cell(value: object) -> str:
    """A measured number to two digits, or three if it is large."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else str(value).replace("inf", "∞")
    if 100 <= abs(value) < 1e7:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.3g}" if 10 <= abs(value) < 100 else f"{value:.2g}".replace("e-0", "e-")


def show(table: Table) -> None:
    print(markdown(table), end="\n\n", flush=True)
