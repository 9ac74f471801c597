"""What a command leaves behind: the solution, a picture, and a summary in words or JSON."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from irm._formats.writing import ARCHIVES, MATRICES, Writers
from irm._io.atomic import check_writable, replacing
from irm._io.extras import require
from irm._result import SLOW, Result, Status
from manifolds._numerics.arrays import Array

#: The shape of each thing that a command has read.
Shapes = dict[str, tuple[int, ...]]
_PICTURES = (".png", ".svg", ".pdf")
INTERRUPTED = 130


def check_outputs(arguments: Namespace, inputs: list[Path], writers: Writers = MATRICES) -> None:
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


def named_arrays(arguments: Namespace, **arrays: Any) -> tuple[Writers, dict[str, Array]]:
    """A solution of several parts, with a warning if the output has room for only the first."""
    path, (first, *rest) = arguments.output, arrays
    if path and rest and path.suffix.lower() not in ARCHIVES:
        advice = f"{' or '.join(ARCHIVES)} would hold {', '.join(rest)} too"
        print(f"irm: warning: {path} holds only {first}; {advice}", file=sys.stderr)
    return MATRICES, arrays


def report(
    result: Result,
    arguments: Namespace,
    shapes: Shapes,
    draw: Callable[..., Any],
    solution: tuple[Writers, Any] | None = None,
    **details: Any,
) -> int:
    """`solution` is what ``-o`` writes, and how; by default the matrix ``result.x``."""
    writers, content = solution or (MATRICES, {"x": result.x})
    names = ("fun", "optimality", "constr_violation", "nit", "nfev")
    figures = {name: getattr(result, name) for name in names} | details
    try:
        if arguments.output:
            with replacing(arguments.output) as stream:
                writers[arguments.output.suffix.lower()](stream, content)
    finally:  # on a full disk the figures are still worth having
        (_print_json if arguments.json else _print_words)(result, shapes, figures)
    if arguments.plot:
        figure = require("matplotlib.figure", "plot").Figure(figsize=(9, 6), layout="constrained")
        with replacing(arguments.plot) as stream:
            draw(result, figure=figure).savefig(stream, format=arguments.plot.suffix[1:].lower())
    return INTERRUPTED if result.status is Status.INTERRUPTED else int(not result.success)


def _message(result: Result) -> str:
    return result.message.replace(SLOW, "")  # no command takes a preconditioner of the user's


def _print_words(result: Result, shapes: Shapes, figures: dict[str, Any]) -> None:
    print(_message(result), file=sys.stdout if result.success else sys.stderr)
    if shapes:
        print("shapes:", ", ".join(f"{n} {' × '.join(map(str, s))}" for n, s in shapes.items()))
    for name, value in figures.items():
        is_residual = name in ("optimality", "constr_violation", "gap", "residuals")
        if isinstance(value, list):
            digits = ".2e" if is_residual else ".13g"
            print(f"{name}:", *(f"  {entry:{digits}}" for entry in value), sep="\n")
        elif isinstance(value, str | bool):
            print(f"{name}: {value}")
        else:
            print(f"{name}: {value:{'.2e' if is_residual else '.14g'}}")


def _for_json(value: Any) -> Any:
    """JSON has no NaN and no complex numbers."""
    if isinstance(value, list):
        return [_for_json(entry) for entry in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print_json(result: Result, shapes: Shapes, figures: dict[str, Any]) -> None:
    outcome = {
        "success": result.success,
        "status": result.status.value,
        "message": _message(result),
        "shapes": shapes,
    }
    figures = {name: _for_json(value) for name, value in figures.items()}
    print(json.dumps(outcome | figures | {"njev": result.njev}))
