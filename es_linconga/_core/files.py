"""Writing a file so that neither a crash nor another process can lose what it holds."""

import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_LONGEST_STEM = 200  # bytes, which leaves room for an ending within a name's limit of 255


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
        if (is_new or _take_over_rights(path, draft)) and _rename(draft, path):
            return
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    # Only writing in place keeps this file as it is. If that fails, the draft is the whole copy.
    try:
        _write(path, content, 0, 0o600)
    except BaseException as error:
        error.add_note(f"{path} may be damaged. All that was to be saved is in {draft}.")
        raise
    draft.unlink()


def keep_a_copy(path: Path, content: bytes) -> Path:
    """Put the `content` of `path` beside it, with its rights, and overwrite no earlier copy."""
    stem = os.fsdecode(os.fsencode(path.stem)[:_LONGEST_STEM])
    copies = (path.with_name(f"{stem}.backup-{number}{path.suffix}") for number in count(1))
    copy = next(one for one in copies if not os.path.lexists(one))
    try:
        _write(copy, content, os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        if not isinstance(error, FileExistsError):
            copy.unlink(missing_ok=True)
        raise
    _take_over_rights(path, copy)
    return copy


def _rename(draft: Path, path: Path) -> bool:
    """False for a file that is mounted by itself, as in a container."""
    try:
        os.replace(draft, path)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        return False
    return True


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
    try:
        if (wanted.st_uid, wanted.st_gid) != (found.st_uid, found.st_gid):
            os.chown(new, wanted.st_uid, wanted.st_gid)
        if stat.S_IMODE(wanted.st_mode) != stat.S_IMODE(found.st_mode):
            shutil.copymode(old, new)
    except OSError:  # some network drives and memory sticks refuse both
        return False
    return True
