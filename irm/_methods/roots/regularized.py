"""The subproblem (3.3) of Galli's thesis: min ‖F + Jd‖² + μ‖d‖² within ‖d‖ ≤ Δ."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from manifolds._autodiff.differences import Box
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, largest, norm
from manifolds._numerics.rows import Rows

#: For a shift λ: the maps from b to (JᵀJ + λI)⁻¹Jᵀb and to (JᵀJ + λI)⁻¹b.
_Solvers = tuple[Callable[[Array], Array], Callable[[Array], Array]]

_BOX_PASSES = 6


def regularized_step(jacobian: Rows, residual: Array, mu: float, radius: float) -> Array:
    """By Moré's iteration on the shift λ ≥ μ, to a tenth of the radius."""
    peak = float(abs(jacobian).max()) if jacobian.size else 0.0
    if peak == 0:
        return np.zeros(jacobian.shape[1])
    factorize = (_by_lu if sparse.issparse(jacobian) else _by_svd)(jacobian / peak)
    shift = max(mu / peak / peak, (10 * EPS) ** 2)
    for _ in range(20):
        clock.check()
        fit, invert = factorize(shift)
        d = fit(residual / -peak)
        if (length := norm(d)) <= 1.1 * radius:
            return d
        slope = float(d / length @ invert(d / length))
        shift = max(shift + (length / radius - 1) / slope, 2 * shift) if slope > 0 else 1e3 * shift
    return d * min(1.0, radius / (length or 1.0))


def _by_svd(jacobian: Array) -> Callable[[float], _Solvers]:
    u, s, vt = np.linalg.svd(jacobian, full_matrices=False)
    return lambda shift: (
        lambda b: (b @ u * s / (s * s + shift)) @ vt,
        lambda b: (vt @ b / (s * s + shift)) @ vt,
    )


def _by_lu(jacobian: Rows) -> Callable[[float], _Solvers]:
    """Through the augmented system, which neither squares J's condition nor fills it in."""
    m, n = jacobian.shape

    def factorize(shift: float) -> _Solvers:
        root = math.sqrt(shift)
        blocks = [[root * sparse.eye_array(m), jacobian], [jacobian.T, -root * sparse.eye_array(n)]]
        lu = splu(sparse.block_array(blocks, format="csc"))
        return (
            lambda b: lu.solve(np.pad(b, (0, n)))[m:],
            lambda b: lu.solve(np.pad(b / -root, (m, 0)))[m:],
        )

    return factorize


def step_in_box(jacobian: Rows, residual: Array, mu: float, radius: float, room: Box) -> Array:
    """A step within `room`, in which the variables that meet a bound stay there.

    Merely projecting the free step spoils it wherever the solution lies on a bound.
    """
    held = room[0] == room[1]
    d, steps = np.zeros(held.size), []
    for _ in range(_BOX_PASSES):
        clock.check()
        d[~held] = 0.0
        left = math.sqrt(max(radius**2 - d @ d, 1e-4 * radius**2))
        d[~held] = regularized_step(
            jacobian[:, np.flatnonzero(~held)], residual + jacobian @ d, mu, left
        )
        steps.append(np.clip(d, *room))
        if not largest(steps[-1] - d):
            break
        held, d = held | (steps[-1] != d), steps[-1].copy()
    return min(steps, key=lambda step: norm(residual + jacobian @ step))
