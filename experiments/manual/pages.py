"""What each page should say, given the records.

A table follows a line `<!-- table: NAME -->`. The README's figures follow `<!-- headlines -->`.
"""

import re
from pathlib import Path

from experiments.manual import headlines
from experiments.runner.records import ROOT
from experiments.runner.tables import Table, markdown

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def _refilled(text: str, tables: dict[str, Table]) -> str:
    def table(match: re.Match) -> str:
        return f"<!-- table: {match[1]} -->\n\n{markdown(tables[match[1]])}\n"

    def bullets(_: re.Match) -> str:
        return "<!-- headlines -->\n\n" + "".join(one.bullet for one in headlines.current(tables))

    text = re.sub(r"<!-- table: ([\w ]+) -->\n(?:\n?(?:\|.*\n)+)?", table, text)
    return re.sub(r"<!-- headlines -->\n(?:\n?(?:[- ] .*\n)+)?", bullets, text)


def current_pages(tables: dict[str, Table]) -> dict[Path, str]:
    return {page: _refilled(page.read_text(), tables) for page in PAGES}
