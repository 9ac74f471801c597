"""The commands: read the files, solve, report."""

import dataclasses
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import irm
from irm.cli._reading import read_matrix
from irm.cli._table import Hints
from irm.cli._writing import check_output, write_matrix
from irm.problems._ground_state import chain_laplacian
from manifolds._matrices import Matrix


def eig(arguments: Namespace) -> int:
    options = _options(arguments)
    a = _read(arguments.A, arguments, _is_square)
    result = irm.eigenspace(a, arguments.p, arguments.which, **options)
    return _report(result, arguments, eigenvalues=result.eigenvalues.tolist())


def procrustes(arguments: Namespace) -> int:
    options = _options(arguments)
    a = _read(arguments.A, arguments)
    b = _read(arguments.B, arguments, lambda rows, _: rows == a.shape[0])
    c = arguments.C and _read(arguments.C, arguments, lambda _, columns: columns == b.shape[1])
    return _report(irm.procrustes(a, b, c, **options), arguments)


def ground_state(arguments: Namespace) -> int:
    options = _options(arguments)
    path = arguments.L
    laplacian = _read(path, arguments, _is_square) if path else chain_laplacian(arguments.n)
    result = irm.ground_state(laplacian, arguments.p, arguments.alpha, arguments.form, **options)
    return _report(result, arguments)


def spheres(arguments: Namespace) -> int:
    result = irm.pack_spheres(arguments.n, arguments.dim, arguments.starts, **_options(arguments))
    return _report(result, arguments, min_angle=result.min_angle)


def _is_square(rows: int, columns: int) -> bool:
    return rows == columns


def _read(
    path: Path, arguments: Namespace, fits: Callable[[int, int], bool] = Hints.fits
) -> Matrix:
    names = [field.name for field in dataclasses.fields(Hints)]
    hints = Hints(fits=fits, **{n: v for n, v in vars(arguments).items() if n in names})
    matrix, skipped = read_matrix(path, hints)
    if skipped:
        print(f"irm: {path}: not read as data: {', '.join(skipped)}", file=sys.stderr)
    return matrix


def _options(arguments: Namespace) -> dict[str, Any]:
    """The solver's options. Whatever would keep the answer from being saved is raised now."""
    if arguments.output:
        inputs = [path for name in "ABCL" if (path := getattr(arguments, name, None))]
        check_output(arguments.output, inputs)
    given = {name: getattr(arguments, name) for name in ("tol", "gtol", "maxiter", "max_time")}
    return {"rng": arguments.seed} | {name: v for name, v in given.items() if v is not None}


def _report(result: irm.Result, arguments: Namespace, **details: Any) -> int:
    if arguments.output:
        write_matrix(arguments.output, result.x)
    print(result.message, file=sys.stdout if result.success else sys.stderr)
    names = ("fun", "optimality", "constr_violation", "nit", "nfev")
    for name, value in ({name: getattr(result, name) for name in names} | details).items():
        if isinstance(value, list):
            print(f"{name}:", *(f"  {entry:.13g}" for entry in value), sep="\n")
        else:
            print(f"{name}: {value:{'.2e' if name in names[1:3] else '.14g'}}")
    return 0 if result.success else 1
