"""What is known about a file before it is read, and what comes of reading it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from manifolds._numerics.matrices import Matrix


class Column(NamedTuple):
    """Where a column of the matrix stood in its table."""

    number: int
    name: str = ""
    follows_labels: bool = False


class Reading(NamedTuple):
    matrix: Matrix
    #: In words, what of the file is not in the matrix.
    skipped: Sequence[str] = ()
    #: Empty unless the file is a table.
    columns: Sequence[Column] = ()

    def skipping(self, more: Sequence[str]) -> "Reading":
        return self._replace(skipped=[*self.skipped, *more])


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user's flags, and the shape that the command needs, say about a file."""

    header: bool | None = None
    labels: bool | None = None
    comments: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    #: The variables or sheets to take, one for each of the command's `files` or one for all.
    names: tuple[str, ...] = ()
    position: int = 0
    files: int = 1
    #: Whether values may be missing, and whether a three-dimensional array is several matrices.
    has_gaps: bool = False
    is_stack: bool = False
    fits: Callable[[int, int], bool] = lambda rows, columns: True

    @property
    def name(self) -> str | None:
        """The variable or sheet to take from this file."""
        return self.names[min(self.position, len(self.names) - 1)] if self.names else None
