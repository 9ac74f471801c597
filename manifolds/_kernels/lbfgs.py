"""Limited-memory BFGS in the compact form of Byrd, Nocedal and Schnabel.

The pairs are the rows of S and Y, in single or double precision. With R the upper triangle of SYᵀ
in the order of age and D the diagonal of each pair's sᵀy / yᵀy, the inverse Hessian is
H = (I − SᵀR⁻ᵀY) γM (I − YᵀR⁻¹S) + SᵀR⁻ᵀDR⁻¹S. The caller applies M between the two loops.
"""

import math

import numpy as np

from manifolds._numerics.arrays import Array, flatten

#: Products and ratios of longer vectors are far from the limits of single precision.
_SHORTEST = 1e-10


def add_pair(
    s_rows: Array,
    y_rows: Array,
    r_inverse: Array,
    diagonal: Array,
    slot: int,
    pair: tuple[Array, Array],
    lengths: tuple[float, float],
    sy: float,
) -> None:
    """Write the `pair` s and y over the oldest, in the row `slot`, and update R⁻¹ and D."""
    s_unit = _store(s_rows[slot], pair[0], lengths[0])
    y_unit = _store(row := y_rows[slot], pair[1], lengths[1])
    diagonal[slot] = sy / y_unit / y_unit
    corner = s_unit / sy * y_unit
    # The inverse of a triangle loses its first row and column, and gains a last one. That
    # column is zero but for its first entry.
    r_inverse[slot] = 0.0
    column = r_inverse.dot(s_rows.dot(row))
    column *= -corner
    column[slot] = corner
    r_inverse[:, slot] = column


def first_loop(
    s_rows: Array, y_rows: Array, r_inverse: Array, gradient: Array, length: float, g: Array
) -> tuple[Array, Array, float]:
    """α = R⁻¹Sg, z = Yᵀα − g, and their unit. The buffer `g` gets the gradient in that unit."""
    unit = _store(g, gradient, length)
    alpha = r_inverse.dot(s_rows.dot(g))
    z = alpha.astype(g.dtype, copy=False).dot(y_rows)
    z -= g
    return alpha, z, unit


def second_loop(
    s_rows: Array,
    y_rows: Array,
    r_inverse: Array,
    diagonal: Array,
    alpha: Array,
    z: Array,
    gamma: float,
    unit: float,
) -> Array:
    """−Hg in double precision, from the α and Mz of the first loop, which it overwrites."""
    alpha *= diagonal
    alpha /= gamma
    alpha += y_rows.dot(z)
    z -= alpha.dot(r_inverse).astype(s_rows.dtype, copy=False).dot(s_rows)
    z = z.astype(float, copy=False)
    z *= gamma * unit
    return z


def _store(row: Array, v: Array, length: float) -> float:
    """Write v into `row`, and give the unit that it has there. That is a power of two."""
    if _SHORTEST < length < 1 / _SHORTEST:
        row[:] = flatten(v)
        return 1.0
    unit = math.ldexp(0.5, math.frexp(length)[1])
    np.divide(flatten(v), unit, out=row, casting="same_kind")
    return unit
