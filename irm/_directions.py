"""What proposes a tangent step. The line search, which accepts one, knows none of this."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from irm._iterate import Iterate, Secant
from irm._options import Options, require_arguments
from irm._polyhedron import linear_step
from manifolds._arrays import Array, dot, flatten, largest, norm, unflatten
from manifolds._base import PolyhedralSite, Site

Preconditioner = Callable[[Site, Array], Array]


class Direction(ABC):
    @abstractmethod
    def propose(self, y: Iterate) -> Array | None:
        """A step in the tangent set at `y`, or None if there is none to offer."""

    @abstractmethod
    def observe(self, secant: Secant) -> None:
        """Learn from a step that was taken."""

    @abstractmethod
    def forget(self) -> None:
        """Drop what was learnt: it led to a step that failed."""


class _Scaled(Direction):
    """A direction built on γ M, with M the preconditioner and γ an inverse curvature."""

    def __init__(self, preconditioner: Preconditioner | None) -> None:
        self._preconditioner = preconditioner
        self._gamma = math.nan
        self._length = 1.0  # of the next step, while there is no γ

    def _precondition(self, site: Site, v: Array) -> Array:
        return self._preconditioner(site, v) if self._preconditioner else v

    def _gradient_step(self, y: Iterate) -> Array:
        z = self._precondition(y.site, y.residual)
        if math.isnan(self._gamma):
            self._gamma = self._length / (y.site.norm(z) or 1.0)
        return -self._gamma * z

    def _short_step(self, secant: Secant) -> float:
        """Barzilai and Borwein's sᵀy / yᵀMy; NaN if the curvature is not positive."""
        if secant.convex and not self._preconditioner:
            return secant.sy / secant.change / secant.change
        if secant.convex:
            site = secant.new.site
            weight = site.inner(secant.y, self._precondition(site, site.project(secant.y)))
            if weight > 0:
                return secant.sy / weight
        # No model bounds the next step. The first secant is a probe and says nothing of length.
        self._length = 4 * secant.length if secant.t else 0.5 * secant.new.x_scale
        return math.nan


class Spectral(_Scaled):
    """The projected gradient, scaled by the ABBmin rule of Frassoldati, Zanni and Zanghirati."""

    def __init__(self, preconditioner: Preconditioner | None) -> None:
        super().__init__(preconditioner)
        self._short_steps: deque[float] = deque(maxlen=5)
        self._threshold = 0.5

    def propose(self, y: Iterate) -> Array:
        return self._gradient_step(y)

    def observe(self, secant: Secant) -> None:
        short = self._short_step(secant)
        if math.isnan(short) or (self._preconditioner and math.isnan(self._gamma)):
            self._gamma = short
            return
        if self._preconditioner:  # s = −tγM∇f, so sᵀM⁻¹s needs no inverse
            long = -secant.t * self._gamma * secant.t * secant.slope / secant.sy
        else:
            long = secant.length * secant.length / secant.sy
        self._short_steps.append(short)
        if short < self._threshold * long:
            self._gamma, self._threshold = min(self._short_steps), self._threshold * 0.9
        else:
            self._gamma, self._threshold = max(long, short), min(self._threshold * 1.1, 1.0)

    def forget(self) -> None:
        self._short_steps.clear()
        self._gamma = math.nan


def next_radius(radius: float, secant: Secant) -> float:
    """A bound on quasi-Newton steps, which a generous nonmonotone rule would let run wild."""
    if secant.t and secant.sy > -2 * secant.t * secant.slope and secant.new.f > secant.old.f:
        return 0.25 * secant.length
    return max(radius, 4 * secant.length)


