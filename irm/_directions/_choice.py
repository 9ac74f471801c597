"""From the options to a direction."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from irm._directions._base import Direction, Preconditioner
from irm._directions._lbfgs import LimitedMemory, Transported
from irm._directions._linear import LinearProgram
from irm._directions._spectral import Spectral
from irm._options import Options, require_arguments
from manifolds._arrays import Array
from manifolds._base import PolyhedralSite, Site
from manifolds._layout import TupleLayout
from manifolds._matrices import is_complex, matrix, product


def choose_direction(site: Site, options: Options) -> Direction:
    if isinstance(site, PolyhedralSite):
        for name in ("direction", "preconditioner"):
            if getattr(options, name) is not None:
                raise ValueError(
                    f"{name} must be None on {site.manifold!r}, whose step is a linear program"
                )
        return LinearProgram()
    preconditioner = _preconditioner(options.preconditioner, site)
    if options.direction == "spectral":
        return Spectral(preconditioner)
    if not site.embedded:
        return Transported(preconditioner, site.layout.size)
    project = not (options.feasible and site.restores_to_nearest)
    return LimitedMemory(preconditioner, site.layout.size, project)


def _preconditioner(given: Any, start: Site) -> Preconditioner | None:
    """The user's function or matrix as a map from a tangent space to itself."""
    if given is None:
        return None
    layout = start.vectors
    is_matrix = isinstance(given, np.ndarray | LinearOperator) or sparse.issparse(given)
    if not is_matrix:
        require_arguments("preconditioner", given, "x", "v")
    elif isinstance(layout, TupleLayout):
        raise TypeError("preconditioner must be a function where points are tuples, got a matrix")
    elif given.shape != (rows := start.x.shape[0], rows):
        raise ValueError(f"preconditioner must have shape {(rows, rows)}, got {given.shape}")
    else:
        given = matrix("preconditioner", given)

    def apply(site: Site, v: Array) -> Array:
        if is_matrix:
            output = product(given, v.astype(complex) if is_complex(given) else v)
        else:
            output = given(site.layout.export(site.x), layout.export(v))
        return site.project(layout.pack(output, "the value of preconditioner"))

    return apply
