"""Arrays that consist of vectors of one length: spheres, stacks of them, columns and phases."""

from typing import Any, Literal

import numpy as np

from manifolds._numerics.arrays import Array, Map, dot, flatten, norm, unflatten
from manifolds._numerics.polar import unit_rows

#: What one vector is: all of the array, a slice along its first axis, a column of its matrices,
#: or one of its complex entries.
Span = Literal["all", "slice", "column", "entry"]
#: A number for each vector, in a shape that broadcasts against the array.
Numbers = Any

#: Between this length and its reciprocal, no square underflows or overflows.
_SHORTEST = 1e-140


def as_grid(x: Array, span: Span) -> Array:
    """The real coordinates of `x` with three axes, of which the middle one runs along a vector."""
    if span == "column":
        return x.reshape(-1, *x.shape[-2:])
    return flatten(x).reshape({"all": 1, "slice": len(x), "entry": x.size}[span], -1, 1)


def dots(x: Array, v: Array, span: Span) -> Numbers:
    """The real inner products of matching vectors."""
    if span == "all":
        return dot(x, v)
    if span == "column":
        return np.einsum("...ij,...ij->...j", x, v)[..., None, :]
    if span == "entry":
        return (x.conj() * v).real
    rows = flatten(x).reshape(len(x), -1), flatten(v).reshape(len(x), -1)
    return np.einsum("ij,ij->i", *rows).reshape((-1,) + (1,) * (x.ndim - 1))


def lengths(x: Array, span: Span) -> Numbers:
    if span == "all":
        return norm(x)
    return np.abs(x) if span == "entry" else np.sqrt(dots(x, x, span))


def projection(x: Array, span: Span, square: float = 1.0) -> Map:
    """v ↦ v − x ⟨x, v⟩ / square, for vectors whose squared length is `square`."""
    if span == "entry":
        return _phase_projection(x, square)

    def project(v: Array) -> Array:
        along = dots(x, v, span)
        normal: Array = x * (along if square == 1 else along / square)
        np.subtract(v, normal, normal)
        return normal

    return project


def _phase_projection(x: Array, square: float) -> Map:
    """The same in complex arithmetic alone, which NumPy does not have to convert."""
    inverse = x.conj() if square == 1 else x.conj() / square

    def project(v: Array) -> Array:
        turned: Array = inverse * v
        turned.real.fill(0)
        turned *= x
        return turned

    return project


def curvature(x: Array, gradient: Array, span: Span, square: float = 1.0) -> Map:
    """v ↦ v ⟨x, gradient⟩ / square."""
    multipliers = np.asarray(dots(x, gradient, span) / square, x.dtype)
    return lambda v: v * multipliers


def restore(x: Array, sizes: Numbers, span: Span, radius: float = 1.0) -> Array:
    """Each vector at the length `radius`, from its `lengths`. A zero one becomes an axis."""
    unit: Array
    if span == "entry":
        unit = x * (1 / sizes) if sizes.min() > _SHORTEST else np.exp(1j * np.angle(x))
    elif _are_in_range(sizes):
        unit = x / sizes
    else:
        vectors = as_grid(x, span).mT
        rows = unit_rows(vectors.reshape(-1, vectors.shape[-1]))
        unit = unflatten(rows.reshape(vectors.shape).mT, x)
    return unit if radius == 1 else radius * unit


def _are_in_range(sizes: Numbers) -> bool:
    if isinstance(sizes, float):
        return _SHORTEST < sizes < 1 / _SHORTEST
    # On small arrays, finding the place of an extreme takes a fraction of the time of `min`.
    least, most = sizes.item(sizes.argmin()), sizes.item(sizes.argmax())
    return bool(least > _SHORTEST and most < 1 / _SHORTEST)
