"""What each page should say, given the records.

A table follows a line `<!-- table: NAME -->`. The README's figures follow `<!-- headlines -->`.
"""

import re
from pathlib import Path

from experiments.common.records import ROOT, markdown
from experiments.manual import headlines
from experiments.manual.tables import TABLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def _refilled(text: str) -> str:
    def table(match: re.Match) -> str:
        return f"<!-- table: {match[1]} -->\n\n{markdown(TABLES[match[1]]())}\n"

    def bullets(_: re.Match) -> str:
        return "<!-- headlines -->\n\n" + "".join(one.bullet for one in headlines.current())

    text = re.sub(r"<!-- table: ([\w ]+) -->\n(?:\n?(?:\|.*\n)+)?", table, text)
    return re.sub(r"<!-- headlines -->\n(?:\n?(?:[- ] .*\n)+)?", bullets, text)


def current_pages() -> dict[Path, str]:
    return {page: _refilled(page.read_text()) for page in PAGES}