class LimitedMemory(_Scaled):
    """Limited-memory BFGS in the compact form of Byrd, Nocedal and Schnabel.

    The pairs are rows of unit length of S and Y in a ring, and are not transported: the result
    is projected instead. With R the upper triangle of SYᵀ in the order of age and D the diagonal
    of each pair's sᵀy / yᵀy, H = (I − SᵀR⁻ᵀY) γM (I − YᵀR⁻¹S) + SᵀR⁻ᵀDR⁻¹S.
    """

    def __init__(self, preconditioner: Preconditioner | None, size: int, project: bool) -> None:
        super().__init__(preconditioner)
        # On large problems the time goes into reading the pairs, so they are few and short.
        pairs = 20 if size <= 100 else 10 if size <= 1000 else 3
        dtype = np.float32 if size > 1000 and not preconditioner else np.float64
        self._s, self._y = np.empty((2, pairs, size), dtype)
        self._r_inverse = np.zeros((pairs, pairs))
        self._diagonal = np.zeros(pairs)
        self._seen = 0
        self._radius = math.inf
        self._project = project

    def propose(self, y: Iterate) -> Array:
        d = self._newton_step(y) if self._seen and y.size else self._gradient_step(y)
        if self._radius < math.inf and (length := y.site.norm(d)) > self._radius:
            d *= self._radius / length
        return d

    def _newton_step(self, y: Iterate) -> Array:
        k, site, dtype = min(self._seen, self._diagonal.size), y.site, self._s.dtype
        s_rows, y_rows, r_inverse = self._s[:k], self._y[:k], self._r_inverse[:k, :k]
        g = _scale_into(np.empty_like(s_rows[0]), y.residual, y.size)
        alpha = r_inverse @ (s_rows @ g)
        z = alpha.astype(dtype) @ y_rows
        z -= g
        if self._preconditioner:
            z = flatten(self._preconditioner(site, site.project(unflatten(z, site.x))))
        beta = (self._diagonal[:k] / self._gamma * alpha + y_rows @ z) @ r_inverse
        z -= beta.astype(dtype) @ s_rows
        z = z.astype(float, copy=False)
        z *= self._gamma * y.size
        d = unflatten(z, site.x)
        return site.project(d) if self._project else d

    def observe(self, secant: Secant) -> None:
        self._radius = next_radius(self._radius, secant)
        self._gamma = self._short_step(secant)
        if math.isnan(self._gamma):
            self.forget()
            return
        slot = self._seen % self._diagonal.size
        self._seen += 1
        k = min(self._seen, self._diagonal.size)
        _scale_into(self._s[slot], secant.s, secant.length)
        _scale_into(self._y[slot], secant.y, secant.change)
        self._diagonal[slot] = secant.sy / secant.change / secant.change
        cosine = secant.sy / secant.length / secant.change
        # The inverse of a triangle loses its first row and column, and gains a last one.
        r_inverse = self._r_inverse[:k, :k]
        r_inverse[slot] = r_inverse[:, slot] = 0.0
        r_inverse[:, slot] = r_inverse @ (self._s[:k] @ self._y[slot]) / -cosine
        r_inverse[slot, slot] = 1 / cosine

    def forget(self) -> None:
        self._seen, self._gamma = 0, math.nan


def _scale_into(row: Array, v: Array, length: float) -> Array:
    """Write v / length into `row`, in its precision."""
    if row.dtype == np.float32 and 1e-15 < length < 1e15:  # convert first: the product is cheaper
        row[:] = flatten(v)
        row *= 1 / length
    else:
        np.divide(flatten(v), length, out=row, casting="same_kind")
    return row


class LinearProgram(Direction):
    """The step of section 4.1: a linear program on the tangent set, within a trust region."""

    def __init__(self, radius: float = 0.1) -> None:
        self._radius = radius

    def propose(self, y: Iterate) -> Array | None:
        assert isinstance(y.site, PolyhedralSite)
        d = linear_step(y.site, y.tangent, self._radius)
        # The simplex method moves to a corner of the box along rotations and loose points, which
        # spoils quadratic convergence. Near a solution the projection solves the same program,
        # and is its shortest solution.
        shortest = y.residual / -norm(y.tangent)
        if d is not None and dot(y.tangent, shortest) <= 0.99 * dot(y.tangent, d) < 0:
            return shortest if norm(shortest) < norm(d) else d
        return d

    def observe(self, secant: Secant) -> None:
        if secant.t == 0:
            return
        agreement = (secant.new.f - secant.old.f) / (secant.t * secant.slope)
        if agreement < 0.25:
            self._radius *= 0.25 * secant.t
        elif agreement > 0.75 and largest(secant.s) > 0.9 * self._radius:
            self._radius = min(2 * self._radius, 0.5)
        self._radius = max(self._radius, 1e-13)

    def forget(self) -> None:
        self._radius = max(0.25 * self._radius, 1e-13)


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
    project = not (options.feasible and site.restores_to_nearest)
    return LimitedMemory(preconditioner, site.layout.size, project)


def _preconditioner(given: Any, start: Site) -> Preconditioner | None:
    """The user's function or matrix as a map from a tangent space to itself."""
    if given is None:
        return None
    layout = start.layout
    is_matrix = isinstance(given, np.ndarray | LinearOperator) or sparse.issparse(given)
    if not is_matrix:
        require_arguments("preconditioner", given, "x", "v")
    elif given.shape != (rows := start.x.shape[0], rows):
        raise ValueError(f"preconditioner must have shape {(rows, rows)}, got {given.shape}")

    def apply(site: Site, v: Array) -> Array:
        if is_matrix:
            output = layout.unpack(given @ v)
        else:
            output = given(layout.export(site.x), layout.export(v))
        return site.project(layout.pack(output, "the value of preconditioner"))

    return apply
