"""A V-cycle on a whole block of vectors, over the levels of pyamg's smoothed aggregation."""

import importlib.util
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from irm._io.extras import require
from irm.problems._eigen.factor import Solve
from irm.problems._eigen.shifts import ShiftedInverse
from manifolds._numerics import clock
from manifolds._numerics.arrays import Array, adjoint
from manifolds._numerics.blocks import column_norms
from manifolds._numerics.lanczos import spectrum_ends
from manifolds._numerics.matrices import Matrix, is_complex

#: The coarsest level has at most so many unknowns, unless a level keeps over this share of them.
_COARSEST, _SHRINK = 300, 0.9
#: The weight of the Jacobi step that smooths the aggregates.
_OMEGA = 1.5
#: The smoother damps the eigenvalues from this share of the largest upwards.
_DAMPED = 0.2
#: A preconditioner needs few digits, and single precision halves the time of a cycle. On the
#: coarsest level, eigenvalues below this share of the largest are then rounding.
_RESOLVED = 1e-7


def has_multigrid() -> bool:
    return importlib.util.find_spec("pyamg") is not None


class _Level(NamedTuple):
    #: Two steps of Jacobi's method with these weights make a Chebyshev smoother.
    weights: tuple[Array, Array]
    a: Matrix
    prolongation: Matrix
    restriction: Matrix


class Multigrid(ShiftedInverse):
    def _build(self, shift: float) -> Solve | None:
        m = sparse.csr_array(self._pencil.shifted(shift))
        if not m.diagonal().real.min() > 0:
            return None
        # A unit diagonal keeps all entries within the range of single precision.
        scales = 1 / np.sqrt(m.diagonal().real)
        entries = m.data * (scales[m.indices] * np.repeat(scales, np.diff(m.indptr)))
        m = sparse.csr_array((entries, m.indices, m.indptr), m.shape)
        dtype = np.complex64 if is_complex(m) else np.float32
        levels, coarsest = _hierarchy(m, 1 / scales, dtype)

        def solve(block: Array) -> Array:
            scaled: Array = block * scales[:, None]
            scaled /= np.maximum(column_norms(scaled), np.finfo(float).tiny)
            single = np.complex64 if is_complex(scaled) else dtype
            solution = _cycle(levels, coarsest, scaled.astype(single, order="C"))
            np.multiply(solution, scales[:, None], out=scaled)
            return scaled

        return solve


def _hierarchy(m: Matrix, smoothest: Array, dtype: type) -> tuple[list[_Level], Matrix]:
    """The levels, and the inverse on the coarsest."""
    levels, candidates = list[_Level](), (smoothest / smoothest.max()).astype(m.dtype)[:, None]
    while m.shape[0] > _COARSEST:
        fine, coarse = _coarsened(m, candidates)
        if not 1 < coarse.A.shape[0] < _SHRINK * m.shape[0]:
            return levels, sparse.diags_array(_weights(m)[0].ravel())
        parts = (sparse.csr_array(part.tocsr(), dtype=dtype) for part in (m, fine.P, fine.R))
        levels.append(_Level(_weights(m), *parts))
        m, candidates = sparse.csr_array(coarse.A.tocsr()), coarse.B
    values, vectors = np.linalg.eigh(m.toarray())
    values = np.maximum(np.abs(values), _RESOLVED * np.abs(values).max() or 1.0)
    return levels, (vectors / values @ adjoint(vectors)).astype(dtype)


def _coarsened(m: Matrix, candidates: Array) -> Any:
    """One level at a time, since pyamg goes on in a block format that is slow for scalars."""
    clock.check()
    indices = m.indices.astype(np.int32, copy=False), m.indptr.astype(np.int32, copy=False)
    with warnings.catch_warnings(action="ignore"):
        # Local weights need no estimate of a norm, which would draw from NumPy's global generator.
        solver = require("pyamg", "multigrid").smoothed_aggregation_solver(
            sparse.csr_array((m.data, *indices), m.shape),
            B=candidates,
            smooth=("jacobi", {"omega": _OMEGA, "weighting": "local"}),
            improve_candidates=None,
            presmoother=None,
            postsmoother=None,
            max_levels=2,
        )
    return solver.levels


def _weights(a: Matrix) -> tuple[Array, Array]:
    diagonal = np.abs(a.diagonal())
    roots = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    start = np.random.default_rng(1815).standard_normal(len(roots)).astype(a.dtype)
    top = max(spectrum_ends(lambda v: roots * (a @ (roots * v)), start, 8)[1], 1.0)
    zeros = top * ((1 + _DAMPED) / 2 + (1 - _DAMPED) / np.sqrt(8) * np.array([1, -1]))
    first, second = ((roots**2 / zero).astype(np.float32)[:, None] for zero in zeros)
    return first, second


def _cycle(levels: list[_Level], coarsest: Matrix, b: Array) -> Array:
    if not levels:
        return np.asarray(coarsest @ b)
    clock.check()
    (first, second), a, prolongation, restriction = levels[0]

    def residual() -> Array:
        image = a @ x
        return np.asarray(np.subtract(b, image, out=image))

    def smooth(weights: Array) -> None:
        step = residual()
        step *= weights
        np.add(x, step, out=x)

    x: Array = first * b
    smooth(second)
    x += prolongation @ _cycle(levels[1:], coarsest, restriction @ residual())
    smooth(second)
    smooth(first)
    return x
