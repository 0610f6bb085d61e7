"""An assessment as people read it: as text in a terminal, and as a table in a notebook."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

_DISTRUST = "Do not trust this yet:"
_WHEN_IN_DOUBT = "Act on the warnings above before you rely on this."
_WHEN_SURE = "If that gain would not matter to you, stop. Otherwise run more trials."
_WHEN_UNBOUNDED = "Run more trials."
# Or MathJax 2 and 3 would take what lies between two dollar signs for a formula.
_NO_FORMULAS = 'class="tex2jax_ignore mathjax_ignore"'
_INDENTED = 'style="white-space: pre-wrap"'


class Printout(NamedTuple):
    """Doubts come first, so that nobody reads the numbers without them."""

    doubts: Sequence[str]
    title: str
    rows: Sequence[Sequence[str]]  # the first has the headings
    findings: Sequence[str]  # sentences about the advice. Indented ones continue the one before
    prospects: Sequence[str]  # sentences on whether to go on

    @property
    def sentences(self) -> list[str]:
        return [*self.findings, *self.prospects]

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        table = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in self.rows]
        warning = [_DISTRUST, *(f"- {doubt}" for doubt in self.doubts), ""] if self.doubts else []
        return "\n".join([*warning, self.title, *table, "", *self.sentences])

    def as_html(self) -> str:
        def tagged(tag: str, texts: Sequence[str], style: str = "") -> str:
            return "".join(f"<{tag}{style}>{escape(text)}</{tag}>" for text in texts)

        left = ' style="text-align: left"'  # notebooks align cells to the right
        head, *body = self.rows
        cells = "".join(f"<tr>{tagged('td', row, left)}</tr>" for row in body)
        warning = f"<p><strong>{_DISTRUST}</strong></p><ul>{tagged('li', self.doubts)}</ul>"
        return (
            f"<div {_NO_FORMULAS}>{warning if self.doubts else ''}{tagged('p', [self.title])}"
            f"<table><thead><tr>{tagged('th', head, left)}</tr></thead><tbody>{cells}</tbody>"
            f"</table><p {_INDENTED}>{'<br>'.join(map(escape, self.sentences))}</p></div>"
        )


def what_to_do(*, has_doubts: bool, is_bounded: bool) -> str:
    """The sentence that follows the bound."""
    if has_doubts:
        return _WHEN_IN_DOUBT
    return _WHEN_SURE if is_bounded else _WHEN_UNBOUNDED


def shown(value: Any) -> str:
    return to_digits(value, 4) if isinstance(value, float) else repr(value)


def as_text(value: Any) -> str:
    """For readers who do not write Python, and so need no quotes."""
    return to_digits(value, 6) if isinstance(value, float) else str(value)


def to_digits(value: float, digits: int = 2) -> str:
    """So many significant digits, with no exponent below a million, and no sign on a zero."""
    text = f"{value + 0.0:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e6 else text


def to_its_error(value: float, stderr: float) -> str:
    """A value with enough digits to show a change as small as its error."""
    ratio = abs(value) / stderr if stderr > 0 else 1e4
    return to_digits(value, 2 + math.floor(math.log10(min(max(ratio, 100.0), 1e10))))


def as_setting(params: Mapping[str, Any], labels: Mapping[str, Any]) -> str:
    """A candidate's labels come first, since they are what people know it by."""
    named = {name: label for name, label in labels.items() if label is not None}
    return ", ".join(f"{name}={shown(value)}" for name, value in {**named, **params}.items())


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def as_percent(chance: float, decimals: int = 0) -> str:
    """An estimate from a model is never certain, so this never rounds up to 100%."""
    highest = 1 - 10.0 ** -(2 + decimals)
    return f"over {highest:.{decimals}%}" if chance > highest else f"{chance:.{decimals}%}"
