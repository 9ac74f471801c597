"""The trace on a block of vectors, judged and reported by its leading Ritz pairs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from irm._iterate import Iterate
from irm._objective import Evaluation, ReadyObjective
from irm._options import Options
from irm._problem import Problem
from manifolds import _deadline
from manifolds._arrays import Array, adjoint, dot, hermitian_part, norm
from manifolds._generalized import GeneralizedSite
from manifolds._matrices import Matrix, borrowed_product


class RitzProblem(Problem):
    """tr(XᴴMX) with M = `sign` A. An iterate's `extra` has the Ritz values and their rotation."""

    saved = (*Problem.saved, "_first")
    can_be_probed = False  # the guard vectors need not converge
    can_report_start = False

    def __init__(self, a: Matrix, p: int, sign: float, options: Options) -> None:
        def trace(x: Array) -> tuple[float, Callable[[], Array]]:
            gradient = self.apply(x, 2.0)
            return dot(x, gradient) / 2, lambda: gradient

        super().__init__(ReadyObjective(trace), options)
        self.a, self.p, self.sign, self._options = a, p, sign, options
        self._first = math.nan

    def apply(self, x: Array, factor: float = 1.0) -> Array:
        """factor·MX."""
        return np.array(borrowed_product(self.a, self.sign * factor * x), order="C")

    def differentiate(self, evaluation: Evaluation) -> Iterate | None:
        y = super().differentiate(evaluation)
        if y is None:
            return None
        values, vectors = np.linalg.eigh(hermitian_part(adjoint(y.site.x) @ y.gradient))
        y.extra, wanted = (values / 2, vectors), vectors[:, : self.p]
        if isinstance(y.site, GeneralizedSite):
            y.optimality = norm(y.gradient @ wanted - y.site.image @ (wanted * values[: self.p]))
        else:
            y.optimality = norm(y.residual @ wanted)
        self._first = y.optimality if math.isnan(self._first) else self._first
        return y

    def local_scale(self, y: Iterate) -> float:
        # One huge eigenvalue must not loosen the test for the others, nor a zero one void it.
        values = y.extra[0]
        gap = values[min(self.p + 1, values.size - 1)] - values[self.p - 1]
        scale = max(float(np.abs(values[: self.p]).min()), gap)
        return 2 * math.sqrt(self.p) * scale / y.site.unit  # ‖Bx‖ ≥ 1 / ‖x‖

    def goal(self, y: Iterate) -> float:
        """The residual at which the stopping test will hold."""
        if self._options.gtol is not None:
            return self._options.gtol
        return self._options.tol * min(self._first, self.local_scale(y))

    def point(self, y: Iterate) -> Any:
        return y.site.x @ y.extra[1][:, : self.p]

    def value(self, y: Iterate) -> float:
        return float(y.extra[0][: self.p].sum())


def lanczos(
    apply: Callable[[Array], Array], start: Array, steps: int, avoided: Array | None = None
) -> tuple[Array, Array]:
    """Ritz values and their residuals, on the complement of the orthonormal `avoided`."""
    basis, v = np.empty((steps, start.size), start.dtype), start
    diagonal, lengths = [], []
    for k in range(steps + 1):
        _deadline.check()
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
