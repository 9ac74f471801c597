"""Matrices of a given rank, held as the factors of their singular value decomposition."""

import math
from typing import Any, Self

import numpy as np

from manifolds._intrinsic import Coordinates, Intrinsic, IntrinsicSite
from manifolds._kernels import frames
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, gaussian, identity, largest, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout, TupleLayout
from manifolds._numerics.polar import polar_by_svd, q_factor
from manifolds._site import Chart, ExactSite, Site, Size
from manifolds._tangents import TangentSpace

#: A start of lower rank gets singular values of this share of its largest.
_LIFTED = 1e-3
#: Factors this near to orthonormal are mended one by one, which keeps their order and signs.
_NEARLY = 0.01
#: Singular values this close, beside the largest, count as equal.
_EQUAL = 1e-5
#: Below this share of the largest, a singular value of a solution counts as zero.
_VANISHED = 1e-6
#: Factors that a short step changes by more than this have jumped, as at equal singular values.
_JUMP = 1e-4


class FactorTangents(TangentSpace):
    def __init__(self, x: Array, layout: TupleLayout) -> None:
        super().__init__(x)
        self._layout = layout

    def project(self, v: Array) -> Array:
        (u, _, vt), (du, ds, dvt) = self._layout.split(self.x), self._layout.split(v)
        left = frames.projection(u, quotient=False)(du)
        right = frames.projection(vt.T, quotient=False)(dvt.T)
        return self._layout.join([left, ds, right.T])


class FactorSite(ExactSite):
    """The set of the factors themselves: two orthonormal frames and positive numbers."""

    layout: TupleLayout

    @cached_property
    def tangents(self) -> TangentSpace:
        return FactorTangents(self.x, self.layout)

    @property
    def rounding(self) -> float:
        return 4 * EPS * self.layout.parts[1].size

    def violation(self) -> float:
        u, s, vt = self.layout.split(self.x)
        with np.errstate(over="ignore", invalid="ignore"):
            skews = norm(u.T @ u - identity(s.size)), norm(vt @ vt.T - identity(s.size))
        return math.hypot(*skews) + float(np.sum(s <= 0))

    def restore(self) -> Site:
        u, s, vt = self.layout.split(self.x)
        if self.violation() < _NEARLY:
            return self.landed(self.layout.join([polar_by_svd(u), s, polar_by_svd(vt)]))
        (qu, ru), (qv, rv) = np.linalg.qr(u), np.linalg.qr(vt.T)
        left, s, right = np.linalg.svd(ru * s @ rv.T)
        s = np.where(s > s.size * EPS * s[0], s, _LIFTED * s[0] or 1.0)
        return self.landed(self.layout.join([qu @ left, s, right @ qv.T]))


class RankCoordinates(Coordinates):
    """(P, M, Q) stands for U M Vᵀ + P Vᵀ + U Qᵀ, where UᵀP = 0 and VᵀQ = 0.

    U and V are the point's u and v times the rotations `turns`. These keep U and V near those of
    the point before, whereas singular vectors may swap or spin.
    """

    is_factored = True
    vectors: TupleLayout

    def __init__(self, x: Array, layout: TupleLayout, vectors: TupleLayout, turns: Array) -> None:
        super().__init__(x, layout)
        self._layout, self._turns = layout, turns
        self.vectors = self.shown = vectors
        self.u, self.s, self.vt = layout.split(x)

    def project(self, v: Array) -> Array:
        (p, m, q), u, vt = self.vectors.split(v), self.u, self.vt
        return self.vectors.join([p - u @ (u.T @ p), m, q - vt.T @ (vt @ q)])

    def turned(self, p: Array, m: Array, q: Array) -> Array:
        """The coordinates of a vector that is given beside u and v themselves."""
        left, right = self._turns
        return self.vectors.join([p @ right, left.T @ m @ right, q @ left])

    def unturned(self, v: Array) -> list[Array]:
        (p, m, q), (left, right) = self.vectors.split(v), self._turns
        return [p @ right.T, left @ m @ right.T, q @ left.T]

    def show(self, v: Array) -> Array:
        return self.vectors.join(self.unturned(v))

    def take(self, shown: Array) -> Array:
        return self.turned(*self.vectors.split(shown))

    def has_jumped(self, chord: Array) -> bool:
        du, _, dvt = self._layout.split(chord)
        return not norm(du) + norm(dvt) < _JUMP

    def raised(self, euclidean: Array) -> Array:
        (du, ds, dvt), u, s, vt = self._layout.split(euclidean), self.u, self.s, self.vt
        a, b = u.T @ du, vt @ dvt.T
        # Only the skew parts of a and b are sure to be the same however f is written. They give M
        # unless two singular values are equal, and there f must depend on the matrix alone.
        spin_u, spin_v = a - a.T, b - b.T
        gaps, sums = s - s[:, None], s + s[:, None]
        is_apart = np.abs(gaps) > _EQUAL * s.max()
        apart = (spin_u + spin_v) / (2 * np.where(is_apart, gaps, 1.0))
        equal = (a + a.T + b + b.T) / (2 * sums)
        m = (spin_u - spin_v) / (2 * sums) + np.where(is_apart, apart, equal)
        np.fill_diagonal(m, ds)
        return self.turned((du - u @ a) / s, m, (dvt.T - vt.T @ b) / s)


