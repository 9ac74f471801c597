"""A tar archive that holds a matrix file. Nothing of it is written to the disk."""

import dataclasses
import io
import re
import tarfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO

from irm._formats.choice import choose, others
from irm._formats.hints import Hints, Reading

_NOTES = re.compile(r"(readme|licen[cs]e|copying|notes?)(\..*)?|.*\.(md|pdf|html|png)", re.I)
#: Files that have variables or sheets of their own.
_CONTAINERS = (".mat", ".npz", ".xlsx")


def is_tar(head: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def read_tar(
    stream: IO[bytes], hints: Hints, read: Callable[[IO[bytes], str, Hints], Reading]
) -> Reading:
    """What `read` makes of the archive's one matrix file, or of the file that is named."""
    try:
        with tarfile.open(fileobj=stream, mode="r:", errors="replace") as archive:
            # macOS adds a hidden file of attributes beside each real one.
            members = {m.name: m for m in archive if m.isfile() and _base(m.name)[:1] != "."}
            stream.seek(0, io.SEEK_END)  # a compressed stream has its checksum at the end
            name, hints = _choose_member(list(members), hints)
            try:
                reading = read(archive.extractfile(members[name]) or io.BytesIO(), name, hints)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    except tarfile.TarError as error:
        raise ValueError(f"the tar archive is damaged: {error}") from None
    return reading.skipping(others(members, name, "file"))


def _base(name: str) -> str:
    return PurePosixPath(name).name


def _choose_member(names: list[str], hints: Hints) -> tuple[str, Hints]:
    """The file meant, and the hints that are left for it."""
    unnamed = dataclasses.replace(hints, names=())
    named = [name for name in names if hints.name in (name, _base(name))]
    if named:
        return hints.name if hints.name in named else choose(named, unnamed, "--variable"), unnamed
    # SuiteSparse ships NAME.mtx with companions such as NAME_b.mtx and NAME_coord.mtx.
    notes = {name for name in names if _NOTES.fullmatch(_base(name))}
    stems = tuple(f"{PurePosixPath(name).with_suffix('')}_" for name in names if name not in notes)
    minor = notes | {name for name in names if str(PurePosixPath(name)).startswith(stems)}
    main = [name for name in names if name not in minor]
    if len(main) == 1 and (len(names) - len(notes) == 1 or main[0].lower().endswith(_CONTAINERS)):
        return main[0], hints  # a name, if there is one, is that of a variable inside it
    return choose(names, hints, "--variable", minor), unnamed
