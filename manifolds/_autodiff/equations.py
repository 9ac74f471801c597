"""A user's vector function and its Jacobian: a manifold's, a constraint's or a system's."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from manifolds._autodiff import differences
from manifolds._autodiff.colouring import Colouring
from manifolds._autodiff.differences import MAX_DIFFERENCES, Box
from manifolds._autodiff.gateway import ESCAPED, OUTSIDE, Gateway, tracing
from manifolds._autodiff.jacobians import Given, Jacobian, Recorded, Stored, by_columns, by_rows
from manifolds._autodiff.sampling import Sampler
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, dot, flatten, norm, unflatten
from manifolds._numerics.layout import Layout, TupleLayout
from manifolds._numerics.rows import Rows, is_finite, row_norms

#: With more rows and entries, a search for the pattern is cheaper than a product for each row.
_MANY_ROWS, _MANY_ENTRIES = 200, 100_000
#: The step of a difference between two Jacobians, beside the point, and so about its error.
_BENDING_STEP = math.sqrt(EPS)
#: How many rounding errors apart a traced value and a plain one may be.
_ROUNDINGS = 1000


class Equations:
    """`fun` as a real vector of the real coordinates of a point.

    A complex value gives two entries. `jac` is a function, None for autograd with differences
    to fall back on, or "3-point" for differences. `fun` is called within `box` only. `advice`
    says what to write in place of a comparison.
    """

    def __init__(
        self,
        name: str,
        fun: Callable[[Any], Any],
        jac: Any,
        layout: Layout,
        box: Box | None = None,
        advice: str = "For a == b, return a - b",
        most_differences: float = MAX_DIFFERENCES,
    ) -> None:
        def joined(point: Any) -> Any:
            return _joined(checks.returned(name, fun(point), advice))

        self.name, self._layout, self._box = name, layout, box
        self.gateway = Gateway(name, joined, jac, most_differences=most_differences)
        self._size: int | None = None
        self._traced = 0
        self._colouring = Colouring()
        #: Whether products with the Jacobian can be had from both sides.
        self._has_products = True
        self._has_adjoint = False

    @property
    def accuracy(self) -> float:
        """The relative error to expect in the Jacobian, with a margin."""
        return 1e-7 if self.gateway.is_by_differences else 1e-11

    @property
    def bending_error(self) -> float:
        """The relative error of `bending`, beyond rounding."""
        return _BENDING_STEP * self.gateway.has_jac

    @property
    def sampler(self) -> Sampler:
        return Sampler(self.name, self.value, self._box)

    def value(self, x: Array) -> Array:
        if (output := self.gateway.plain(self._layout.export(x))) is OUTSIDE:
            return np.full(self._size or 0, np.nan)
        values = flatten(checks.numeric(f"the value of {self.name}", output)).copy()
        if self._size not in (None, values.size):
            raise ValueError(
                f"{self.name} must return as many values at every point, got {self._size} and "
                f"then {values.size}"
            )
        self._size = values.size
        return values

    def jacobian(self, x: Array, values: Array) -> Rows:
        if self.gateway.has_jac:
            return self._written_out(self._given(x, values.size), x)
        rows = self.traced_jacobian(x, values) if self.gateway.is_traced else None
        return self._by_differences(x, values) if rows is None else rows

    def traced_jacobian(self, x: Array, values: Array) -> Rows | None:
        """Autograd's, or None where differences must stand in. If it fails, they stay."""
        try:
            traced = self._trace(x)
            rows = self._written_out(traced, x)
            self._confirm(x, values, traced, Stored(rows))
        except tracing.Lost as error:
            self.gateway.abandon_autograd(str(error), self._layout.size, "Jacobian")
            return None
        if is_finite(rows):
            return rows
        if self._layout.size > MAX_DIFFERENCES:
            return differences.from_both_sides(self._masked_rows, x, self._box, rows)
        return None

    def products(self, x: Array, values: Array) -> Jacobian | None:
        """The Jacobian without its entries; None where only `jacobian` can give it."""
        if self.gateway.is_by_differences or not self._has_products:
            return None
        if self.gateway.has_jac:
            given = self._given(x, values.size)
            return given if self._has_products and given.is_finite else None
        try:
            traced = self._trace(x)
            traced.afford(_MANY_ROWS)
            self._confirm(x, values, traced, traced)
        except tracing.Lost:
            self._has_products = False
            return None
        return traced

    def entries(self, jacobian: Jacobian, x: Array) -> Rows | None:
        """The matrix of the Jacobian at x, if it came with one or is sparse."""
        if jacobian.matrix is not None:
            return jacobian.matrix
        return self._colouring.entries(jacobian, partial(self._nearby, x, jacobian.shape[0]))

    def bending(self, x: Array, weights: Array) -> Callable[[Array], Array] | None:
        """v ↦ Σ w ∇²c v, in real coordinates; None if the Jacobian is by differences already."""
        if self.gateway.is_by_differences:
            return None
        layout = self._layout
        if self.gateway.is_traced:
            try:
                trace = tracing.Trace.of_gradient(self.gateway, layout, x, weights)
                is_finite_there = math.isfinite(norm(trace.gradient(flatten(x), layout)))
            except tracing.Lost:
                return None
            return (lambda v: flatten(trace.gradient(v, layout))) if is_finite_there else None
        here = self._pull(x, weights)

        def difference(v: Array) -> Array:
            length = norm(v) or 1.0
            t = _BENDING_STEP * (dot(np.abs(flatten(x)), np.abs(v)) / length or 1.0) / length
            change: Array = (self._pull(x + unflatten(t * v, x), weights) - here) / t
            return change

        return difference

    def flaw(self, x: Array, values: Array, given: Jacobian | Rows) -> str | None:
        """Proof that a Jacobian which the user gave is wrong."""
        if not self.gateway.has_jac:
            return None
        jacobian = given if isinstance(given, Jacobian) else Stored(given)
        if flaw := self.sampler.contradiction(x, values, jacobian):
            # At a kink no Jacobian is right, so a point beside it decides.
            near = self.sampler.nudged(x)
            values = self.value(near)
            flaw = self.sampler.contradiction(near, values, self._given(near, values.size))
        return flaw or (self.sampler.wrong_adjoint(jacobian) if jacobian.matrix is None else None)

    def _given(self, x: Array, count: int) -> Jacobian:
        name, layout = f"the Jacobian of {self.name}", self._layout
        output = self.gateway.derivative(layout.export(x))
        if isinstance(output, LinearOperator):
            given = Given(name, output, count, layout)
            if self._has_products and not self._has_adjoint:
                with contextlib.suppress(NotImplementedError):
                    self._has_adjoint = given.backward(np.zeros(count)) is not None
                self._has_products = self._has_adjoint
            return given if self._has_adjoint else Stored(by_columns(name, given))
        if isinstance(layout, TupleLayout) and isinstance(output, tuple | list):
            parts = zip(layout.parts, output, strict=False)
            blocks = [sparse.csr_array(_as_rows(name, block, count, part)) for part, block in parts]
            output = sparse.hstack(blocks)
        return Stored(_as_rows(name, output, count, layout))

    def _pull(self, x: Array, weights: Array) -> Array:
        return self._given(x, weights.size).backward(weights)

    def _trace(self, x: Array, is_masked: bool = False) -> Recorded:
        return Recorded(tracing.Trace.at(self.gateway, self._layout, x), self._layout, is_masked)

    def _nearby(self, x: Array, count: int) -> Jacobian | None:
        near = self.sampler.nudged(x)
        with np.errstate(all="ignore"), contextlib.suppress(tracing.Lost):
            jacobian = self._given(near, count) if self.gateway.has_jac else self._trace(near)
            return jacobian if math.isfinite(norm(jacobian.backward(np.ones(count)))) else None
        return None

    def _written_out(self, jacobian: Jacobian, x: Array) -> Rows:
        (count, size), rows = jacobian.shape, jacobian.matrix
        if rows is None and count > _MANY_ROWS and count * size > _MANY_ENTRIES:
            jacobian.afford(_MANY_ROWS)
            with contextlib.suppress(tracing.Lost):  # a full column needs a product from the right
                rows = self.entries(jacobian, x)
        return by_rows(f"the Jacobian of {self.name}", jacobian) if rows is None else rows

    def _confirm(self, x: Array, values: Array, traced: Recorded, jacobian: Jacobian) -> None:
        """Raise `Lost` unless the trace is one of the whole function."""
        if not np.array_equal(traced.values, values):
            is_usable = jacobian.shape[0] == values.size and jacobian.is_finite
            terms = np.abs(values) + jacobian.terms(flatten(x)) if is_usable else 0.0
            slack = _ROUNDINGS * 4 * EPS * terms
            traced.trace.confirm(values, partial(self.value, x), slack, traced.values)
        self._traced += 1
        # A part that escapes the trace may vanish at one point, so look now and then.
        if self._traced & (self._traced - 1) == 0 and self.sampler.contradiction(
            x, values, jacobian
        ):
            self._traced -= 1
            raise tracing.Lost(ESCAPED)

    def _masked_rows(self, x: Array) -> Rows:
        try:
            return self._written_out(self._trace(x, is_masked=True), x)
        except tracing.Lost:
            return np.full((1, 1), np.nan)

    def _by_differences(self, x: Array, values: Array) -> Array:
        z = flatten(x)
        checks.fits_in_memory(f"the dense Jacobian of {self.name}", 4 * values.size * z.size)
        rows = np.empty((values.size, z.size))
        for i, step in enumerate(differences.steps(z, EPS)):
            rise = partial(self.sampler.rise, x, values, np.eye(1, z.size, i)[0])
            room = differences.room(z, self._box, i)
            rows[:, i] = differences.slope(rise, z[i], step, room, 8 * EPS * np.abs(values))
        return rows


