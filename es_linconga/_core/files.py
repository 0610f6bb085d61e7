"""Writing a file so that neither a crash nor another process can lose what it holds."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Take turns with other writers in this folder, and afterwards put its entries on the disk.

    Locking the folder itself leaves no lock file behind. Where that is not possible, as on Windows
    and some network drives, writers do not wait for each other.
    """
    with ExitStack() as stack:
        handle = None
        with suppress(OSError):
            handle = os.open(folder, os.O_RDONLY)  # Windows refuses this
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
        if handle is not None:
            with suppress(OSError):
                os.fsync(handle)


def replace_atomically(path: Path, content: bytes) -> None:
    """Give `path` this content. Until all of it is on the disk, an older file stays as it was.

    An older file keeps its owner, group and mode.
    """
    # Renaming is atomic only within a file system, so the draft goes in the same folder.
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    is_new = not path.exists()
    try:
        _write(draft, content, os.O_CREAT | os.O_EXCL, 0o666 if is_new else 0o600)
        if is_new or _take_over_rights(path, draft):
            os.replace(draft, path)
        else:
            # Only writing in place keeps another user's file theirs. A crash leaves the draft.
            _write(path, content, 0, 0o600)
    finally:
        draft.unlink(missing_ok=True)


def _write(path: Path, content: bytes, flags: int, mode: int) -> None:
    def opener(name: str, _: int) -> int:
        return os.open(name, os.O_WRONLY | getattr(os, "O_BINARY", 0) | flags, mode)

    with open(path, "wb", opener=opener) as file:
        file.write(content)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


def _take_over_rights(old: Path, new: Path) -> bool:
    """Give `new` the owner, group and mode of `old`, and say whether that was allowed."""
    wanted, found = old.stat(), new.stat()
    if (wanted.st_uid, wanted.st_gid) != (found.st_uid, found.st_gid):
        try:
            os.chown(new, wanted.st_uid, wanted.st_gid)
        except PermissionError:
            return False
    shutil.copymode(old, new)
    return True
