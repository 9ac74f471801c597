"""The commands: read the files, solve, report."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import irm
from irm.cli._hints import Hints
from irm.cli._reading import read_matrix
from irm.cli._report import LINK_TABLES, check_outputs, report
from irm.problems._ground_state import chain_laplacian
from manifolds._numerics.matrices import Matrix

DEGREES = {
    "monotone": irm.rules.Monotone(),
    "weak": irm.rules.Controlled(0.5),
    "original": irm.rules.MaxWindow(),
    "strong": irm.rules.Controlled(2),
}


def eig(arguments: Namespace) -> int:
    options = _options(arguments)
    a = _read(arguments, "A", _is_square)
    b = _read(arguments, "B", lambda *shape: shape == a.shape)
    result = irm.eigenspace(a, arguments.p, arguments.which, b, **options)
    return report(result, arguments, irm.plot.convergence, eigenvalues=result.eigenvalues.tolist())


def procrustes(arguments: Namespace) -> int:
    options = _options(arguments)
    a = _read(arguments, "A")
    b = _read(arguments, "B", lambda rows, _: rows == a.shape[0])
    c = _read(arguments, "C", lambda _, columns: columns == b.shape[1])
    return report(irm.procrustes(a, b, c, **options), arguments, irm.plot.convergence)


def ground_state(arguments: Namespace) -> int:
    options = _options(arguments)
    laplacian = _read(arguments, "L", _is_square) if arguments.L else chain_laplacian(arguments.n)
    result = irm.ground_state(laplacian, arguments.p, arguments.alpha, arguments.form, **options)
    return report(result, arguments, irm.plot.density)


def sparse_pca(arguments: Namespace) -> int:
    options = _options(arguments) | {"center": arguments.center, "joint": arguments.joint}
    result = irm.sparse_pca(_read(arguments, "DATA"), arguments.p, arguments.penalty, **options)
    names = ("explained_variance", "explained_variance_ratio")
    variances = {name: getattr(result, name).tolist() for name in names}
    return report(result, arguments, irm.plot.loadings, sparsity=result.sparsity, **variances)


def spheres(arguments: Namespace) -> int:
    options = _options(arguments) | {"n_jobs": arguments.jobs}
    result = irm.pack_spheres(arguments.n, arguments.dim, arguments.starts, **options)
    return report(result, arguments, irm.plot.packing, min_angle=result.min_angle)


def traffic(arguments: Namespace) -> int:
    check_outputs(arguments, [arguments.net, arguments.trips], LINK_TABLES)
    factors = arguments.toll_factor, arguments.distance_factor
    with warnings.catch_warnings(record=True, action="always") as doubts:
        network = irm.traffic.read_tntp(arguments.net, arguments.trips, *factors)
    for doubt in doubts:
        print(f"irm: warning: {doubt.message}", file=sys.stderr)
    rule = DEGREES[arguments.rule]
    result = irm.traffic.assign(network, arguments.gap, rule=rule, **_given(arguments))
    table = np.rec.fromarrays([network.tail, network.head, result.flows, result.costs])
    return report(result, arguments, irm.plot.convergence, (LINK_TABLES, table), gap=result.gap)


def _is_square(rows: int, columns: int) -> bool:
    return rows == columns


def _inputs(arguments: Namespace) -> dict[str, Path]:
    return {name: path for name in (*"ABCL", "DATA") if (path := getattr(arguments, name, None))}


def _read(arguments: Namespace, name: str, fits: Callable[[int, int], bool] = Hints.fits) -> Matrix:
    """The matrix of the argument `name`, or None if there is no such file."""
    inputs = _inputs(arguments)
    if name not in inputs:
        return None
    names = ("header", "labels", "comments", "delimiter", "decimal")
    flags = {flag: getattr(arguments, flag) for flag in names}
    place: dict[str, Any] = {"position": list(inputs).index(name), "files": len(inputs)}
    hints = Hints(fits=fits, names=tuple(arguments.variable or ()), **place, **flags)
    matrix, skipped = read_matrix(inputs[name], hints)
    if skipped:
        print(f"irm: {inputs[name]}: not read as data: {', '.join(skipped)}", file=sys.stderr)
    return matrix


def _options(arguments: Namespace) -> dict[str, Any]:
    """The solver's options. Whatever would keep the answer from being saved is raised now."""
    check_outputs(arguments, list(_inputs(arguments).values()))
    return {"rng": arguments.seed} | _given(arguments)


def _given(arguments: Namespace) -> dict[str, Any]:
    shown = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    names = ("tol", "gtol", "maxiter", "max_time", "checkpoint")
    given = {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
    return {"verbose": shown and "bar"} | given