def _joined(output: Any) -> Any:
    """Equations of several kinds may come as a list of arrays of different shapes."""
    if not isinstance(output, list | tuple):
        return output
    parts = [_joined(part) for part in output]
    if len({np.shape(part) for part in parts if not isinstance(part, list)}) < 2:
        return parts
    return np.concatenate([np.ravel(part) for part in parts])


def _as_rows(name: str, output: Any, count: int, layout: Layout) -> Rows:
    """A Jacobian of shape (m, n) or (m, *shape), or a single gradient, in real coordinates."""
    like = layout.like
    is_sparse = sparse.issparse(output)
    matrix: Any = output if is_sparse else checks.numeric(name, output)
    shapes = [(count, like.size), (count, *like.shape)]
    if count == 1:
        shapes += [like.shape, (like.size,)]
    if like.size == 1:
        shapes += [(count,), ()] if count == 1 else [(count,)]
    if matrix.shape not in shapes:
        raise ValueError(f"{name} must have shape {(count, like.size)}, got {matrix.shape}")
    matrix = matrix.reshape(count, like.size)
    if like.dtype.kind == "c":
        matrix = np.array(matrix.toarray() if is_sparse else matrix, complex, order="C")
        return matrix.view(float)
    if matrix.dtype.kind == "c":
        raise TypeError(f"{name} must be real, as the points are, got complex numbers")
    if is_sparse:
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        return matrix
    return np.array(matrix, order="C")


def rounding_of(rows: Rows, values: Array, x: Array) -> Array:
    """The error that rounding the point and the arithmetic leaves in each value."""
    z = np.abs(flatten(x))
    # A step mixes the coordinates, so each carries a little of the error of the largest.
    level: Array = np.abs(values) + abs(rows) @ z + 1e-3 * row_norms(rows) * min(z.max(), 1.0)
    return 4 * EPS * level
