"""What each page should say, given the records.

A table follows a line `<!-- table: NAME -->`. A paragraph of the README's figures follows
`<!-- headlines: NAME -->`.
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

    def paragraph(match: re.Match) -> str:
        return f"<!-- headlines: {match[1]} -->\n\n{headlines.TEXTS[match[1]](tables)}\n"

    text = re.sub(r"<!-- table: ([\w ]+) -->\n(?:\n?(?:\|.*\n)+)?", table, text)
    return re.sub(r"<!-- headlines: (\w+) -->\n\n(?:.+\n)+", paragraph, text)


def current_pages(tables: dict[str, Table]) -> dict[Path, str]:
    return {page: _refilled(page.read_text(), tables) for page in PAGES}
