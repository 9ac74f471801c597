"""The commands: read the files, solve, report."""

import sys
import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import irm
from irm._formats.writing import LINK_TABLES
from irm.cli._inputs import Inputs
from irm.cli._report import Shapes, check_outputs, named_arrays, report
from irm.problems._ground_state import chain_laplacian
from irm.traffic._network import travels
from manifolds._numerics import checks
from manifolds._numerics.matrices import Matrix

DEGREES = {
    "monotone": irm.rules.Monotone(),
    "weak": irm.rules.Controlled(0.5),
    "original": irm.rules.MaxWindow(),
    "strong": irm.rules.Controlled(2),
}


def eig(arguments: Namespace) -> int:
    files = Inputs(arguments)
    options = _options(arguments, files)
    a = files.read("A", _is_square)
    b = files.read("B", lambda *shape: shape == a.shape)
    options |= {"sigma": arguments.sigma, "preconditioner": arguments.preconditioner}
    result = irm.eigenspace(a, arguments.p, arguments.which, b, **options)
    lists = {name: getattr(result, name).tolist() for name in ("residuals", "eigenvalues")}
    details: dict[str, Any] = {"preconditioner": result.preconditioner} | lists
    return report(result, arguments, _shapes(A=a, B=b), irm.plot.convergence, **details)


def procrustes(arguments: Namespace) -> int:
    files = Inputs(arguments)
    options = _options(arguments, files) | _alignment(arguments)
    has_gaps = arguments.weights is not None
    a = files.read("A", has_gaps=has_gaps)
    b = files.read("B", lambda rows, _: rows == a.shape[0], has_gaps=has_gaps)
    c = files.read("C", lambda _, columns: columns == b.shape[1])
    weights = files.read("weights", lambda *shape: shape in (b.shape, (b.shape[0], 1)))
    shapes = _shapes(A=a, B=b, C=c, weights=weights)
    if weights is not None and weights.shape == (1, b.shape[0]):
        weights = weights.T
    result = irm.procrustes(a, b, c, weights=weights, **options)
    parts: dict[str, Any] = {"x": result.x}
    details: dict[str, Any] = {"certified": result.certified}
    if arguments.translate or arguments.scale:
        parts |= {"scale": result.scale, "translation": result.translation}
        parts |= {} if c is None else {"c": checks.numeric("C", c)}
        details |= {"scale": result.scale, "translation": result.translation.tolist()}
    draw = partial(irm.plot.alignment, A=a, B=b)
    return report(result, arguments, shapes, draw, named_arrays(arguments, **parts), **details)


def generalized_procrustes(arguments: Namespace) -> int:
    files = Inputs(arguments)
    options = _options(arguments, files) | _alignment(arguments)
    stack = files.read_stack(arguments.points)
    result = irm.generalized_procrustes(stack, **options)
    names = ("mean", "x", "scale", "translation", "aligned")
    solution = named_arrays(arguments, **{name: getattr(result, name) for name in names})
    draw, shapes = partial(irm.plot.alignment, A=stack), _shapes(landmarks=stack)
    return report(result, arguments, shapes, draw, solution, certified=result.certified)


def _alignment(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("rotation", "translate", "scale", "starts")}


def ground_state(arguments: Namespace) -> int:
    files = Inputs(arguments)
    options = _options(arguments, files)
    given = files.read("L", _is_square)
    laplacian = chain_laplacian(arguments.n) if given is None else given
    result = irm.ground_state(laplacian, arguments.p, arguments.alpha, arguments.form, **options)
    return report(result, arguments, _shapes(L=given), irm.plot.density)


def sparse_pca(arguments: Namespace) -> int:
    files = Inputs(arguments)
    options = _options(arguments, files) | {"center": arguments.center, "joint": arguments.joint}
    data = files.read("DATA")
    result = irm.sparse_pca(data, arguments.p, arguments.penalty, **options)
    names = ("explained_variance", "explained_variance_ratio")
    details: dict[str, Any] = {"sparsity": result.sparsity} | {
        n: getattr(result, n).tolist() for n in names
    }
    return report(result, arguments, _shapes(DATA=data), irm.plot.loadings, **details)


def spheres(arguments: Namespace) -> int:
    options = _options(arguments, Inputs(arguments)) | {"n_jobs": arguments.jobs}
    result = irm.pack_spheres(arguments.n, arguments.dim, arguments.starts, **options)
    return report(result, arguments, {}, irm.plot.packing, min_angle=result.min_angle)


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
    nodes, pairs = np.union1d(network.tail, network.head), network.demand[travels(network)]
    shapes, solution = _shapes(nodes=nodes, links=table, pairs=pairs), (LINK_TABLES, table)
    return report(result, arguments, shapes, irm.plot.convergence, solution, gap=result.gap)


def _is_square(rows: int, columns: int) -> bool:
    return rows == columns


def _shapes(**arrays: Matrix) -> Shapes:
    return {name: array.shape for name, array in arrays.items() if array is not None}


def _options(arguments: Namespace, files: Inputs) -> dict[str, Any]:
    """The solver's options. Whatever would keep the answer from being saved is raised now."""
    check_outputs(arguments, list(files.paths.values()))
    return {"rng": arguments.seed} | _given(arguments)


def _given(arguments: Namespace) -> dict[str, Any]:
    shown = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    names = ("tol", "gtol", "maxiter", "max_time", "checkpoint")
    given = {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
    return {"verbose": shown and "bar"} | given
