"""The trace on a block of vectors, judged and reported by its leading Ritz pairs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from irm._io.keys import keys
from irm._model.iterate import Iterate
from irm._model.measure import Measure
from irm._model.reporter import Reporter
from irm._options import Options
from manifolds._engine import GeneralizedSite
from manifolds._numerics import clock
from manifolds._numerics.arrays import Array, adjoint, dot, hermitian_part, norm
from manifolds._numerics.matrices import Matrix, borrowed_product


@dataclass(eq=False, kw_only=True)
class RitzIterate(Iterate):
    #: The Ritz values in rising order, and the rotation of the block that gives their vectors.
    values: Array
    rotation: Array

    saved = keys(Iterate.saved, values="values", rotation="rotation")


class RitzResidual(Measure[RitzIterate]):
    """The residual of the p least Ritz pairs of M = `sign` A, where f is tr(XᴴMX)."""

    saved = keys(first="_first")
    can_be_probed = False  # the guard vectors need not converge

    def __init__(self, a: Matrix, p: int, sign: float, options: Options) -> None:
        self.a, self.p, self.sign, self._options = a, p, sign, options
        self._first = math.nan

    def trace(self, x: Array) -> tuple[float, Callable[[], Array]]:
        gradient = self.apply(x, 2.0)
        return dot(x, gradient) / 2, lambda: gradient

    def apply(self, x: Array, factor: float = 1.0) -> Array:
        """factor·MX."""
        return np.array(borrowed_product(self.a, self.sign * factor * x), order="C")

    def complete(self, y: Iterate) -> RitzIterate:
        values, vectors = np.linalg.eigh(hermitian_part(adjoint(y.site.x) @ y.gradient))
        y = y.measured(RitzIterate, y.residual, values=values / 2, rotation=vectors)
        wanted = vectors[:, : self.p]
        if isinstance(y.site, GeneralizedSite):
            y.optimality = norm(y.gradient @ wanted - y.site.image @ (wanted * values[: self.p]))
        else:
            y.optimality = norm(y.residual @ wanted)
        self._first = y.optimality if math.isnan(self._first) else self._first
        return y

    def local_scale(self, y: RitzIterate) -> float:
        # The least wanted value sets the scale, as a huge one would loosen the test for the
        # others. If that is zero, the gap to the unwanted ones does.
        values = y.values
        gap = values[min(self.p + 1, values.size - 1)] - values[self.p - 1]
        scale = max(float(np.abs(values[: self.p]).min()), gap)
        return 2 * math.sqrt(self.p) * scale / y.site.unit  # ‖Bx‖ ≥ 1 / ‖x‖

    def goal(self, y: RitzIterate) -> float:
        """The residual at which the stopping test will hold."""
        if self._options.gtol is not None:
            return self._options.gtol
        return self._options.tol * min(self._first, self.local_scale(y))


class RitzPairs(Reporter[RitzIterate]):
    """The user sees the first p Ritz vectors, and the sum of their values."""

    can_report_start = False

    def __init__(self, p: int) -> None:
        self.p = p

    def point(self, y: RitzIterate) -> Any:
        return y.site.x @ y.rotation[:, : self.p]

    def value(self, y: RitzIterate) -> float:
        return float(y.values[: self.p].sum())


def lanczos(
    apply: Callable[[Array], Array], start: Array, steps: int, avoided: Array | None = None
) -> tuple[Array, Array]:
    """Ritz values and their residuals, on the complement of the orthonormal `avoided`."""
    basis, v = np.empty((steps, start.size), start.dtype), start
    diagonal, lengths = [], []
    for k in range(steps + 1):
        clock.check()
        before = norm(v)
        for _ in range(2):
            v = v - (basis[:k] @ v.conj()).conj() @ basis[:k]
            v = v if avoided is None else v - avoided @ (adjoint(avoided) @ v)
        lengths.append(norm(v))
        if k == steps or not lengths[-1] > 1e-8 * before:
            break
        basis[k] = v / lengths[-1]
        v = apply(basis[k])
        diagonal.append(dot(basis[k], v))
    values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(lengths[1:-1], -1))
    return values, lengths[-1] * np.abs(vectors[-1])
