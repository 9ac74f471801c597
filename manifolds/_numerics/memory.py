"""How much memory this process may take, and what sets that limit."""

import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PROCESS = Path("/proc/self")


class Limit(NamedTuple):
    size: float
    #: Words that the size completes to a sentence.
    source: str


def tightest_limit() -> Limit:
    """In bytes. It is infinite where the system tells nothing."""
    return min(*_fixed_limits(_PROCESS), *_resource_limits())


def in_words(size: float) -> str:
    unit, name = (2**30, "GiB") if size >= 2**30 else (2**20, "MiB")
    return f"{size / unit:,.{1 if size < 100 * unit else 0}f} {name}"


@functools.cache
def _fixed_limits(process: Path) -> tuple[Limit, Limit]:
    """The machine's memory and the container's share. They are read once, as that takes files."""
    try:
        physical: float = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        physical = math.inf
    # A group without a limit holds "max", or in version 1 a number beyond any machine.
    texts = [_read(file).strip() for file in _cgroup_files(process)]
    allowed = min((int(text) for text in texts if text.isdecimal()), default=math.inf)
    return (
        Limit(physical if physical > 0 else math.inf, "this machine has"),
        Limit(allowed, "the memory limit of this container or job (its cgroup) is"),
    )


def _cgroup_files(process: Path) -> Iterator[Path]:
    """The files that may hold a limit: of the process's control group, and of each group above."""
    groups = _read(process / "cgroup")
    for line in _read(process / "mountinfo").splitlines():
        if re.search(r" - cgroup2 ", line):
            name, group = "memory.max", re.search(r"^0::(.*)", groups, re.MULTILINE)
        elif re.search(r" - cgroup \S+ \S*\bmemory\b", line):
            name, group = "memory.limit_in_bytes", re.search(r"\bmemory\b[\w,]*:(.*)", groups)
        else:
            continue
        # A container's mount shows only the groups from `top` down.
        top, mount = (Path(_unescaped(field)) for field in line.split()[3:5])
        own = Path(group[1]) if group else top
        below = own.relative_to(top) if own.is_relative_to(top) else Path()
        yield from (mount / folder / name for folder in (below, *below.parents))


def _unescaped(field: str) -> str:
    """The table of mounts writes a space or a backslash as an octal number."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _resource_limits() -> Iterator[Limit]:
    """What is left under ``ulimit``. The libraries alone take hundreds of megabytes of it."""
    if sys.platform == "win32":
        return
    import resource

    for kind, column, name in (
        (resource.RLIMIT_AS, 0, "address-space limit (ulimit -v)"),
        (resource.RLIMIT_DATA, 5, "data limit (ulimit -d)"),
    ):
        if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            pages = _read(_PROCESS / "statm").split()
            used = int(pages[column]) * resource.getpagesize() if pages else 0
            yield Limit(max(allowed - used, 0), f"the {name} of {in_words(allowed)} leaves")


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
