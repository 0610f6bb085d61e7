"""The names of blocks, and the set of them over which a task's outputs are averaged."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import TypeAlias

from es_linconga._core.checks import check_count, is_blank, unwrap
from es_linconga.space.parameters import check_nesting

Block: TypeAlias = str | int | float | tuple

_MAX_BLOCKS = 1_000_000


def as_block(name: str, label: object, depth: int = 0) -> Block:
    """The user's name for a block, as a plain value that can be saved."""
    label = unwrap(label)
    if isinstance(label, tuple):
        check_nesting(name, depth)
        return tuple(as_block(name, part, depth + 1) for part in label)
    if isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    raise ValueError(f"{name} must be a string, a number or a tuple of those, not {label!r}")


def as_optional_block(label: object) -> Block | None:
    return None if is_blank(label) else as_block("block", label)


class Blocks:
    """The user's `blocks`, checked.

    Attributes:
        labels: Their names.
        new_data: For answers about other data than these blocks, the share of one result's
            variance that even a mean over them all keeps.
        are_revisited: Whether the planner gives a setting further blocks. If not, its caller does.
    """

    def __init__(
        self, labels: object, new_data: float = 0.0, *, are_revisited: bool = True
    ) -> None:
        if isinstance(labels, Integral):
            check_count("blocks", labels, maximum=_MAX_BLOCKS)
            labels = range(int(labels))
        if isinstance(labels, str | Mapping | set | frozenset) or not isinstance(labels, Iterable):
            raise ValueError(f"blocks must be a list of names, or their number, not {labels!r}")
        self.labels = tuple(as_block("each of blocks", label) for label in labels)
        self.new_data, self.are_revisited = new_data, are_revisited
        self.positions: dict[Block | None, int] = {one: n for n, one in enumerate(self.labels)}
        if not self.labels:
            raise ValueError("blocks must name at least one block")
        if len(self.positions) < len(self.labels):
            twice = next(one for n, one in enumerate(self.labels) if self.positions[one] != n)
            raise ValueError(f"blocks names {twice!r} twice")

    def check(self, label: Block | None) -> None:
        if label not in self.positions:
            some = ", ".join(map(repr, self.labels[:4])) + ", ..." * (len(self.labels) > 4)
            raise ValueError(f"block must be one of this study's blocks ({some}), not {label!r}")
