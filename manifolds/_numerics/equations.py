"""The gateway to a user's vector function and its Jacobian: a manifold's or a constraint's."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from manifolds._numerics import checks, clock, differences
from manifolds._numerics.arrays import EPS, Array, flatten, unflatten
from manifolds._numerics.differences import MAX_DIFFERENCES, Box
from manifolds._numerics.layout import Layout, TupleLayout
from manifolds._numerics.rows import Rows, is_finite, row_norms
from manifolds._numerics.source import Source, tracing, untraced

#: How many rounding errors apart a traced value and a plain one may be.
_ROUNDINGS = 1000


class Equations:
    """`fun` as a real vector of the real coordinates of a point.

    A complex value gives two entries. `jac` is a function, None for autograd with differences
    to fall back on, or "3-point" for differences. `fun` is called within `box` only.
    """

    #: The most unknowns for which differences replace autograd.
    most_differences: float = MAX_DIFFERENCES

    def __init__(
        self, name: str, fun: Callable[[Any], Any], jac: Any, layout: Layout, box: Box | None = None
    ) -> None:
        self.name, self._fun, self._jac, self._layout, self._box = name, fun, jac, layout, box
        fallback = Source.AUTOGRAD if jac is None else Source.DIFFERENCES
        self.source = Source.JAC if callable(jac) else fallback
        self._size: int | None = None
        self._traced = 0

    @property
    def accuracy(self) -> float:
        """The relative error to expect in the Jacobian, with a margin."""
        return 1e-7 if self.source is Source.DIFFERENCES else 1e-11

    def value(self, x: Array) -> Array:
        clock.check()
        output = untraced(self._fun(self._layout.export(x)))
        values = flatten(checks.numeric(f"the value of {self.name}", output)).copy()
        if self._size not in (None, values.size):
            raise ValueError(
                f"{self.name} must return as many values at every point, got {self._size} and "
                f"then {values.size}"
            )
        self._size = values.size
        return values

    def jacobian(self, x: Array, values: Array) -> Rows:
        if self.source is Source.JAC:
            return self._checked(self._jac(self._layout.export(x)), values.size)
        rows = self.traced_jacobian(x, values) if self.source is Source.AUTOGRAD else None
        return self._by_differences(x, values) if rows is None else rows

    def traced_jacobian(self, x: Array, values: Array) -> Rows | None:
        """Autograd's, or None where differences must stand in. If it fails, `source` changes."""
        try:
            rows = self._by_autograd(x, values)
        except tracing.Lost as error:
            self._abandon_autograd(str(error))
            return None
        self._traced += 1
        # A part that escapes the trace may vanish at one point, so look now and then.
        due = self._traced & (self._traced - 1) == 0
        if due and self.contradiction(x, values, rows):
            self._abandon_autograd("part of it escapes the trace")
        elif is_finite(rows):
            return rows
        elif self._layout.size > MAX_DIFFERENCES:
            return differences.from_both_sides(self._masked_rows, x, self._box, rows)
        return None

    def flaw(self, x: Array, values: Array, rows: Rows) -> str | None:
        """Proof that a Jacobian which the user gave is wrong."""
        return self.contradiction(x, values, rows) if self.source is Source.JAC else None

    def contradiction(self, x: Array, values: Array, rows: Rows, again: bool = True) -> str | None:
        """Proof that `rows` is not the Jacobian: the same error over steps far apart."""
        if not is_finite(rows):
            return None
        z = flatten(x)
        v = np.random.default_rng(1815).uniform(-1, 1, z.size) * np.maximum(np.abs(z), 1e-2)
        if self._box is not None:
            below, above = z - self._box[0], self._box[1] - z
            v = np.where(above >= below, np.minimum(abs(v), above), -np.minimum(abs(v), below))
        claimed, size = rows @ v, abs(rows) @ np.abs(v)
        noise = 100 * EPS * (np.abs(values) + abs(rows) @ np.abs(z))
        suspect, errors = np.ones(values.size, bool), []
        for step in (1e-6, 1e-4, 1e-5):
            rise = partial(self._rise, x, values, v)
            errors.append(differences.partial(rise, step, below=0.0) - claimed)
            suspect &= np.abs(errors[-1]) > 1e-4 * size + 4 * noise / step
            suspect &= np.abs(errors[-1] - errors[0]) <= 0.1 * np.abs(errors[0])
            if not suspect.any():
                return None
        if again and self.source is Source.JAC:  # at a kink no Jacobian is right, but nearby one is
            near = differences.clip(x + unflatten(1e-3 * v, x), self._box)
            values = self.value(near)
            return self.contradiction(near, values, self.jacobian(near, values), again=False)
        i = int(suspect.argmax())
        return (
            f"row {i} of the Jacobian of {self.name} gives a slope of {claimed[i]:.3g} where "
            f"differences give {claimed[i] + errors[-1][i]:.3g}"
        )

    def _rise(self, x: Array, values: Array, v: Array, step: float) -> Array:
        near = self.value(differences.clip(x + unflatten(step * v, x), self._box))
        with np.errstate(invalid="ignore"):
            rise: Array = near - values
        return np.where(np.isfinite(rise), rise, np.nan)

    def _checked(self, output: Any, count: int) -> Rows:
        name, layout = f"the Jacobian of {self.name}", self._layout
        if isinstance(output, LinearOperator):
            output = _entries(name, output)
        if isinstance(layout, TupleLayout) and isinstance(output, tuple | list):
            parts = zip(layout.parts, output, strict=False)
            blocks = [sparse.csr_array(_as_rows(name, block, count, part)) for part, block in parts]
            output = sparse.hstack(blocks)
        return _as_rows(name, output, count, layout)

    def _by_autograd(self, x: Array, values: Array) -> Rows:
        trace = tracing.Trace.at(self._fun, self._layout, x)
        rows = self._rows(trace)
        like = checks.numeric("value", trace.value)
        trace.value = flatten(like)
        is_usable = rows.shape[0] == values.size and is_finite(rows)
        slack = _ROUNDINGS * rounding_of(rows, values, x) if is_usable else 0.0
        trace.confirm(values, partial(self.value, x), slack)
        return rows

    def _masked_rows(self, x: Array) -> Rows:
        try:
            return self._rows(tracing.Trace.at(self._fun, self._layout, x), masked=True)
        except tracing.Lost:
            return np.full((1, 1), np.nan)

    def _rows(self, trace: "tracing.Trace", masked: bool = False) -> Rows:
        try:
            like = checks.numeric("the traced value", trace.value)
        except (ValueError, TypeError) as error:
            raise tracing.Lost(str(error)) from None
        count = like.nbytes // 8
        trace.afford(count)
        large = count * self._layout.size > 1e6
        rows = []
        for i in range(count):
            clock.check()
            weights = np.conj(unflatten(np.eye(1, count, i)[0], like))
            row = flatten(trace.gradient(weights, self._layout, masked))[None]
            rows.append(sparse.csr_array(row) if large else row)
        if not large:
            return np.vstack([np.empty((0, self._layout.size)), *rows])
        matrix = sparse.vstack(rows, format="csr")
        return matrix.toarray() if matrix.nnz > 0.2 * count * self._layout.size else matrix

    def _abandon_autograd(self, reason: str) -> None:
        if (size := self._layout.size) > self.most_differences:
            raise ValueError(differences.too_many(self.name, reason, size, "Jacobian"))
        self.source = Source.DIFFERENCES

    def _by_differences(self, x: Array, values: Array) -> Array:
        z = flatten(x)
        checks.fits_in_memory(f"the dense Jacobian of {self.name}", 4 * values.size * z.size)
        rows = np.empty((values.size, z.size))
        for i, step in enumerate(differences.steps(z, EPS)):
            rise = partial(self._rise, x, values, np.eye(1, z.size, i)[0])
            room = differences.room(z, self._box, i)
            rows[:, i] = differences.slope(rise, z[i], step, room, 8 * EPS * np.abs(values))
        return rows


def _entries(name: str, operator: LinearOperator) -> Array:
    """An operator as a matrix: a row at a time if that is less work and it has an adjoint."""
    checks.fits_in_memory(name, 3 * math.prod(operator.shape))
    if operator.shape[0] < operator.shape[1]:
        with contextlib.suppress(NotImplementedError):
            return np.conj([np.array(operator.rmatvec(e)) for e in np.eye(operator.shape[0])])
    size = operator.shape[1]
    return np.transpose([np.array(operator @ np.eye(1, size, i)[0]) for i in range(size)])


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
