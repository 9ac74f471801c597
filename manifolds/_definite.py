"""Positive definite matrices, with the affine-invariant metric."""

import math
from typing import Any, Self

import numpy as np

from manifolds._intrinsic import Coordinates, Intrinsic, IntrinsicSite, stack_shape
from manifolds._numerics import checks
from manifolds._numerics.arrays import (
    EPS,
    Array,
    adjoint,
    gaussian,
    hermitian_part,
    identity,
    largest,
    norm,
)
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.small import cholesky, squared_norms
from manifolds._site import Chart, ExactSite, Site, Size
from manifolds._tangents import Bending, Conversion, TangentSpace

#: A restoration lifts the eigenvalues of an indefinite matrix to this share of the largest.
_LIFTED = 1e-3
#: One step changes an eigenvalue by at most about e to this power.
_LONGEST = 3.0
#: Below this norm of T, three terms of the series give exp(T) closely enough.
_SERIES = 0.25
#: The condition numbers above which a cost may need scaling, and f cannot see the least eigenvalue.
_UNEVEN, _SINGULAR = 10.0, 1e13
#: No step leads beyond this condition number at a unit diagonal, since a solve with X could fail.
_DEGENERATE = 1e14
#: The power of the eigenvalues in its curvatures from which a cost does need it.
_FOREIGN = 0.25
#: It stands in for a zero curvature, so that ratios and logarithms stay finite.
_TINY = 1e-300
#: With a smaller entry on the diagonal of its Cholesky factor, the inverse of X could overflow.
_LEAST_ROOT = 1e-140


class HermitianTangents(TangentSpace):
    def project(self, v: Array) -> Array:
        return hermitian_part(v)

    def bending(self, gradient: Array) -> Bending:
        return np.zeros_like


class ConeSite(ExactSite):
    """The open cone among the Hermitian matrices."""

    rounding = 4 * EPS

    @cached_property
    def tangents(self) -> TangentSpace:
        return HermitianTangents(self.x)

    @property
    def unit(self) -> float:
        return largest(self.x) or 1.0

    def violation(self) -> float:
        part = hermitian_part(self.x)
        return norm(self.x - part) / (norm(self.x) or 1.0) + (cholesky(part) is None)

    def restore(self) -> Site:
        part = hermitian_part(self.x)
        if cholesky(part) is not None:
            return self.landed(part)
        values, axes = np.linalg.eigh(part)
        peak = np.abs(values).max(axis=-1, keepdims=True)
        lifted = np.maximum(np.abs(values), np.where(peak > 0, _LIFTED * peak, 1.0))
        is_definite = values[..., :1] > 4 * EPS * values.shape[-1] * peak
        mended = hermitian_part(axes * lifted[..., None, :] @ adjoint(axes))
        return self.landed(np.where(is_definite[..., None], part, mended))


class Whitened(Coordinates):
    """The tangent vector L W Lᴴ at X = L Lᴴ has the coordinates W."""

    def __init__(self, x: Array, points: Layout, factor: Array | None) -> None:
        super().__init__(x, points)
        self._given = factor

    @cached_property
    def _cholesky(self) -> Array | None:
        return cholesky(self.x)

    @property
    def is_definite(self) -> bool:
        """Whether it is so in floating point, with an inverse that cannot overflow."""
        return self._cholesky is not None and _diagonal(self._cholesky).min() > _LEAST_ROOT

    @cached_property
    def factor(self) -> Array:
        factor = self._cholesky if self._given is None else self._given
        return self.x * math.nan if factor is None else factor

    @cached_property
    def conditions(self) -> tuple[float, float]:
        """Lower bounds of X's condition number: as it is, and scaled to a unit diagonal."""
        if self._cholesky is None:
            return 1.0, 1.0
        diagonal, pivots = _diagonal(self.x), _diagonal(self._cholesky) ** 2
        with np.errstate(over="ignore", divide="ignore"):
            whole = diagonal.max(axis=-1) / pivots.min(axis=-1)
            return float(whole.max()), float((diagonal / pivots).max())

    def project(self, v: Array) -> Array:
        return hermitian_part(v)

    def raised(self, euclidean: Array) -> Array:
        return hermitian_part(adjoint(self.factor) @ euclidean @ self.factor)

    def strain(self, d: Array) -> float:
        if (length := norm(d)) <= _LONGEST:
            return length / _LONGEST
        # The fourth root of ‖W⁴‖ is a close bound of W's eigenvalues.
        fourth = np.linalg.matrix_power(d / length, 4)
        return float(length * squared_norms(fourth).max() ** 0.125 / _LONGEST)

    def velocity(self, v: Array) -> Array:
        return hermitian_part(self.factor @ v @ adjoint(self.factor))

    show = velocity

    def take(self, shown: Array) -> Array:
        return hermitian_part(self.inverse @ shown @ adjoint(self.inverse))

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.factor)

    def conversion(self, gradient: Array) -> Conversion:
        whitened = self.raised(gradient)
        return lambda v, product: self.raised(product) + hermitian_part(whitened @ v)

    def scaling(self, gradient: Array, hessian: Bending) -> Bending | None:
        """A cost that ignores the metric has curvatures like (λᵢλⱼ)ᵖ in the eigenbasis of X.

        For ‖X − A‖² the power p is 1, and for a cost of the metric's own kind it is 0. A product
        along the least eigenvector and one along the largest tell which it is.
        """
        if self.conditions[0] < _UNEVEN:
            return None
        _, roots, rows = np.linalg.svd(self.factor)
        values, axes = np.maximum(roots / roots[..., :1], EPS**2) ** 2, adjoint(rows)
        slopes = _diagonal(rows @ self.raised(gradient) @ axes)

        def curvature(i: int) -> Array:
            """Without the part that comes of the gradient."""
            v = axes[..., :, i, None] * rows[..., i, None, :]
            whole = np.einsum("...ij,...ij->...", v.conj(), hessian(v)).real
            return np.expand_dims(np.nan_to_num(np.abs(whole - slopes[..., i])), -1)

        steep = np.maximum(curvature(0), EPS * largest(slopes) + _TINY)
        fall = np.log(np.maximum(curvature(-1) / steep, _TINY))
        power = np.clip(fall / np.minimum(2 * np.log(values[..., -1:]), -1.0), 0, 1)
        if power.max() < _FOREIGN:
            return None
        # The gradient's part keeps a step from changing an eigenvalue by more than a factor of e.
        halves, pulls = (values**power)[..., None], (np.abs(slopes) / (2 * steep))[..., None]
        model = halves * halves.mT + pulls + pulls.mT
        weights = model[..., :1, :1] / model
        return lambda v: hermitian_part(axes @ (rows @ v @ axes * weights) @ rows)


