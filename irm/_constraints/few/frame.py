"""The constraints' gradients on the manifold, in an orthonormal basis of their span."""

import numpy as np

from irm._constraints.limited import Slopes
from irm._constraints.qp import Polyhedron
from manifolds._engine import Bending, Site, TangentSpace
from manifolds._numerics.arrays import Array, flatten, largest, unflatten
from manifolds._numerics.rows import DEPENDENT, RowSpace, is_finite, reciprocal

#: Up to this condition, one round through the Gram matrix loses no more than two digits.
_MILD = 10
#: The cap on the cutoff for dependence. Below 1, it keeps a gradient however inexact they are.
_APART = 0.5


class Frame(Slopes):
    """Every linear problem with the constraints has as few unknowns as this basis has vectors."""

    @np.errstate(invalid="ignore", over="ignore")  # the site checks that `rows` are finite
    def __init__(self, base: Site, jacobian: Array, rounding: Array, accuracy: float) -> None:
        super().__init__(jacobian, rounding)
        self.metric, self._like, self._accuracy = base.metric, base.forms.vectors.like, accuracy
        self._spaces: dict[bytes, RowSpace] = {}
        gradients = [unflatten(row, base.x) for row in jacobian]
        vectors = [flatten(self.metric.gradient(g, base.tangents)) for g in gradients]
        #: The basis is `_mixing @ _vectors`.
        self._vectors = vectors[0][None] if len(vectors) == 1 else _matrix(vectors, base)
        gram = self._gram()
        sizes = np.sqrt(gram.diagonal())
        #: The size of the terms that each gradient is made of. Beside it, one may count as zero.
        self.lengths = np.maximum(sizes, [_terms(base, g) for g in gradients])
        self.weights = reciprocal(self.lengths)
        is_live = sizes > accuracy * self.lengths
        least = max(DEPENDENT, accuracy * largest(self.lengths[is_live] / sizes[is_live]))
        least = min(least, _APART)
        rows, self._mixing, condition = _orthonormal(gram, is_live * sizes, least)
        if condition > _MILD:  # the Gram matrix has squared it, and a second round mends that
            self._vectors = self._mixing @ self._vectors
            again, self._mixing, _ = _orthonormal(self._gram(), np.ones(rows.shape[1]), DEPENDENT)
            rows = rows @ again
        #: The coordinates of each gradient, times its weight.
        self.rows = rows * self.weights[:, None]

    def _products(self, v: Array) -> Array:
        if self.metric.is_flat:
            return np.asarray(self._vectors.dot(flatten(v)))
        return np.array([self.metric.inner(unflatten(row, v), v) for row in self._vectors])

    def _gram(self) -> Array:
        if self.metric.is_flat:
            return np.asarray(self._vectors.dot(self._vectors.T))
        rows = [self._products(unflatten(row, self._like)) for row in self._vectors]
        return np.reshape(rows, (len(rows), len(rows)))

    def coordinates(self, v: Array) -> Array:
        return np.asarray(self._mixing.dot(self._products(v)))

    def vector(self, coordinates: Array) -> Array:
        return unflatten(coordinates.dot(self._mixing).dot(self._vectors), self._like)

    def space(self, chosen: Array) -> RowSpace:
        """That of some of the `rows`."""
        if (key := chosen.tobytes()) not in self._spaces:
            self._spaces[key] = RowSpace(self.rows[chosen], self._accuracy, least=self._accuracy)
        return self._spaces[key]

    def polyhedron(self, lower: Array, upper: Array) -> Polyhedron:
        """The coordinates of the steps that change each linearized value within these limits."""
        factors = np.where(self.weights > 0, self.weights, 1.0)
        free = np.full(self.rows.shape[1], np.inf)
        limits = np.append(factors * lower, -free), np.append(factors * upper, free)
        return Polyhedron(self.rows, *limits, self._accuracy)


def _matrix(rows: list[Array], base: Site) -> Array:
    return np.array(rows).reshape(len(rows), base.forms.vectors.size)


def _orthonormal(gram: Array, sizes: Array, least: float) -> tuple[Array, Array, float]:
    """The coordinates of some vectors in an orthonormal basis, the reverse, and their condition.

    Vectors of size zero are left out, and so are combinations of unit ones shorter than `least`.
    """
    if not is_finite(gram):
        return np.full_like(gram, np.nan), gram, 1.0
    units = reciprocal(sizes)
    values, axes = np.linalg.eigh(units[:, None] * gram * units)
    is_kept = values > least * least
    roots, axes = np.sqrt(values[is_kept]), axes[:, is_kept]
    return sizes[:, None] * axes * roots, (axes / roots).T * units, largest(1 / roots)


def _terms(base: Site, euclidean: Array) -> float:
    """The size of what cancels in a gradient that is normal to the manifold."""
    if known := base.metric.is_flat and base.metric.gradient_size(euclidean):
        return known
    return float(np.abs(flatten(euclidean)) @ np.abs(flatten(base.x))) / (base.size.norm or 1.0)


class FaceTangents(TangentSpace):
    """The manifold's tangent vectors along which the `held` constraints do not change."""

    def __init__(self, whole: TangentSpace, frame: Frame, held: Array, error: float) -> None:
        super().__init__(whole.x)
        self._whole, self._frame, self._space = whole, frame, frame.space(held)
        self._is_cut = bool(held.any())
        self.quotient, self.bending_error = whole.quotient, whole.bending_error + error

    def project(self, v: Array) -> Array:
        return self.along(self._whole.project(v))

    def along(self, v: Array) -> Array:
        """`project` for a vector that is tangent to the manifold already."""
        if not self._is_cut:
            return v
        coordinates = self._frame.coordinates(v)
        across = self._frame.vector(coordinates - self._space.project(coordinates))
        tangent: Array = np.subtract(v, across, out=across)
        return tangent

    def scaling(self, gradient: Array, hessian: Bending) -> Bending | None:
        own = self._whole.scaling(gradient, lambda v: hessian(self.project(v)))
        return None if own is None else lambda v: self.project(own(v))

    def rebased(self, angle: float) -> Array | None:
        return self._whole.rebased(angle)
