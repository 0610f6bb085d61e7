"""The versions of our package that can be run: the working tree, or any commit."""

import ast
import hashlib
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from experiments.runner import records

PACKAGE = "es_linconga"
_FRONT_ENDS = (f"{PACKAGE}/integrations/", f"{PACKAGE}/plotting/")
_ANSWERS = f"{PACKAGE}/optimize/answers/"
_SOURCES = (".py", ".html")
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


class UnknownRevision(ValueError):
    """Git knows no such commit."""


@cache
def sources(revision: str | None) -> dict[str, bytes]:
    """Each source file of the package by its path, in a commit or else in the working tree."""
    if revision is None:
        paths = (one for one in (records.ROOT / PACKAGE).rglob("*") if one.name.endswith(_SOURCES))
        return {path.relative_to(records.ROOT).as_posix(): path.read_bytes() for path in paths}
    try:
        archive = records.git("archive", revision, PACKAGE)
    except (OSError, subprocess.CalledProcessError):
        raise UnknownRevision(f"{revision!r} is not a commit of this clone") from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        names = [name for name in files.getnames() if name.endswith(_SOURCES)]
        return {name: files.extractfile(name).read() for name in names}


def affects_the_search(path: str) -> bool:
    """Of the answers, only the decision to prune changes which trials `Optimizer` runs."""
    return not path.startswith((*_FRONT_ENDS, _ANSWERS)) or path == f"{_ANSWERS}pruning.py"


@cache
def _without_prose(source: bytes) -> bytes:
    """Python source in a canonical layout, with empty docstrings and no comments."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            node.body[0].value.value = ""
    return ast.unparse(tree).encode()


def fingerprint(files: dict[str, bytes], *, search_only: bool = False) -> str:
    """A digest of what can change a result, so that rewording a docstring outdates no record."""
    kept = sorted(path for path in files if affects_the_search(path) or not search_only)
    code = [_without_prose(files[path]) if path.endswith(".py") else files[path] for path in kept]
    return hashlib.sha256(repr((kept, code)).encode()).hexdigest()[:10]


@dataclass(frozen=True)
class Variant:
    """Our package at a `revision`, or as it is in the working tree, perhaps with a rule off.

    Attributes:
        off: The name of the rule, which becomes part of each record's "code".
        switch: Gives a context in which the rule of that name is off.
    """

    revision: str | None = None
    off: str | None = None
    switch: Callable[[str | None], AbstractContextManager] = nullcontext

    @cache  # noqa: B019 (there are few variants, and they last as long as the process)
    def code(self, *, search_only: bool = False) -> str:
        """What a result is kept under. Variants with the same sources share their results."""
        digest = fingerprint(sources(self.revision), search_only=search_only)
        return digest if self.off is None else f"{digest} without {self.off}"

    @property
    def commit(self) -> str:
        if self.revision is None:
            return records.commit()
        sources(self.revision)  # refuses a revision that is unknown
        return records.git("rev-parse", "--short", self.revision).decode().strip()

    def unpack(self, folder: Path) -> Path:
        """A copy under `folder` for workers to import, so that an edit cannot reach into a run."""
        tree = folder.resolve() / fingerprint(sources(self.revision))
        if not tree.exists():
            folder.mkdir(parents=True, exist_ok=True)
            draft = Path(tempfile.mkdtemp(dir=folder))
            for path, text in sources(self.revision).items():
                (draft / path).parent.mkdir(parents=True, exist_ok=True)
                (draft / path).write_bytes(text)
            draft.rename(tree)
        return tree
