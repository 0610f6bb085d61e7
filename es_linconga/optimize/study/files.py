"""The files that an optimiser is saved in."""

import hashlib
import json
import os
from collections import Counter
from pathlib import Path

from es_linconga._compat.upgrades import upgrade_document
from es_linconga._core.files import keep_a_copy, replace_atomically, writing_in
from es_linconga._core.reporting import warn_unreliable
from es_linconga.optimize.study.storage import VERSION, Document, without_repeats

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
            present = path.read_bytes() if path.is_file() else b""
            backup = None
            if present.strip() and _digest(present) != self._digests.get(path):
                if path in self._digests:
                    _check_nothing_is_lost(path, present, document)
                if not _holds_all_of(document, present):
                    backup = keep_a_copy(path, present)
            replace_atomically(path, content)
        self._digests[path] = _digest(content)
        if backup is not None:
            warn_unreliable(
                f"{path.name} held trials or other content that this Optimizer lacks, so the old "
                f"file is kept as {backup}. To go on with a saved study, use Optimizer.load."
            )


def _holds_all_of(document: Document, present: bytes) -> bool:
    """Whether a file adds nothing to `document`. One that cannot be read may yet hold results."""
    try:
        old = _parsed(present)
        if old["version"] > VERSION:
            return False
        theirs = upgrade_document(old)["trials"]
        # After `changed`, our trials may have more parameters. Their numbers do not matter.
        names = {name for trial in theirs for name in trial["params"]}
        ours = document["trials"]
        lost = _points(theirs, names) - _points(ours, names)
        lost += _results(theirs, names) - _results(ours, names)
        return not lost and all(
            one in document.get("earlier", []) for one in old.get("earlier", [])
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return False


def _points(trials: list[Document], names: set[str]) -> Counter[str]:
    """Pending ones count too, since they may be experiments that are under way."""
    kept = (trial for trial in trials if trial["state"] != "abandoned" or "retracted" in trial)
    return Counter(_key(trial, names) for trial in kept)


def _results(trials: list[Document], names: set[str]) -> Counter[str]:
    """A retracted result counts twice: as a result, and as a retraction."""
    retracted = [one for trial in trials for one in trial.get("retracted", ())]
    told = (one for one in [*trials, *retracted] if one["state"] in ("finished", "pruned"))
    fields = ("state", "outcomes", "cost", "reports", "block", "rankings")
    found = Counter(_key(trial, names, *fields) for trial in told)
    return found + Counter("retracted " + _key(trial, names, *fields) for trial in retracted)


def _key(trial: Document, names: set[str], *fields: str) -> str:
    params = {name: value for name, value in trial["params"].items() if name in names}
    return json.dumps([params, *map(trial.get, fields)], sort_keys=True)


def _check_nothing_is_lost(path: Path, present: bytes, document: Document) -> None:
    try:
        theirs = [(t["number"], t["state"], t["params"], t) for t in _parsed(present)["trials"]]
    except (ValueError, LookupError, TypeError):
        return  # it is no longer a saved optimiser, so loading it again would not help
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
