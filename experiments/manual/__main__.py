"""Rewrite the manual's tables and the README's headlines from `experiments/results`."""

import argparse

from experiments.runner.records import ROOT
from experiments.manual.pages import current_pages
from experiments.manual.tables import PLOTS, stored

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figures", action="store_true", help="also redraw the benchmarks' plots")
if parser.parse_args().figures:
    for name, plot in PLOTS.items():
        plot(stored(name), ROOT / "docs" / "figures")

for page, text in current_pages().items():
    if page.read_text() != text:
        page.write_text(text)
        print(f"Rewrote {page}")