class RankSite(IntrinsicSite):
    """A step is followed by the truncated SVD, which needs that of a 2k × 2k matrix only."""

    layout: TupleLayout
    kept = ("basis",)

    @cached_property
    def basis(self) -> Array:
        """The `turns` of its coordinates."""
        return np.array([identity(self.layout.parts[1].size)] * 2)

    @cached_property
    def tangents(self) -> RankCoordinates:
        return RankCoordinates(self.x, self.layout, self.manifold._vectors, self.basis)

    def _moved(self, d: Array) -> Self | None:
        here, k = self.tangents, self.tangents.s.size
        p, m, q = here.unturned(d)
        (qu, ru), (qv, rv) = (np.linalg.qr(np.hstack(b)) for b in ((here.u, p), (here.vt.T, q)))
        with np.errstate(all="ignore"):
            core = (ru[:, :k] @ (np.diag(here.s) + m) + ru[:, k:]) @ rv[:, :k].T
            core += ru[:, :k] @ rv[:, k:].T
        if not 0 < norm(core) < math.inf:
            return None
        left, s, right = np.linalg.svd(core)
        signs = np.copysign(1.0, np.einsum("ij,ij->j", left[:, :k], ru[:, :k]))
        left, right = left[:, :k] * signs, right[:k] * signs[:, None]
        x = self.layout.join([qu @ left, np.maximum(s[:k], EPS * s[0]), right @ qv.T])
        turns = polar_by_svd(np.array([left.T @ ru[:, :k], right @ rv[:, :k]]) @ self.basis)
        return self._reached(x, d, basis=turns)

    @cached_property
    def size(self) -> Size:
        u, s, vt = self.layout.split(self.x)
        return Size(norm(s), largest(s) * largest(u) * largest(vt), 1.0)

    @cached_property
    def chart(self) -> Chart:
        x = self.x  # any factors make a matrix of the rank, so differences may go straight
        return Chart(x, beside=lambda d: x + d)

    def remark(self) -> str:
        s = self.layout.split(self.x)[1]
        if (rank := int(np.sum(s > _VANISHED * s.max()))) == s.size:
            return ""
        return (
            f"The matrix has lower rank: it is {rank} and not {s.size}, as its least singular "
            f"value is {s.min() / s.max():.1e} of the largest. Try k = {rank}."
        )


class FixedRankEmbedded(Intrinsic):
    """The m × n matrices of rank k, each as the factors (u, s, vt) of ``u * s @ vt``.

    The objective gets the three factors, and must depend only on their product. ``jac`` gives its
    three partial derivatives, as in pymanopt, and ``hessp`` the derivative of those. No m × n array
    is formed: an iteration takes O((m + n)k²) time and O((m + n)k) memory.

    A start may be any factors of these shapes, or an m × n array, whose truncated SVD is taken. If
    its rank is lower, the missing singular values become a thousandth of the largest.

    Parameters
    ----------
    m, n, k : int
        With k at most m and n.

    Examples
    --------
    >>> import irm
    >>> cost = lambda x: np.sum((x[0] * x[1] @ x[2] - np.diag([3.0, 2.0, 1.0])) ** 2)
    >>> irm.minimize(cost, manifold=FixedRankEmbedded(3, 3, 2), rng=0).x[1].round(6)
    array([3., 2.])
    """

    _geometry = RankSite
    _layout: TupleLayout

    def __init__(self, m: int, n: int, k: int) -> None:
        self.m, self.n, self.k = m, n, k = tuple(map(checks.integer, "mnk", (m, n, k)))
        if k > min(m, n):
            raise ValueError(f"k must be at most m = {m} and n = {n}, got k = {k}")
        self._vectors = TupleLayout([Layout((m, k)), Layout((k, k)), Layout((n, k))])
        layout = TupleLayout([Layout((m, k)), Layout((k,)), Layout((k, n))])
        super().__init__(FactorSite, layout, f"{m}, {n}, {k}")

    def random_point(self, rng: Any = None) -> Any:
        """Random frames, with singular values between 1 and 2."""
        generator = checks.generator(rng)
        u, v = (
            q_factor(gaussian(generator, np.empty((rows, self.k)))) for rows in (self.m, self.n)
        )
        return u, np.sort(generator.uniform(1, 2, self.k))[::-1], v.T

    def _locate(self, point: Any, name: str) -> Site:
        if getattr(point, "ndim", None) == 2:
            checks.finite(name, matrix := Layout((self.m, self.n)).pack(point, name))
            u, s, vt = np.linalg.svd(matrix, full_matrices=False)
            s = np.where(s > s.size * EPS * s[0], s, 0.0)
            point = u[:, : self.k], s[: self.k], vt[: self.k]
        return super()._locate(point, name)
