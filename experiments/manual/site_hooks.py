"""MkDocs hooks for the manual's site."""

import re

_INTERVAL = re.compile(r"\([\d.e-]+(?:–| to )[\d.e-]+\)")


def on_page_content(html: str, **_: object) -> str:
    """Keep each interval on one line, since browsers would break it at its dash."""
    return _INTERVAL.sub(r'<span class="interval">\g<0></span>', html)
