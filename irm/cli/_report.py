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

from irm._atomic import check_writable, replacing
from irm._extras import require
from irm._result import Result, Status
from manifolds._arrays import Array

#: Each format keeps every digit.
_WRITERS: dict[str, Callable[[BinaryIO, Array], None]] = {
    ".npy": np.save,
    ".npz": lambda stream, x: np.savez(stream, x=x),
    ".mtx": lambda stream, x: scipy.io.mmwrite(stream, x, symmetry="general"),
    ".mat": lambda stream, x: scipy.io.savemat(stream, {"x": x}),
    ".csv": lambda stream, x: np.savetxt(stream, x, fmt="%.16e", delimiter=","),
}
_PICTURES = (".png", ".svg", ".pdf")
INTERRUPTED = 130


def check_outputs(arguments: Namespace, inputs: list[Path]) -> None:
    taken = dict.fromkeys(inputs, "an input")
    for path, suffixes in (
        (arguments.output, _WRITERS),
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


def report(result: Result, arguments: Namespace, draw: Callable[..., Any], **details: Any) -> int:
    names = ("fun", "optimality", "constr_violation", "nit", "nfev")
    figures = {name: getattr(result, name) for name in names} | details
    try:
        if arguments.output:
            with replacing(arguments.output) as stream:
                _WRITERS[arguments.output.suffix.lower()](stream, result.x)
    finally:  # on a full disk the figures are still worth having
        (_print_json if arguments.json else _print_words)(result, figures)
    if arguments.plot:
        figure = require("matplotlib.figure", "plot").Figure(figsize=(9, 6), layout="constrained")
        with replacing(arguments.plot) as stream:
            draw(result, figure=figure).savefig(stream, format=arguments.plot.suffix[1:].lower())
    return INTERRUPTED if result.status is Status.INTERRUPTED else int(not result.success)


def _print_words(result: Result, figures: dict[str, Any]) -> None:
    print(result.message, file=sys.stdout if result.success else sys.stderr)
    for name, value in figures.items():
        if isinstance(value, list):
            print(f"{name}:", *(f"  {entry:.13g}" for entry in value), sep="\n")
        else:
            print(
                f"{name}: {value:{'.2e' if name in ('optimality', 'constr_violation') else '.14g'}}"
            )


def _print_json(result: Result, figures: dict[str, Any]) -> None:
    outcome = {"success": result.success, "status": result.status.value, "message": result.message}
    finite = {k: v if isinstance(v, list) or math.isfinite(v) else None for k, v in figures.items()}
    print(json.dumps(outcome | finite | {"njev": result.njev}))
