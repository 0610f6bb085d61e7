"""Numbers as text, with a decimal point or a decimal comma. Nothing here guesses."""

import re
from collections.abc import Iterable
from contextlib import suppress

_OTHER = {".": ",", ",": "."}
_SPACES = " '\u00a0\u2009\u202f\u2019"  # these only ever separate thousands
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = {mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}") for mark in _OTHER}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER.items()
}
_DECORATION = "<>=≤≥% \t\u00a0\u202f"


def _readings(text: str) -> dict[str, float]:
    """By the decimal mark under which the text is a number."""
    text, found = text.strip().replace("\u2212", "-"), {}
    for mark in _OTHER:
        if _PLAIN[mark].fullmatch(text):
            found[mark] = float(text.replace(mark, "."))
        elif grouped := _GROUPED[mark].fullmatch(text):
            found[mark] = float(text.replace(grouped[1], "").replace(mark, "."))
    return found


class Numerals:
    """The convention of one table, from the `texts` in its numeric columns.

    Only a text like 1,234 needs it. Its mark is a decimal one if the other texts all have that, or
    failing any evidence if it is the `usual` one. It separates thousands only if some other text
    clearly does so too, since it may as well be a slip. A stated `decimal` mark settles both.
    """

    def __init__(self, texts: Iterable[str], usual: str | None, decimal: str | None) -> None:
        marks, self._has_groups = set(), decimal is not None
        for text in set(texts):
            if len(found := _readings(text.strip(_DECORATION))) == 1:
                (mark,) = found
                marks.add(mark)
                self._has_groups |= _OTHER[mark] in text
        self._stated = decimal
        self._mark = decimal or (marks.pop() if len(marks) == 1 else None if marks else usual)

    def read(self, text: str) -> float:
        found = _readings(text)
        if self._stated and found and self._stated not in found:
            raise ValueError(f"{text!r} is no number with decimal={self._stated!r}")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if not found:
            raise ValueError(f"{text!r} is not a number")
        if self._mark is None or (self._mark not in text and not self._has_groups):
            low, high = sorted(found.values(), key=abs)
            raise ValueError(
                f"{text!r} could be {low:g} or {high:g}. Write it with another number of decimals "
                "or no separator, or give tell_table decimal='.' or decimal=','"
            )
        return found[self._mark]

    def or_none(self, text: str) -> float | None:
        """For text that need not be a number. One that is ambiguous is still refused."""
        return self.read(text) if _readings(text) else None


def as_integer(text: str) -> int | None:
    """Exactly, which a float would not be past 2⁵³."""
    with suppress(ValueError):
        return int(text) if "_" not in text else None
    return None
