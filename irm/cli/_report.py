"""What a command leaves behind: the solution, a picture, and a summary in words or JSON."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from irm._io.atomic import check_writable, replacing
from irm._io.extras import require
from irm._result import SLOW, Result, Status
from manifolds._numerics.arrays import Array

Writers = dict[str, Callable[[BinaryIO, Array], None]]


def _link_table(delimiter: str, *names: str) -> Callable[[BinaryIO, Array], None]:
    def write(stream: BinaryIO, table: Array) -> None:
        rows = (delimiter.join(map(str, row)) + "\n" for row in (names, *table.tolist()))
        stream.write("".join(rows).encode())

    return write


#: Each format keeps every digit.
LINK_TABLES: Writers = {
    ".csv": _link_table(",", "init_node", "term_node", "flow", "cost"),
    ".tntp": _link_table("\t", "From", "To", "Volume", "Cost"),
}
_MATRICES: Writers = {
    ".npy": np.save,
    ".npz": lambda stream, x: np.savez(stream, x=x),
    ".mtx": lambda stream, x: scipy.io.mmwrite(stream, x, symmetry="general"),
    ".mat": lambda stream, x: scipy.io.savemat(stream, {"x": x}),
    ".csv": lambda stream, x: np.savetxt(stream, x, fmt="%.16e", delimiter=","),
}
_PICTURES = (".png", ".svg", ".pdf")
INTERRUPTED = 130


def check_outputs(arguments: Namespace, inputs: list[Path], writers: Writers = _MATRICES) -> None:
    taken = dict.fromkeys(inputs, "an input")
    for path, suffixes in (
        (arguments.output, writers),
        (arguments.plot, _PICTURES),
        (arguments.checkpoint, ()),
    ):
        if path is None:
            continue
        if suffixes and path.suffix.lower() not in suffixes:
            raise ValueError(f"cannot write {path}: the name must end in {', '.join(suffixes)}")
        for other, role in taken.items():
            linked = path.exists() and other.exists() and path.samefile(other)
            if linked or path.resolve() == other.resolve():
                raise ValueError(f"cannot write {path}: it is also {role}")
        check_writable(path)
        taken[path] = "another output"
    if arguments.plot:
        require("matplotlib", "plot")


def report(
    result: Result,
    arguments: Namespace,
    draw: Callable[..., Any],
    solution: tuple[Writers, Array] | None = None,
    **details: Any,
) -> int:
    """`solution` is what ``-o`` writes, and how; by default the matrix ``result.x``."""
    writers, content = solution or (_MATRICES, result.x)
    names = ("fun", "optimality", "constr_violation", "nit", "nfev")
    figures = {name: getattr(result, name) for name in names} | details
    try:
        if arguments.output:
            with replacing(arguments.output) as stream:
                writers[arguments.output.suffix.lower()](stream, content)
    finally:  # on a full disk the figures are still worth having
        (_print_json if arguments.json else _print_words)(result, figures)
    if arguments.plot:
        figure = require("matplotlib.figure", "plot").Figure(figsize=(9, 6), layout="constrained")
        with replacing(arguments.plot) as stream:
            draw(result, figure=figure).savefig(stream, format=arguments.plot.suffix[1:].lower())
    return INTERRUPTED if result.status is Status.INTERRUPTED else int(not result.success)


def _message(result: Result) -> str:
    return result.message.replace(SLOW, "")  # no command takes a preconditioner


def _print_words(result: Result, figures: dict[str, Any]) -> None:
    print(_message(result), file=sys.stdout if result.success else sys.stderr)
    for name, value in figures.items():
        if isinstance(value, list):
            print(f"{name}:", *(f"  {entry:.13g}" for entry in value), sep="\n")
        else:
            is_residual = name in ("optimality", "constr_violation", "gap")
            print(f"{name}: {value:{'.2e' if is_residual else '.14g'}}")


def _print_json(result: Result, figures: dict[str, Any]) -> None:
    outcome = {
        "success": result.success,
        "status": result.status.value,
        "message": _message(result),
    }
    finite = {k: v if isinstance(v, list) or math.isfinite(v) else None for k, v in figures.items()}
    print(json.dumps(outcome | finite | {"njev": result.njev}))
