"""The matrix files that a command line names, read as its flags say."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from irm._formats.hints import Hints, Reading
from irm._formats.reading import read_matrix
from irm._formats.tables.identifiers import refuse_in_shapes
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.matrices import Matrix


class Inputs:
    def __init__(self, arguments: Namespace) -> None:
        given = vars(arguments)
        #: Each file under the name of its argument, in the order that --variable follows.
        self.paths: dict[str, Path] = {
            name: given[name] for name in (*"ABCL", "DATA", "weights") if given.get(name)
        } | {f"shape {i}": path for i, path in enumerate(given.get("shapes", ()))}
        flags = ("header", "labels", "comments", "delimiter", "decimal")
        self._hints = Hints(
            names=tuple(given.get("variable") or ()),
            files=len(self.paths),
            **{flag: given[flag] for flag in flags if flag in given},
        )

    def read(
        self, name: str, fits: Callable[[int, int], bool] = Hints.fits, has_gaps: bool = False
    ) -> Matrix:
        """The matrix of the argument `name`, or None if there is no such file."""
        if name not in self.paths:
            return None
        return self._read(name, replace(self._hints, fits=fits, has_gaps=has_gaps)).matrix

    def read_stack(self, points: int | None) -> Array:
        """The shapes of all the files. A table has one, or one for every so many `points`."""
        shapes: list[Array] = []
        for name, path in self.paths.items():
            reading = self._read(name, replace(self._hints, is_stack=True))
            found = checks.numeric(str(path), reading.matrix)
            if found.ndim == 2 and points is not None:
                if points < 1 or len(found) % points:
                    raise ValueError(
                        f"{path}: its {len(found)} rows are not shapes of {points} points"
                    )
                found = found.reshape(-1, points, found.shape[1])
            shapes += list(found) if found.ndim == 3 else [found]
            if shapes and shapes[-1].shape != shapes[0].shape:
                raise ValueError(
                    f"{path}: all shapes must have the same points and dimensions, got "
                    f"{shapes[-1].shape} after {shapes[0].shape}"
                )
        if len(shapes) < 2:
            raise ValueError(
                "it takes two or more shapes: give a file for each, a three-dimensional .npy "
                "array, or a table of shapes one below the other with --points"
            )
        stack = np.array(shapes)
        refuse_in_shapes(stack, reading.columns, self._hints)
        return stack

    def _read(self, name: str, hints: Hints) -> Reading:
        path = self.paths[name]
        reading = read_matrix(path, replace(hints, position=list(self.paths).index(name)))
        if reading.skipped:
            print(f"irm: {path}: not read as data: {', '.join(reading.skipped)}", file=sys.stderr)
        return reading