def _diagonal(a: Array) -> Array:
    return np.diagonal(a, axis1=-2, axis2=-1).real


def _exponential(t: Array) -> Array:
    """Close to exp(T) and, unlike a plain series, never singular."""
    squarings = max(0, math.ceil(math.log2(math.sqrt(squared_norms(t).max()) / _SERIES + EPS)))
    t = t / 2**squarings
    power: Array = identity(t.shape[-1]) + t + t @ t / 2
    for _ in range(squarings):
        power = power @ power
    return power


class DefiniteSite(IntrinsicSite):
    """A step takes L to L exp(W/2). That follows the geodesic, and carries W in parallel."""

    #: L, at a point that a step has led to. Any other takes its Cholesky factor.
    basis: Array | None = None
    kept = ("basis",)

    @cached_property
    def tangents(self) -> Whitened:
        return Whitened(self.x, self.layout, self.basis)

    def _moved(self, d: Array) -> Self | None:
        if norm(d) > 1 / EPS:
            return None
        with np.errstate(all="ignore"):
            factor = self.tangents.factor @ _exponential(d / 2)
            site = self._reached(hermitian_part(factor @ adjoint(factor)), d, basis=factor)
        most = max(_DEGENERATE, self.tangents.conditions[1])
        return site if site.tangents.is_definite and site.tangents.conditions[1] <= most else None

    @cached_property
    def size(self) -> Size:
        return Size(math.sqrt(self.x.size / self.x.shape[-1]), 1.0, self.tangents.conditions[1])

    @cached_property
    def chart(self) -> Chart:
        x, factor, inverse = self.x, self.tangents.factor, self.tangents.inverse
        return Chart(
            np.ones(self.layout.size),
            is_to_scale=True,
            beside=lambda d: x + hermitian_part(factor @ d @ adjoint(factor)),
            euclidean=lambda slopes: adjoint(inverse) @ hermitian_part(slopes) @ inverse,
        )

    def remark(self) -> str:
        if (condition := self.tangents.conditions[0]) < _SINGULAR:
            return ""
        return (
            f"The matrix has a condition number above {condition:.0e}. Unless that comes of "
            "its units, f may have no minimum among the definite matrices."
        )


class SymmetricPositiveDefinite(Intrinsic):
    """The symmetric n × n matrices with positive eigenvalues, in the affine-invariant metric.

    A tangent vector V at X has the length ‖X^(−1/2) V X^(−1/2)‖, so the scale of the entries does
    not matter, and ``optimality`` is ‖X^(1/2) G X^(1/2)‖ for the Euclidean gradient G. Restoration
    takes the symmetric part. If that is not definite, it turns negative eigenvalues round, and
    lifts all to at least a thousandth of the largest.

    Parameters
    ----------
    n : int
    k : int, default 1
        With k > 1 a point is a stack of k matrices, of shape (k, n, n).

    Examples
    --------
    >>> import irm
    >>> cost = lambda X: np.trace(X) + np.trace(np.linalg.solve(X, np.diag([4.0, 9.0])))
    >>> irm.minimize(cost, np.eye(2), manifold=SymmetricPositiveDefinite(2)).x.round(6)
    array([[2., 0.],
           [0., 3.]])
    """

    _field: type = float
    _geometry = _stack_type = DefiniteSite

    def __init__(self, n: int, k: int = 1) -> None:
        self.n, k = checks.integer("n", n), checks.integer("k", k)
        layout = Layout(stack_shape(k, self.n, self.n), self._field)
        super().__init__(ConeSite, layout, f"{n}" + f", k={k}" * (k > 1))

    def random_point(self, rng: Any = None) -> Any:
        """A sample covariance matrix of 2n + 2 Gaussian vectors, which is well conditioned."""
        like = np.empty((*self.shape[:-1], 2 * self.n + 2), self.dtype)
        draws = gaussian(checks.generator(rng), like)
        return hermitian_part(draws @ adjoint(draws)) / like.shape[-1]


class HermitianPositiveDefinite(SymmetricPositiveDefinite):
    """The complex counterpart of `SymmetricPositiveDefinite`, with the same parameters.

    Examples
    --------
    >>> HermitianPositiveDefinite(2).restore([[2, 2j], [0, 2]])
    array([[2.+0.j, 0.+1.j],
           [0.-1.j, 2.+0.j]])
    """

    _field = complex
