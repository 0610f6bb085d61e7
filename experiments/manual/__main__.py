"""Rewrite the manual's tables and the README's headlines from `experiments/results`."""

import argparse
from pathlib import Path

from experiments.manual.pages import current_pages
from experiments.manual.tables import Manual
from experiments.runner.figures import save_figure
from experiments.runner.records import RESULTS, ROOT, append

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figures", action="store_true", help="also redraw the benchmarks' plots")
parser.add_argument("--keep", type=Path, metavar="OUTPUT", help="first take this folder's records")
arguments = parser.parse_args()
manual = Manual(arguments.keep)
if arguments.keep:
    if any("+edits" in one["commit"] for own in manual.records.values() for one in own):
        parser.error("--keep has records of uncommitted code. Commit, and run into a new folder")
    for path in RESULTS.glob("*.jsonl"):
        path.unlink()
    for name, records in manual.records.items():
        append(RESULTS / f"{name}.jsonl", records)
if arguments.figures:
    for name, plot in manual.plots.items():
        save_figure(plot(), ROOT / "docs" / "figures" / f"{name}.png")

for page, text in current_pages(manual.tables).items():
    if page.read_text() != text:
        page.write_text(text)
        print(f"Rewrote {page}")
