"""Files that are replaced whole or not at all.

The content goes to a hidden draft beside the file. Its writer holds a lock on the draft, which the
system releases if the writer is killed. So a draft without a lock is abandoned, and can be removed.
"""

import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl


def check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"cannot write {path}: it is read-only")
    try:
        with _draft(path.resolve()):
            pass
    except FileNotFoundError:
        raise ValueError(f"cannot write {path}: no such directory, or it takes no files") from None
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` once it is complete and on the disk."""
    path = path.resolve()  # through a link, to leave the link in place
    _remove_abandoned_drafts(path)
    with _draft(path) as (draft, stream):
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        if sys.platform == "win32":  # it renames no open file; elsewhere the lock must last
            stream.close()
        draft.replace(path)


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A new, locked file beside `path`. It is removed afterwards, unless it has been renamed."""
    while True:
        draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
        stream = draft.open("xb")
        try:
            with stream:
                if sys.platform != "win32":
                    with suppress(OSError):  # some file systems have no locks
                        fcntl.flock(stream, fcntl.LOCK_EX)
                if draft.exists():  # another save may have removed it before it was locked
                    yield draft, stream
                    return
        finally:
            draft.unlink(missing_ok=True)


def _remove_abandoned_drafts(path: Path) -> None:
    """A draft stays if it is in use, or if the system cannot tell or refuses."""
    pattern = re.compile(rf"\.{re.escape(path.name)}\.[0-9a-f]{{8}}\.tmp")
    with suppress(OSError):
        for draft in map(path.with_name, filter(pattern.fullmatch, os.listdir(path.parent))):
            with suppress(OSError):
                _remove_unless_in_use(draft)


def _remove_unless_in_use(draft: Path) -> None:
    if sys.platform == "win32":  # it removes no open file
        draft.unlink()
    elif draft.is_file():
        with draft.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
            draft.unlink()
