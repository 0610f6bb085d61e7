"""The files that an optimiser is saved in."""

import hashlib
import json
import os
from pathlib import Path

from es_linconga._core.files import replace_atomically, writing_in
from es_linconga.optimize.study.storage import Document, without_repeats

FilePath = str | os.PathLike[str]


class Files:
    """Those that one optimiser has read or written. It notices if another has written one since."""

    def __init__(self) -> None:
        self._digests: dict[Path, bytes] = {}

    def read(self, path: FilePath) -> Document:
        path = _resolved(path)
        content = path.read_bytes()
        self._digests[path] = _digest(content)
        return _parsed(content)

    def write(self, path: FilePath, document: Document) -> None:
        """Save `document` as strict JSON in plain ASCII, which any tool can read."""
        path = _resolved(path)
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot save {path.name}: there is no folder {path.parent}")
        content = (json.dumps(document, indent=1, allow_nan=False) + "\n").encode()
        with writing_in(path.parent):
            if path in self._digests and path.exists():
                present = path.read_bytes()
                if _digest(present) != self._digests[path]:
                    _check_nothing_is_lost(path, present, document)
            replace_atomically(path, content)
        self._digests[path] = _digest(content)


def _check_nothing_is_lost(path: Path, present: bytes, document: Document) -> None:
    try:
        theirs = [(t["number"], t["state"], t["params"], t) for t in _parsed(present)["trials"]]
    except (ValueError, LookupError, TypeError):
        return  # it is no longer a saved optimiser, so it has no result to lose
    ours = document["trials"]
    lost = [
        number
        for number, state, params, entry in theirs
        if ours[number : number + 1] != [entry]
        and not (state == "pending" and any(own["params"] == params for own in ours))
    ]
    if lost:
        raise ValueError(
            f"cannot save {path}: another optimiser has saved there meanwhile, and its trials "
            f"{lost} would be lost. Load the file again and tell your results to that, or save "
            "under another name."
        )


def _parsed(content: bytes) -> Document:
    """Given bytes, `json` detects a byte-order mark and UTF-16."""
    if not content.strip():
        raise ValueError("the file is empty")
    try:
        return json.loads(content, object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"the file is damaged, cut short, or not JSON ({error})") from error


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _resolved(path: object) -> Path:
    """A symbolic link stays, and the file that it points to is read or replaced."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a string or a Path, not {path!r}")
    return Path(path).resolve()
